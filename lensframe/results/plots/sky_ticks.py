"""Ticks of RA and Dec on plain axes of the tangent plane.

astropy's WCSAxes does this for any projection, but takes longer to load than the map takes to fit.
"""

import math

import numpy as np
from matplotlib.axes import Axes

from lensframe.arrays import Floats
from lensframe.frame import Frame
from lensframe.results.notation import sexagesimal

_STEPS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5]
_STEPS += [unit * n for unit in (1, 60, 3600) for n in (1, 2, 3, 5, 10, 15, 20, 30)]
"""In seconds of time or of arc."""


def label_plane(ax: Axes, frame: Frame) -> Axes:
    """Name the axes of the tangent plane."""
    west, north = (" west", " north") if frame.center else ("", "")
    ax.locator_params(nbins=6)
    ax.set(xlabel=f"x (arcsec{west})", ylabel=f"y (arcsec{north})")
    return ax


def label_sky(ax: Axes, frame: Frame, most: int = 5) -> Axes:
    """RA where it meets the bottom edge and Dec where it meets the left, for the present limits.

    A plane without a sky, or one so near a pole that they turn back along an edge, keeps arcsec.
    """
    if frame.center is None:
        return label_plane(ax, frame)
    x, y = np.linspace(*ax.get_xlim(), 200), np.linspace(*ax.get_ylim(), 200)
    hours = np.unwrap(frame.to_sky(x, np.full(200, y[0]))[0], period=360) / 15
    degrees = frame.to_sky(np.full(200, x[0]), y)[1]
    if not (np.all(np.diff(hours) < 0) and np.all(np.diff(degrees) > 0)):
        return label_plane(ax, frame)
    ticks, step = _ticks(hours, most)
    places = np.interp(ticks, hours[::-1], x[::-1])
    ax.set_xticks(places[::-1], _labels(ticks[::-1] % 24, step, "ʰᵐˢ"))
    ticks, step = _ticks(degrees, 6)
    ax.set_yticks(np.interp(ticks, degrees, y)[::-1], _labels(ticks[::-1], step, "°′″"))
    ax.set(xlabel="Right ascension (ICRS)", ylabel="Declination (ICRS)")
    return ax


def _ticks(values: Floats, most: int) -> tuple[Floats, float]:
    low, high = 3600 * values.min(), 3600 * values.max()
    step = next((step for step in _STEPS if step * most >= high - low), _STEPS[-1])
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step / 3600, step


def _labels(ticks: Floats, step: float, units: str) -> list[str]:
    """The first in full, and each of the others from the field in which it differs."""
    decimals = max(-math.floor(math.log10(step)), 0)
    count = 1 if step >= 3600 else 2 if step >= 60 else 3
    labels: list[str] = []
    before: list[str] = []
    for tick in ticks:
        sign, whole, minutes, seconds = sexagesimal(tick, decimals)
        first = f"{sign}{whole}" if units[0] == "°" else str(whole % 24)
        fields = [first + units[0], f"{minutes:02d}{units[1]}", seconds + units[2]][:count]
        same = next((i for i, old in enumerate(before[:-1]) if old != fields[i]), count - 1)
        labels.append("".join(fields[same if before else 0 :]))
        before = fields
    return labels
