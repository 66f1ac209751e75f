"""How the samples of a result differ from its lens, at any points.

A result keeps each sample's ψ on the grid, and each component keeps its own samples. The grid's
part is differenced and interpolated as the fit does it, but one-sidedly at the field's edge.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Integers, Sparse
from lensframe.errors import InputError
from lensframe.lens.hermite import hermite_basis
from lensframe.lens.maps import Maps
from lensframe.results.record import Record

_BICUBIC = {"psi": (0, 0), "alpha1": (1, 0), "alpha2": (0, 1)}
"""The orders of each quantity's derivative along x and y."""


def has_lens_samples(record: Record) -> bool:
    """Whether ψ, α and γ have samples. A file of format 1 has them for κ alone."""
    return record.samples is not None and record.psi_samples is not None


def changes_at(
    record: Record,
    quantities: Sequence[str],
    x: Floats,
    y: Floats,
    count: int | None = None,
    rough: bool = False,
    reach: float = np.inf,
) -> Floats:
    """(quantities, samples, points): the first `count` samples less the lens. NaN outside.

    Each sample's ψ has an arbitrary level and tilt, so only differences of ψ and α mean anything.
    `rough` allows errors of 1% of each component's change. `reach` is for `Mass.in_place`.
    """
    if not has_lens_samples(record):
        raise InputError(
            "This result has no samples of the whole lens, so it has no errors for this. "
            "Repeat the run from its config.toml, without --errors none."
        )
    maps = record.maps
    inside = np.isfinite(maps.interpolate(maps.piece, x, y))
    x, y = x[inside], y[inside]
    found = np.array([grid_changes(record, _operator(maps, q, x, y), count) for q in quantities])
    for mass in maps.components:
        found += mass.in_place(reach).changes(quantities, x, y, count, rough)
    whole = np.full((*found.shape[:2], len(inside)), np.nan)
    whole[..., inside] = found
    return whole


def grid_changes(record: Record, operator: Sparse, count: int | None = None) -> Floats:
    """(samples, rows): a linear map of the grid's ψ, applied to each sample's change."""
    used = np.unique(operator.indices)
    psi = np.asarray(record.psi_samples)[:count]
    columns = np.nan_to_num(psi.reshape(len(psi), -1)[:, used].T.astype(float, order="C"))
    return np.asarray((operator[:, used] @ columns).T)


def node_operator(maps: Maps, quantity: str) -> Sparse:
    """ψ at the grid's points → kappa, gamma1 or gamma2 there."""
    if quantity == "gamma2":
        return _derivative(maps, 1, 1)
    sign = 1 if quantity == "kappa" else -1
    return (_derivative(maps, 2, 0) + sign * _derivative(maps, 0, 2)) / 2


def psi_samples_on_sheet(
    record: Record, scale: Floats, drawn: Floats, pivot: float
) -> Floats | None:
    """`psi_samples` of a plain grid after κ → λκ + (1 − λ)·pivot.

    The map gets `scale`, one λ for each piece, and the samples get `drawn`, as (samples, pieces).
    """
    if record.psi_samples is None:
        return None
    maps = record.maps
    x, y = np.meshgrid(maps.xs, maps.ys)
    inside = maps.piece >= 0
    relief = np.full(x.shape, np.nan)
    relief[inside] = without_tilt((maps.psi - pivot * (x**2 + y**2) / 2)[inside], maps)
    own, excess = (values[:, maps.piece].astype(np.float32) for values in (drawn, drawn - scale))
    return np.asarray(own * record.psi_samples + excess * relief.astype(np.float32))


def without_tilt(psi: Floats, maps: Maps) -> Floats:
    """ψ at the field's points, or columns of it, less a plane in each piece.

    The plane means nothing, and would take the digits of single precision.
    """
    inside, psi = maps.piece >= 0, psi.copy()
    x, y = (axis[inside] for axis in np.meshgrid(maps.xs, maps.ys))
    for own in (maps.piece[inside] == piece for piece in range(maps.piece.max() + 1)):
        plane = np.c_[np.ones(own.sum()), x[own] - x[own].mean(), y[own] - y[own].mean()]
        basis = np.linalg.qr(plane)[0]
        psi[own] -= basis @ (basis.T @ psi[own])
    return psi


def _operator(maps: Maps, quantity: str, x: Floats, y: Floats) -> Sparse:
    """ψ at the grid's points → a quantity at positions in the field."""
    row, column, up, across = maps._locate(x, y)
    nodes = np.add.outer(row * maps.xs.size + column, [0, 1, maps.xs.size, maps.xs.size + 1])

    def between(along_y: Sequence[Floats], along_x: Sequence[Floats]) -> Sparse:
        weights = np.transpose([b * a for b in along_y for a in along_x])
        layout = (weights.ravel(), nodes.ravel(), 4 * np.arange(len(x) + 1))
        return sparse.csr_array(layout, (len(x), maps.piece.size))

    if quantity not in _BICUBIC:
        return between((1 - up, up), (1 - across, across)) @ node_operator(maps, quantity)
    basis_x = list(zip(*hermite_basis(across, np.diff(maps.xs)[column], 0), strict=True))
    basis_y = list(zip(*hermite_basis(up, np.diff(maps.ys)[row], 0), strict=True))
    order_x, order_y = _BICUBIC[quantity]
    return sum(
        between(basis_y[j], basis_x[i]) @ _derivative(maps, order_x + i, order_y + j)
        for j, i in np.ndindex(2, 2)
    )


def _derivative(maps: Maps, along_x: int, along_y: int) -> Sparse:
    """The matrix of a derivative of these orders, from and to the flattened grid."""
    if (key := ("derivative", along_x, along_y)) not in maps._memory:
        index = np.arange(maps.piece.size).reshape(maps.piece.shape)
        if along_x and along_y:
            matrix = _derivative(maps, 0, along_y) @ _derivative(maps, along_x, 0)
        elif along_x:
            matrix = _differences(index.T, maps.piece.T, maps.xs, along_x)
        elif along_y:
            matrix = _differences(index, maps.piece, maps.ys, along_y)
        else:
            matrix = sparse.eye_array(index.size, format="csr")
        maps._memory[key] = matrix
    return maps._memory[key]


def _differences(index: Integers, piece: Integers, axis: Floats, order: int) -> Sparse:
    """Down the rows, from the parabola through the nearest three points of the same piece.

    Where a piece is one cell wide, the chord gives the slope and there is no curvature.
    """
    row, column = np.nonzero(piece >= 0)
    padded = np.pad(piece, ((2, 2), (0, 0)), constant_values=-1)
    far_below, below, above, far_above = (
        padded[row + 2 + k, column] == piece[row, column] for k in (-2, -1, 1, 2)
    )
    first = np.select([below & above, below & far_below, below], [row - 1, row - 2, row - 1], row)
    three = (below & (above | far_below)) | (above & far_above)
    rows = np.minimum(first + np.array([[0], [1], [1]]) + [[0], [0], [1]] * three, len(axis) - 1)
    a, b, c = axis[rows] - axis[row]
    with np.errstate(all="ignore"):
        scale = 1 / np.array([(a - b) * (a - c), (b - a) * (b - c), (c - a) * (c - b)])
        weights = 2 * scale if order == 2 else -scale * [b + c, a + c, a + b]
        chord = np.where((below | above) & (order == 1), [[-1], [1], [0]] / (b - a), 0)
    places = np.tile(index[row, column], 3), index[rows, column].ravel()
    return sparse.csr_array((np.where(three, weights, chord).ravel(), places), (index.size,) * 2)
