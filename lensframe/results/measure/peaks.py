"""The separate maxima of κ."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lensframe.arrays import Floats, Integers
from lensframe.results.record import Record, kappa_error

LEAST_PROMINENCE = 0.05
"""The rise above the saddle to higher ground, as a share of the main peak's above the median."""
LEAST_SIGNIFICANCE = 3.0
EDGE_SIGNIFICANCE = 5.0


class Peak(NamedTuple):
    """A maximum of κ. Its position is refined between the grid points; its values are not."""

    x: float
    y: float
    ra: float | None
    dec: float | None
    kappa: float
    significance: float | None
    bridged: bool
    """True where it lies in a hole without data."""
    on_edge: bool = False
    """True on the field's edge, where the true maximum may lie beyond it."""


def find_peaks(record: Record) -> list[Peak]:
    """Highest first. A ripple on a slope is no peak, nor is an insignificant rise to the edge.

    Where the significance is known, all but the highest must reach `LEAST_SIGNIFICANCE`,
    and stand σ(κ) above their saddle.
    """
    maps = record.maps
    kappa = np.where(maps.piece >= 0, maps.kappa, -np.inf)
    interior = np.all(_neighbours(maps.piece, -1) == maps.piece, axis=0).ravel()
    eligible = interior
    if record.significance is not None:
        eligible = interior | (record.significance.ravel() >= EDGE_SIGNIFICANCE)
    summits = [(top, rise) for top, rise in _prominences(kappa).items() if eligible[top]]
    if not summits:
        return []
    floor = np.quantile(kappa, 0.5, weights=maps.area, method="inverted_cdf")
    least = max(LEAST_PROMINENCE * (kappa.flat[summits[0][0]] - floor), 1e-9)
    sigma = kappa_error(record)
    peaks = [
        _peak(record, *divmod(top, maps.xs.size), not interior[top])
        for top, rise in summits
        if min(rise, kappa.flat[top] - floor) >= least
        if sigma is None or rise >= sigma.flat[top]
    ]
    return peaks[:1] + [
        p for p in peaks[1:] if p.significance is None or p.significance >= LEAST_SIGNIFICANCE
    ]


def main_center(record: Record) -> tuple[float, float]:
    """The highest peak, or else the highest point."""
    if peaks := find_peaks(record):
        return peaks[0].x, peaks[0].y
    row, column = divmod(int(np.nanargmax(record.maps.kappa)), record.maps.xs.size)
    return float(record.maps.xs[column]), float(record.maps.ys[row])


def _peak(record: Record, row: int, column: int, on_edge: bool) -> Peak:
    maps, rows, columns = record.maps, slice(row - 1, row + 2), slice(column - 1, column + 2)
    x, y = float(maps.xs[column]), float(maps.ys[row])
    if not on_edge:
        x = _vertex(maps.xs[columns], maps.kappa[row, columns])
        y = _vertex(maps.ys[rows], maps.kappa[rows, column])
    ra, dec = map(float, record.frame.to_sky(x, y)) if record.frame.center else (None, None)
    significance = None if record.significance is None else float(record.significance[row, column])
    bridged = not maps.observed[row, column]
    return Peak(x, y, ra, dec, float(maps.kappa[row, column]), significance, bridged, on_edge)


def _vertex(positions: Floats, values: Floats) -> float:
    """Where the parabola through three points is highest."""
    rise, fall = np.diff(values) / np.diff(positions)
    before, after = (positions[1:] + positions[:-1]) / 2
    return float(before + (after - before) * rise / (rise - fall) if rise > fall else positions[1])


def _neighbours(values: Integers, beyond: int) -> Integers:
    """(9, ny, nx): each point and the eight around it."""
    windows = sliding_window_view(np.pad(values, 1, constant_values=beyond), values.shape)
    return windows.reshape(9, *values.shape)


def _prominences(height: Floats) -> dict[int, float]:
    """By flat index, highest first: how far each summit rises above its saddle to a higher one."""
    # Points go by their rank in height, which breaks ties and makes "higher" mean "smaller".
    order = np.argsort(-height, axis=None, kind="stable")
    rank = np.argsort(order).reshape(height.shape)
    level, count = height.ravel()[order], int(np.isfinite(height).sum())
    around = _neighbours(rank, height.size).reshape(9, -1)[:, order[:count]]
    summit = around.min(axis=0)
    while not np.array_equal(higher := summit[summit], summit):
        summit = higher

    # Flood from the top: where two hills first meet, the lower has found its saddle.
    point = np.broadcast_to(np.arange(count), around.shape)
    uphill = around < point
    saddles, ours, theirs = point[uphill], summit[point[uphill]], summit[around[uphill]]
    meetings = np.stack([saddles, ours, theirs], axis=1)[ours != theirs]
    meetings = meetings[np.argsort(meetings[:, 0], kind="stable")]
    first = np.unique(meetings[:, 1] * count + meetings[:, 2], return_index=True)[1]
    owner = {top: top for top in np.unique(summit).tolist()}
    rise = dict.fromkeys(owner, np.inf)

    def highest(top: int) -> int:
        while owner[top] != top:
            owner[top] = owner[owner[top]]
            top = owner[top]
        return int(top)

    for saddle, one, other in meetings[np.sort(first)].tolist():
        upper, lower = sorted((highest(one), highest(other)))
        if upper != lower:
            owner[lower], rise[lower] = upper, float(level[lower] - level[saddle])
    return {int(order[top]): value for top, value in rise.items()}
