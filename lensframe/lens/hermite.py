"""Cubic Hermite interpolation along an axis that need not be evenly spaced."""

import numpy as np

from lensframe.arrays import Floats, Integers

EDGE_TOLERANCE = 1e-7
"""In cells. A position that has been to the sky and back is still on the field's edge."""


def intervals(axis: Floats, positions: Floats) -> tuple[Integers, Floats, Integers]:
    """Each position's interval, the fraction across it, and the other interval that it touches."""
    last = axis.size - 2
    index = np.clip(np.searchsorted(axis, positions, side="right") - 1, 0, last)
    fraction = (positions - axis[index]) / (axis[index + 1] - axis[index])
    at_start, at_end = abs(fraction) <= EDGE_TOLERANCE, abs(fraction - 1) <= EDGE_TOLERANCE
    within = at_start | at_end | ((fraction > 0) & (fraction < 1))
    other = np.clip(index - at_start + at_end, 0, last)
    return index, np.where(within, np.clip(fraction, 0, 1), np.nan), other


def hermite_basis(t: Floats, width: Floats, order: int) -> list[tuple[Floats, Floats]]:
    """The weights of the value and the slope at each end of an interval, or their derivatives."""
    s = 1 - t
    if order == 0:
        return [(s * s * (1 + 2 * t), width * t * s * s), (t * t * (1 + 2 * s), -width * t * t * s)]
    return [(-6 * t * s / width, s * (1 - 3 * t)), (6 * t * s / width, t * (1 - 3 * s))]


def slope_down_rows(values: Floats, axis: Floats, piece: Integers) -> Floats:
    """The derivative down the rows from a parabola through three points, one-sided at edges."""
    step = np.diff(axis)[:, None]
    chord = np.where(piece[1:] == piece[:-1], np.diff(values, axis=0) / step, np.nan)
    bend = np.diff(chord, axis=0) / (step[1:] + step[:-1])
    slope = np.full(values.shape, np.nan)
    for rows, estimate in (
        (slice(1, -1), chord[:-1] + bend * step[:-1]),
        (slice(0, -2), chord[:-1] - bend * step[:-1]),
        (slice(2, None), chord[1:] + bend * step[1:]),
        (slice(0, -1), chord),
        (slice(1, None), chord),
    ):
        slope[rows] = np.where(np.isnan(slope[rows]), estimate, slope[rows])
    return slope
