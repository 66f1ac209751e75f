"""A lens on the points of two axes, which is far quicker than on as many scattered points."""

import numpy as np
from scipy import sparse

from lensframe.arrays import Booleans, Complexes, Floats, Sparse
from lensframe.lens.hermite import hermite_basis, intervals
from lensframe.lens.maps import FIELDS, Maps
from lensframe.lens.masses import mean_kappa_image


def sampled(maps: Maps, xs: Floats, ys: Floats) -> dict[str, Floats]:
    """The six fields as `Maps.at` gives them, and "mean_kappa", the mean κ of each pixel."""
    grid = maps.grid or maps
    images = {name: bilinear(grid, getattr(grid, name), xs, ys) for name in FIELDS[3:]}
    alpha = _bicubic(grid, grid._knots, xs, ys)
    images |= {"alpha1": alpha.real.copy(), "alpha2": alpha.imag.copy()}
    images["psi"] = _bicubic(grid, grid._psi_knots, xs, ys).real
    images["mean_kappa"] = images["kappa"].copy()
    for mass in maps.components:
        values = mass.image(FIELDS, xs, ys)
        for name, part in zip(FIELDS, values, strict=True):
            images[name] += part
        images["mean_kappa"] += mean_kappa_image(mass, values[FIELDS.index("kappa")], xs, ys)
    return images


def bilinear(maps: Maps, values: Floats, xs: Floats, ys: Floats) -> Floats:
    """`Maps.interpolate` for one (ny, nx) array."""
    (across, *_), (up, *_) = _weights(maps.xs, xs), _weights(maps.ys, ys)
    image = up @ (across @ np.nan_to_num(values).T).T
    unknown = up @ (across @ np.isnan(values).T).T > 1e-6
    return np.where(_in_field(maps, xs, ys) & ~unknown, image, np.nan)


def _bicubic(maps: Maps, knots: Complexes, xs: Floats, ys: Floats) -> Complexes:
    across, up, knots = _weights(maps.xs, xs)[1:], _weights(maps.ys, ys)[1:], np.nan_to_num(knots)
    image = sum(
        up[j] @ (across[0] @ knots[..., j, 0].T + across[1] @ knots[..., j, 1].T).T for j in (0, 1)
    )
    return np.where(_in_field(maps, xs, ys), image, complex(np.nan, np.nan))


def _weights(axis: Floats, places: Floats) -> list[Sparse]:
    """Matrices from the axis to the places: linear, then cubic for values and for slopes."""
    index, t, _ = intervals(axis, places)
    t = np.nan_to_num(t)
    (value, slope), (next_value, next_slope) = hermite_basis(t, np.diff(axis)[index], 0)
    layout = (np.c_[index, index + 1].ravel(), 2 * np.arange(len(t) + 1))
    return [
        sparse.csr_array((np.c_[pair].ravel(), *layout), (len(t), len(axis)))
        for pair in ((1 - t, t), (value, next_value), (slope, next_slope))
    ]


def _in_field(maps: Maps, xs: Floats, ys: Floats) -> Booleans:
    (column, across, other_column), (row, up, other_row) = (
        intervals(maps.xs, xs),
        intervals(maps.ys, ys),
    )
    rows = maps.cells[row] | maps.cells[other_row]
    inside = rows[:, column] | rows[:, other_column]
    return np.asarray(inside & np.isfinite(across) & np.isfinite(up)[:, None])
