"""A supplied map as the entropy's prior: whether it is κ, and how to use only its shape."""

from typing import NamedTuple

import numpy as np

from lensframe import Geometry, PilotMap
from lensframe.arrays import Floats

_HIGHEST_MEAN = 0.7
"""Of the critical κ. No field is denser."""
_LEAST_BLUR = 1.5
"""In cells."""
_MOST_NEWTON_STEPS = 60


class Contrast(NamedTuple):
    """The factor that takes a map's variations to the pilot map's, once both are equally smooth."""

    slope: float
    """By regression. It is too low if the map is a poor guess."""
    ratio: float
    """Of the rms values. It is too high if the pilot map is noisy."""


def contrast(supplied: Floats, pilot: PilotMap, geometry: Geometry) -> Contrast | None:
    """None for a uniform map."""
    if np.ptp(supplied) <= 1e-9 * abs(supplied).max():
        return None
    cell = np.sqrt(np.median(geometry.area / geometry.share))
    own = max(pilot.resolution / cell, _LEAST_BLUR)
    # A further blur of both makes the shape of the pilot's kernel matter less.
    guess = _centred(geometry.smooth(supplied, np.sqrt(2) * own), geometry)
    seen = _centred(geometry.smooth(pilot.kappa, own), geometry)
    power = geometry.area @ guess**2
    return Contrast(
        float(geometry.area @ (guess * seen) / power),
        float(np.sqrt(geometry.area @ seen**2 / power)),
    )


def mismatch(mean: float, found: Contrast | None, pilot: PilotMap, geometry: Geometry) -> float:
    """The least factor by which such a map, taken as κ, misses the data's contrast on its sheet."""
    if mean > _HIGHEST_MEAN * pilot.pivot:
        return np.inf
    if found is None:
        return 1.0
    pilot_mean = float(np.average(pilot.kappa, weights=geometry.area))
    sheet = (pilot.pivot - mean) / (pilot.pivot - pilot_mean)
    return max(1.0, found.slope * sheet, 1 / (found.ratio * sheet + 1e-300))


def nearest_power(logarithm: Floats, kappa: Floats, share: Floats) -> Floats:
    """The c · exp(p · logarithm) of least cross-entropy with κ.

    At that minimum it has the sum of κ, and the same mean of `logarithm`, which rises with p.
    """
    wanted, power = np.average(logarithm, weights=share * kappa), 1.0
    for _ in range(_MOST_NEWTON_STEPS):
        prior = np.exp(power * logarithm - np.max(power * logarithm))
        mean = np.average(logarithm, weights=share * prior)
        variance = np.average((logarithm - mean) ** 2, weights=share * prior)
        if abs(wanted - mean) <= 1e-13 * (1 + abs(mean)) or variance < 1e-20:
            break
        most = 1 / np.ptp(logarithm)
        power += np.clip((wanted - mean) / variance, -most, most)
    return np.asarray(prior * (share @ kappa) / (share @ prior))


def _centred(values: Floats, geometry: Geometry) -> Floats:
    piece, area = geometry.piece, geometry.area
    return np.asarray(
        values - (np.bincount(piece, area * values) / np.bincount(piece, area))[piece]
    )
