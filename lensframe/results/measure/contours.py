"""Smooth contours of a map, for the figures and for DS9."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from scipy import ndimage

from lensframe.arrays import Complexes, Floats
from lensframe.lens.maps import Maps
from lensframe.results.measure.peaks import LEAST_SIGNIFICANCE
from lensframe.results.notation import decade_steps, even_steps, round_step
from lensframe.results.record import Record, kappa_error

# Chosen by eye: finer pieces of a line, or more levels, cannot be told apart in print.
_SUBDIVISIONS, _MOST_POINTS, _MOST_LEVELS = 6, 600, 7


class Contour(NamedTuple):
    """One connected line."""

    level: float
    points: Complexes
    """x + iy in arcsec. A closed line repeats its first point."""


def smooth_values(maps: Maps, values: Floats, x: Floats, y: Floats) -> Floats:
    """A bicubic spline through the values at the grid points; NaN outside the field."""
    known = np.isfinite(values) & (maps.piece >= 0)
    if not known.any():
        return np.full(np.broadcast(x, y).shape, np.nan)
    # The spline reaches past the field's edge, where the nearest value stands in.
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    row, column = np.broadcast_arrays(_index(maps.ys, y), _index(maps.xs, x))
    found = ndimage.map_coordinates(values[tuple(nearest)], [row, column], float, mode="nearest")
    cells = maps.cells & known[1:, 1:] & known[1:, :-1] & known[:-1, 1:] & known[:-1, :-1]
    last_row, last_column = np.array(cells.shape) - 1
    inside = cells[row.astype(int).clip(0, last_row), column.astype(int).clip(0, last_column)]
    return np.where(inside & (row >= 0) & (column >= 0), found, np.nan)


def contour_lines(maps: Maps, values: Floats, levels: Sequence[float]) -> list[Contour]:
    """The contours of `smooth_values`, which show no corners at the cells' edges."""
    if not len(levels):
        return []
    parts = int(np.clip(_MOST_POINTS // max(values.shape), 1, _SUBDIVISIONS))
    xs, ys = (
        np.interp(np.arange(parts * (axis.size - 1) + 1) / parts, np.arange(axis.size), axis)
        for axis in (maps.xs, maps.ys)
    )
    fine = smooth_values(maps, values, xs, ys[:, None])
    generator = contour_generator(xs, ys, fine, corner_mask=False, line_type="Separate")
    return [
        Contour(float(level), np.asarray(line) @ np.array([1, 1j]))
        for level in levels
        for line in generator.lines(level)
    ]


def significance_levels(significance: Floats) -> list[float]:
    """From the least S/N of a peak upwards, in round steps. None for a map of noise."""
    top = float(np.max(significance, where=np.isfinite(significance), initial=0))
    if top <= LEAST_SIGNIFICANCE:
        return []
    step = max(round_step((top - LEAST_SIGNIFICANCE) / (_MOST_LEVELS - 1)), 1)
    start = LEAST_SIGNIFICANCE + step if step <= 2 else step
    return [LEAST_SIGNIFICANCE, *np.arange(start, top, step).tolist()]


def mass_levels(record: Record) -> list[float]:
    """Round values of κ, from 2σ above the field's median, so that noise gets few lines."""
    maps, sigma = record.maps, kappa_error(record)
    field = maps.area > 0
    kappa, area = maps.kappa[field], maps.area[field]
    median = float(np.quantile(kappa, 0.5, weights=area, method="inverted_cdf"))
    # The cusps of galaxies and halos hold a few points, which must not set the scale.
    top = float(np.quantile(kappa, 0.999))
    noise = 0.0 if sigma is None else float(np.median(sigma[field]))
    low = median + float(np.clip(2 * noise, 0.03 * (top - median), 0.5 * (top - median)))
    if top > 10 * low > 0:
        return decade_steps(low, top, _MOST_LEVELS)
    return even_steps(low, top, _MOST_LEVELS + 1) if top - low > 1e-6 else []


def _index(axis: Floats, positions: Floats) -> Floats:
    """The fractional index along an axis; -1 beyond its ends."""
    return np.asarray(
        np.nan_to_num(np.interp(positions, axis, np.arange(axis.size), -1, -1), nan=-1)
    )
