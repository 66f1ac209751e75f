"""The separate maxima of κ."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lensframe.arrays import Booleans, Floats, Integers
from lensframe.lens.masses import mean_kappa_image
from lensframe.results.record import Record, kappa_error

LEAST_PROMINENCE = 0.05
"""The rise above the saddle to higher ground, as a share of the main peak's above the median."""
LEAST_SIGNIFICANCE = 3.0
EDGE_SIGNIFICANCE = 5.0
MOST_PEAKS = 50
"""In the summary, and with errors for their positions."""


class _PeakFields(NamedTuple):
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


class Peak(_PeakFields):
    """A maximum of κ. Its position is refined between the grid points; its values are not.

    It unpacks as x, y, ra, dec, kappa, significance, bridged and on_edge. `x_error` and `y_error`
    are arcsec, or None without samples.
    """

    x_error: float | None = None
    y_error: float | None = None

    def entry(self) -> dict[str, Any]:
        """All its numbers by name."""
        return self._asdict() | {"x_error": self.x_error, "y_error": self.y_error}


def find_peaks(record: Record) -> list[Peak]:
    """Highest first. A ripple on a slope is no peak, nor is an insignificant rise to the edge.

    Where the significance is known, all but the highest must reach `LEAST_SIGNIFICANCE`,
    and stand σ(κ) above their saddle, unless they are a halo's. Member galaxies and ground that
    no data constrain are left out.
    """
    maps, heights = record.maps, cluster_kappa(record)
    kappa = np.where(maps.piece >= 0, heights, -np.inf)
    interior = np.all(_neighbours(maps.piece, -1) == maps.piece, axis=0).ravel()
    eligible = interior
    if record.significance is not None:
        eligible = interior | (record.significance.ravel() >= EDGE_SIGNIFICANCE)
    prominences, hills = _prominences(kappa)
    if maps.unconstrained is not None:
        eligible = eligible & ~maps.unconstrained.ravel()
    summits = [(top, rise) for top, rise in prominences.items() if eligible[top]]
    if not summits:
        return []
    floor = np.quantile(kappa, 0.5, weights=maps.area, method="inverted_cdf")
    least = max(LEAST_PROMINENCE * (kappa.flat[summits[0][0]] - floor), 1e-9)
    sigma, halos = kappa_error(record), _halos_on_summits(record, hills)
    peaks: list[Peak] = []
    for top, rise in summits:
        clear = min(rise, kappa.flat[top] - floor) >= least
        snr = np.nan if record.significance is None else record.significance.flat[top]
        # σ(κ) holds the smoothing's bias, which at a strong peak can exceed its rise.
        if peaks or not snr >= EDGE_SIGNIFICANCE:
            clear &= sigma is None or rise >= sigma.flat[top]
        clear &= not peaks or record.significance is None or snr >= LEAST_SIGNIFICANCE
        if clear or top in halos:
            peak = _peak(record, heights, top, not interior[top], halos.get(top))
            if top not in halos and len(peaks) < MOST_PEAKS:
                peak.x_error, peak.y_error = _position_errors(record, heights, hills == top, peak)
            peaks.append(peak)
    return peaks


def cluster_kappa(record: Record) -> Floats:
    """κ at the grid's points, without member galaxies."""
    maps = record.maps
    if maps.grid is None or not any(mass.galaxies for mass in maps.components):
        return maps.kappa
    kappa = maps.grid.kappa.copy()
    for mass in (mass for mass in maps.components if not mass.galaxies):
        own = mass.image(("kappa",), maps.xs, maps.ys)[0]
        kappa += mean_kappa_image(mass, own, maps.xs, maps.ys)
    return kappa


def main_center(record: Record) -> tuple[float, float]:
    """The highest peak, or else the highest point."""
    if peaks := find_peaks(record):
        return peaks[0].x, peaks[0].y
    maps, kappa = record.maps, cluster_kappa(record)
    if maps.unconstrained is not None and not maps.unconstrained[maps.piece >= 0].all():
        kappa = np.where(maps.unconstrained, np.nan, kappa)
    row, column = divmod(int(np.nanargmax(kappa)), maps.xs.size)
    return float(maps.xs[column]), float(maps.ys[row])


def _halos_on_summits(record: Record, hills: Integers) -> dict[int, Any]:
    """By the flat index of a summit: the first halo whose centre lies within a cell of it."""
    maps, found = record.maps, {}
    for halo in reversed(record.summary.get("halos", ()) if maps.components else ()):
        if np.isfinite(maps.interpolate(maps.piece, halo["x"], halo["y"])):
            row, column = abs(maps.ys - halo["y"]).argmin(), abs(maps.xs - halo["x"]).argmin()
            top_row, top_column = divmod(top := int(hills[row, column]), maps.xs.size)
            if max(abs(top_row - row), abs(top_column - column)) <= 1:
                found[top] = halo
    return found


def _peak(record: Record, kappa: Floats, top: int, on_edge: bool, halo: Any) -> Peak:
    maps = record.maps
    row, column = divmod(top, maps.xs.size)
    rows, columns = slice(row - 1, row + 2), slice(column - 1, column + 2)
    x, y = float(maps.xs[column]), float(maps.ys[row])
    if halo is not None:
        x, y = halo["x"], halo["y"]
    elif not on_edge:
        x = _vertex(maps.xs[columns], kappa[row, columns])
        y = _vertex(maps.ys[rows], kappa[rows, column])
    ra, dec = map(float, record.frame.to_sky(x, y)) if record.frame.center else (None, None)
    significance = None if record.significance is None else float(record.significance[row, column])
    bridged = not maps.observed[row, column]
    peak = Peak(x, y, ra, dec, float(kappa[row, column]), significance, bridged, on_edge)
    if halo is not None:
        peak.x_error, peak.y_error = halo.get("x_error"), halo.get("y_error")
    return peak


def _position_errors(
    record: Record, kappa: Floats, hill: Booleans, peak: Peak
) -> tuple[float | None, float | None]:
    """The rms distance along x and y from the peak to each sample's maximum on the same hill.

    The error is at least that of a uniform place in the peak's cell.
    """
    if record.samples is None:
        return None, None
    maps = record.maps
    row, column = np.nonzero(hill)
    # Samples hold the galaxies too: take their changes about the map without them.
    highest = np.argmax(record.samples[:, row, column] + (kappa - maps.kappa)[hill], axis=1)
    errors = []
    for axis, index, at in ((maps.xs, column[highest], peak.x), (maps.ys, row[highest], peak.y)):
        cell = np.gradient(axis)[abs(axis - at).argmin()]
        errors.append(float(np.sqrt(max(np.mean((axis[index] - at) ** 2), cell**2 / 12))))
    return errors[0], errors[1]


def _vertex(positions: Floats, values: Floats) -> float:
    """Where the parabola through three points is highest."""
    rise, fall = np.diff(values) / np.diff(positions)
    before, after = (positions[1:] + positions[:-1]) / 2
    return float(before + (after - before) * rise / (rise - fall) if rise > fall else positions[1])


def _neighbours(values: Integers, beyond: int) -> Integers:
    """(9, ny, nx): each point and the eight around it."""
    windows = sliding_window_view(np.pad(values, 1, constant_values=beyond), values.shape)
    return windows.reshape(9, *values.shape)


def _prominences(height: Floats) -> tuple[dict[int, float], Integers]:
    """By flat index, highest first: how far each summit rises above its saddle to a higher one.

    Also, for each point, the summit that it climbs to; -1 outside the field.
    """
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
    hills = np.full(height.shape, -1)
    hills.flat[order[:count]] = order[summit]
    return {int(order[top]): value for top, value in rise.items()}, hills
