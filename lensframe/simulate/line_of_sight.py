"""Large-scale structure along the line of sight, as a Gaussian field in the lens's plane."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from lensframe.arrays import Floats
from lensframe.frame import ARCSEC_PER_RADIAN
from lensframe.lens.profiles import Clumps
from lensframe.lens.quantities import sheet_values
from lensframe.simulate.lenses import QuantityLens

_CELLS = 512
# Waves shorter than this many cells fade out, since a cubic spline cannot follow them.
_SHORTEST_WAVE = 4


def kappa_variance(ell: Floats) -> Floats:
    """ℓ² C_ℓ / 2π, the variance of κ in a unit of ln ℓ, for sources near z = 1.

    A rough form of the ΛCDM spectrum, not a fit: 10⁻⁵ at ℓ = 100, 10⁻⁴ at ℓ = 3000, and falling
    beyond ℓ = 10⁵.
    """
    rise = (ell / 3000) ** 0.85
    return np.asarray(2e-4 * rise / (1 + rise) / (1 + ell / 2e5))


class LineOfSight(QuantityLens):
    """One realisation, periodic over `side` arcsec. Longer waves are a uniform κ and shear."""

    def __init__(self, side: float, amplitude: float, rng: Generator) -> None:
        self._cell = side / _CELLS
        self._ky = 2 * np.pi * np.fft.fftfreq(_CELLS, self._cell)[:, None]
        self._kx = np.abs(self._ky[: _CELLS // 2 + 1].T)
        k = np.hypot(self._kx, self._ky)
        k[0, 0] = np.inf
        fading = np.exp(-((k * _SHORTEST_WAVE * self._cell / (2 * np.pi)) ** 8))
        k[0, 0] = 1
        power = 2 * np.pi * kappa_variance(k * ARCSEC_PER_RADIAN) / k**2
        white = np.fft.rfft2(rng.standard_normal((_CELLS, _CELLS)))
        self._psi = -2 * amplitude * white * fading * np.sqrt(power) / self._cell / k**2
        self._splines: dict[str, Floats] = {}
        # The mode k = 0 stands for a disc of the same area as its cell.
        longest = 2 * np.sqrt(np.pi) / side * ARCSEC_PER_RADIAN
        ln_ell = np.linspace(0, np.log(longest), 200)
        sigma = amplitude * np.sqrt(np.trapezoid(kappa_variance(np.exp(ln_ell)), ln_ell))
        self._sheet, *self._shear = sigma * np.sqrt([1, 0.5, 0.5]) * rng.standard_normal(3)

    def evaluate(self, quantities: list[str], x: ArrayLike, y: ArrayLike) -> Floats:
        from scipy.ndimage import map_coordinates

        xs, ys = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        place = np.array([ys.ravel(), xs.ravel()]) / self._cell
        found = Clumps("external-shear", [0, 0, *self._shear]).evaluate(quantities, xs, ys)
        sheet = sheet_values(xs, ys)
        for row, name in enumerate(quantities):
            waves = map_coordinates(self._spline(name), place, mode="grid-wrap", prefilter=False)
            found[row] += waves.reshape(xs.shape) + self._sheet * sheet[name]
        return found

    def _spline(self, name: str) -> Floats:
        """The coefficients of the cubic B-spline through a quantity's values on the mesh."""
        if name not in self._splines:
            kx, ky = self._kx, self._ky
            operator = {
                "psi": 1,
                "alpha1": 1j * kx,
                "alpha2": 1j * ky,
                "kappa": -(kx**2 + ky**2) / 2,
                "gamma1": -(kx**2 - ky**2) / 2,
                "gamma2": -kx * ky,
            }[name]
            response = (2 + np.cos(kx * self._cell)) * (2 + np.cos(ky * self._cell)) / 9
            self._splines[name] = np.fft.irfft2(self._psi * operator / response)
        return self._splines[name]
