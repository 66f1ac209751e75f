"""Power spectra of the error in K = ln(1 − κ), which no mass sheet changes."""

import numpy as np

from lensframe.arrays import Floats
from lensframe.simulate import Lens

CELLS = 40
WAVENUMBERS = np.arange(1, CELLS // 2 + 1)
"""In waves across the field."""


def log_error(kappa: Floats, truth: Floats) -> Floats:
    """K − K_true at the 41² points, less its mean."""
    error = np.log1p(-kappa) - np.log1p(-truth)
    return np.asarray(error - error.mean())


def error_power(errors: Floats) -> Floats:
    """k² P(k) of one error map, or the mean of several. P sums over all modes to the variance."""
    periodic = errors[..., :CELLS, :CELLS].reshape(-1, CELLS, CELLS)
    power = np.mean(abs(np.fft.fft2(periodic, norm="forward")) ** 2, axis=0)
    waves = np.fft.fftfreq(CELLS, 1 / CELLS)
    ring = np.rint(np.hypot(waves, waves[:, None]))
    return np.array([k**2 * power[ring == k].mean() for k in WAVENUMBERS])


def differenced_kappa(lens: Lens, x: Floats, y: Floats, step: float) -> Floats:
    """The five-point Laplacian of the exact ψ, whose differences are integrals of α."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    total = np.zeros(np.broadcast(x, y).shape)
    for direction in (1, 1j, -1, -1j):
        for offset, weight in zip(direction * step * (nodes + 1) / 2, weights / 2, strict=True):
            total += weight * (lens.alpha(x + offset.real, y + offset.imag) / direction).real
    return np.asarray(total / (2 * step))
