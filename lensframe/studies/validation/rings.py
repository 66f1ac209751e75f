"""G_χ, G_r and the mass ratio in rings and circles around the field's centre (eqs. 3.2, 4.1)."""

import numpy as np

from lensframe.arrays import Complexes, Floats
from lensframe.lens.maps import Maps
from lensframe.simulate import Mock
from lensframe.studies.validation.scoring import HALF_SIDE

RADII = np.r_[np.linspace(15, HALF_SIDE, 10), HALF_SIDE * np.sqrt(2)]
"""Outer radii in arcsec. The last ring holds the corners of the field."""
_POINTS_A_SIDE = 200

Profiles = dict[str, Floats]
"""For 'G_chi', 'G_r' or 'mass': a row of rings and a row of circles."""


def true_profiles(mock: Mock) -> Profiles:
    """The goodness of fit of the true lens, by radius."""
    return _goodness(mock, mock.truth(mock.x, mock.y), mock.lens.gamma(mock.x, mock.y))


def fitted_profiles(mock: Mock, maps: Maps) -> Profiles:
    """The goodness of fit of a map, and its mass over the truth, by radius."""
    axis = HALF_SIDE * ((2 * np.arange(_POINTS_A_SIDE) + 1) / _POINTS_A_SIDE - 1)
    x, y = (values.ravel() for values in np.meshgrid(axis, axis))
    kappa, gamma1, gamma2 = (maps.at(q, mock.x, mock.y) for q in ("kappa", "gamma1", "gamma2"))
    mass = _ratios(x, y, maps.at("kappa", x, y), mock.truth(x, y))
    return _goodness(mock, kappa, gamma1 + 1j * gamma2) | {"mass": mass}


def size_residuals(mock: Mock, kappa: Floats, gamma: Complexes) -> Floats:
    """ln r − ⟨ln r⟩ of each galaxy, for this lens at its position."""
    log_magnification = -np.log(abs((1 - kappa) ** 2 - abs(gamma) ** 2))
    expected = (log_magnification - mock.options.size_sigma**2) / 2
    return np.asarray(np.log(mock.table["size"]) - expected)


def _goodness(mock: Mock, kappa: Floats, gamma: Complexes) -> Profiles:
    """Eqs. 2.10 to 2.12 with the sources' true moments, apart from the code that fits them."""
    width2 = mock.options.intrinsic**2
    tail = 1 / np.expm1(1 / width2)  # eq. 3.1 ends at |χ| = 1
    m2, m4 = width2 - tail, 2 * width2**2 - (1 + 2 * width2) * tail
    delta, chi = _as_chi(gamma / (1 - kappa)), _as_chi(mock.table["e1"] + 1j * mock.table["e2"])
    roundness = 1 - abs(delta) ** 2
    mean = (1 - m2 / 2 * roundness ** (1 - 3 * m4 / (4 * m2))) * delta
    variance = m2 * roundness ** ((6 * m2 + m2**2 - 9 * m4) / (4 * m2))
    squares = {
        "G_chi": abs(chi - mean) ** 2 / variance,
        "G_r": (size_residuals(mock, kappa, gamma) / mock.options.size_sigma) ** 2,
    }
    ones = np.ones(len(mock.x))
    return {name: _ratios(mock.x, mock.y, values, ones) for name, values in squares.items()}


def _as_chi(epsilon: Complexes) -> Complexes:
    return np.asarray(2 * epsilon / (1 + abs(epsilon) ** 2))


def _ratios(x: Floats, y: Floats, above: Floats, below: Floats) -> Floats:
    """Sum over sum, in rings and in circles. NaN where there are no points."""
    used = np.isfinite(above)
    ring = np.searchsorted(RADII, np.hypot(x, y)[used])
    top, bottom = (np.bincount(ring, values[used], len(RADII)) for values in (above, below))
    with np.errstate(invalid="ignore"):
        return np.array([top / bottom, top.cumsum() / bottom.cumsum()])
