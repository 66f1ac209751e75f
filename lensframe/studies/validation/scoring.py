"""The masks of the 5′ field, and the errors of a map at fixed positions in it."""

from typing import NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.inputs.masks.mask import Mask
from lensframe.lens.maps import Maps
from lensframe.simulate import Lens

HALF_SIDE = 150.0
_PROBE_STEP = 7.5
_PEAK_QUANTILE = 0.99
_MOST_BLANK = 0.02

_SQUARE = HALF_SIDE * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_CORNER = np.array([(-30, 30), (-30, 180), (-180, 180), (-180, 30)])
_STARS = ((78, 6, 24), (-6, -90, 27), (96, -102, 18))
_ANGLES = np.linspace(0, 2 * np.pi, 128, endpoint=False)
_CIRCLE = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]

FULL = Mask.from_polygons([_SQUARE])
MASKED = Mask.from_polygons([_SQUARE], [_CORNER, *(r * _CIRCLE + (x, y) for x, y, r in _STARS)])
"""Without one corner, as on WFPC2, and three stars."""


class Score(NamedTuple):
    rms: float
    """The error of κ, once the map is moved to the true sheet."""
    peak: float
    """On that sheet, the recovered share of κ in the highest 1% of the field. NaN if blank."""
    mass: float
    """The mean κ as fitted, over the true one. NaN if blank."""


def probes(mask: Mask) -> tuple[Floats, Floats]:
    """Positions 7.5″ apart, and at least that far inside the observed field."""
    axis = np.arange(_PROBE_STEP - HALF_SIDE, HALF_SIDE, _PROBE_STEP)
    x, y = np.meshgrid(axis, axis)
    steps = (1 - 1e-9) * _PROBE_STEP * np.exp(2j * np.pi * np.arange(8) / 8)
    keep = np.all([mask.observed(x + step.real, y + step.imag) for step in steps], axis=0)
    return x[keep], y[keep]


def score(lens: Lens, grid: Maps, kappa: Floats, mask: Mask) -> Score:
    """Methods whose grids and footprints differ are judged at the same positions."""
    x, y = probes(mask)
    truth, found = lens.kappa(x, y), grid.interpolate(kappa, x, y)
    mapped = np.isfinite(found)
    if (blank := 1 - mapped.mean()) > _MOST_BLANK:
        raise ValueError(f"{blank:.0%} of the observed field has no map.")
    truth, found = truth[mapped], found[mapped]
    matched = 1 - (1 - found) * (1 - truth.mean()) / (1 - found.mean())
    rms = float(np.sqrt(np.mean((matched - truth) ** 2)))
    if not truth.any():
        return Score(rms, np.nan, np.nan)
    top = truth >= np.quantile(truth, _PEAK_QUANTILE)
    peak = matched[top].mean() / truth[top].mean()
    return Score(rms, float(peak), float(found.mean() / truth.mean()))
