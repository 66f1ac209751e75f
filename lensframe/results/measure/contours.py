"""Smooth contours of a map, for the figures and for DS9."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from scipy import ndimage

from lensframe.arrays import Complexes, Floats
from lensframe.lens.maps import Maps
from lensframe.results.measure.peaks import LEAST_SIGNIFICANCE
from lensframe.results.measure.pixels import record_pixels
from lensframe.results.notation import even_steps, round_step
from lensframe.results.record import Record, kappa_error, tables_of

# Chosen by eye: finer pieces of a line, or more levels, cannot be told apart in print.
_SUBDIVISIONS, _MOST_POINTS, _MOST_LEVELS = 6, 600, 7
_BRIGHT = 0.2
"""Of the way from the median to the top: where the colours turn from the background's, by eye."""
_SPECK = 6
_STRETCHED_LEVELS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0)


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
    return _traced(xs, ys, smooth_values(maps, values, xs, ys[:, None]), levels)


def mass_contours(record: Record, levels: Sequence[float], factor: float = 1.0) -> list[Contour]:
    """Of κ times `factor`. Member galaxies need finer pixels than the grid's outer cells."""
    if not any(mass.galaxies for mass in record.maps.components):
        return contour_lines(record.maps, factor * record.maps.kappa, levels)
    pixels = record_pixels(record)
    return _traced(pixels.xs, pixels.ys, factor * pixels.image("kappa"), levels)


def noise_patches(record: Record) -> list[Contour]:
    """The outlines of patches that are bright enough to pass for clumps, but not significant.

    Empty with multiple images, which detect mass that the S/N knows nothing of.
    """
    maps, significance = record.maps, record.significance
    if (
        significance is None
        or tables_of(record, "images")
        or any(m.galaxies for m in maps.components)
    ):
        return []
    kappa = np.where(maps.area > 0, maps.kappa, np.nan)
    median, top = np.nanmedian(kappa), np.nanmax(kappa)
    level = float(median + _BRIGHT * (top - median))
    patches, count = ndimage.label(kappa > level)
    best = ndimage.maximum(np.nan_to_num(significance), patches, np.arange(count + 1))
    # Specks of a few points, as on a cluster's flank, pass for nothing.
    noise = (np.asarray(best) < LEAST_SIGNIFICANCE) & (np.bincount(patches.ravel()) > _SPECK)
    chosen = (patches > 0) & noise[patches]
    if not chosen.any():
        return []
    near = ndimage.binary_dilation(chosen, iterations=2) & (chosen | (patches == 0))
    return contour_lines(maps, np.where(near, kappa, median), [level])


def significance_levels(significance: Floats) -> list[float]:
    """From the least S/N of a peak upwards, in round steps. Empty for a map of noise."""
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
    known = field if maps.unconstrained is None else field & ~maps.unconstrained
    noise = 0.0 if sigma is None or not known.any() else float(np.median(sigma[known]))
    low = median + float(np.clip(2 * noise, 0.03 * (top - median), 0.5 * (top - median)))
    if top > 10 * low > 0:
        return [v for v in _STRETCHED_LEVELS if low <= v <= top][-_MOST_LEVELS:]
    return even_steps(low, top, _MOST_LEVELS - 1) if top - low > 1e-6 else []


def _traced(xs: Floats, ys: Floats, values: Floats, levels: Sequence[float]) -> list[Contour]:
    generator = contour_generator(xs, ys, values, corner_mask=False, line_type="Separate")
    return [
        Contour(float(level), np.asarray(line) @ np.array([1, 1j]))
        for level in levels
        for line in generator.lines(level)
    ]


def _index(axis: Floats, positions: Floats) -> Floats:
    """The fractional index along an axis; -1 beyond its ends."""
    return np.asarray(
        np.nan_to_num(np.interp(positions, axis, np.arange(axis.size), -1, -1), nan=-1)
    )
