"""Whether the shear that the model leaves holds a B mode, which lensing does not make."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from lensframe.results.measure.profiles import galaxy_table
from lensframe.results.record import Record

# Enough apertures to see a pattern of a sixth of the field, and few enough to keep χ² sensitive.
_APERTURES, _BINS = 36, 48
_LEAST_GALAXIES = 8
"""For each aperture, so that its sum is nearly Gaussian."""
SUSPECT = 0.01
"""The p-value below which the report calls a B mode larger than noise."""


class NullTest(NamedTuple):
    """χ² of the B mode in `apertures` places, and the chance that noise gives a larger one."""

    chi2: float
    apertures: int
    p_value: float


def b_mode_test(record: Record) -> NullTest | None:
    """The cross component of the residual shear, summed in apertures that tile the field.

    Each sum is the B-mode twin of the aperture mass, with the filter r² exp(−r²/2s²), to which
    no E mode contributes. The sums overlap, so their χ² takes the covariance that the galaxies'
    own residuals give. None without galaxies enough.
    """
    shear = galaxy_table(record)
    if shear is None or (count := min(_APERTURES, shear["x"].size // _LEAST_GALAXIES)) < 1:
        return None
    x, y, weight = shear["x"], shear["y"], shear["weight"].astype(float)
    residual = weight * (shear["e1"] - shear["model1"] + 1j * (shear["e2"] - shear["model2"]))
    if not np.ptp(x) * np.ptp(y) > 0:
        return None
    spacing = np.sqrt(np.ptp(x) * np.ptp(y) / count)
    centre_x, centre_y = (
        np.linspace(v.min(), v.max(), 2 * max(round(np.ptp(v) / spacing), 1) + 1)[1::2]
        for v in (x, y)
    )
    centres = (centre_x + 1j * centre_y[:, None]).ravel()

    # Binned first, so that a million galaxies cost no more than a thousand.
    column, row = (np.floor((v - v.min()) / np.ptp(v) * (_BINS - 1e-9)).astype(int) for v in (x, y))
    bins = np.unique(row * _BINS + column, return_inverse=True)[1]
    place = (np.bincount(bins, x) + 1j * np.bincount(bins, y)) / np.bincount(bins)
    total = np.bincount(bins, residual.real) + 1j * np.bincount(bins, residual.imag)
    variance = np.bincount(bins, abs(residual) ** 2) / 2

    offset = (place - centres[:, None]) / (spacing / 2)
    pattern = 1j * offset**2 * np.exp(-(offset.real**2 + offset.imag**2) / 2)
    sums = (pattern @ total.conj()).real
    scaled = (pattern * np.sqrt(variance)).view(float)  # real and imaginary parts, side by side
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    # Apertures over empty sky have no variance, and count for nothing.
    kept = values > 1e-3 * values[-1]
    if not values[-1] > 0:
        return None
    chi2 = float(np.sum((sums @ vectors[:, kept]) ** 2 / values[kept]))
    return NullTest(chi2, int(kept.sum()), float(chdtrc(kept.sum(), chi2)))
