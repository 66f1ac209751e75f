"""A Gaussian prior, as in the maximum-probability method of Squires & Kaiser (1996)."""

import numpy as np
from pydantic import Field, field_validator
from scipy import sparse

from lensframe import Arcsec, Geometry, Options, Regularizer
from lensframe.arrays import Floats, Sparse

_ARCSEC_PER_RADIAN = 180 * 3600 / np.pi
_HIGHEST_DEGREE = 300


class PowerSpectrum(Regularizer):
    """Σ |κ(k)|² / P(k), over the field's own modes. The weight sets the amplitude of P."""

    class Config(Options):
        slope: float = Field(3.0, ge=0, le=4)
        """P falls as k^(−slope) at short wavelengths."""
        turnover: Arcsec | None = None
        """The wavelength in arcsec beyond which P is flat. Default: the side of the field."""
        spectrum: tuple[tuple[float, float], ...] = ()
        """Or P as pairs [multipole ℓ, power], interpolated in logarithms and flat beyond them."""

        @field_validator("spectrum")
        @classmethod
        def _usable(cls, pairs: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
            if pairs and (np.min(pairs) <= 0 or np.any(np.diff(np.array(pairs)[:, 0]) <= 0)):
                raise ValueError("give positive multipoles in rising order, and positive powers.")
            return pairs

    config: Config

    def setup(self, geometry: Geometry) -> None:
        from scipy.optimize import nnls

        first = geometry.differences(1)
        laplacian = (first.T @ first).tocsr()
        self._side = float(np.sqrt(geometry.area.sum()))
        self._share = geometry.area / geometry.area.sum()
        # The modes are the eigenvectors of the Laplacian, with eigenvalues k² up to `highest`.
        lowest = (np.pi / self._side) ** 2
        highest = 2 * float(np.max(laplacian.diagonal() / geometry.area))
        scaled = sparse.diags_array(2 / highest / geometry.area) @ laplacian
        self._argument = (scaled - sparse.eye_array(len(self._share))).tocsr()
        degree = int(min(np.sqrt(highest / lowest) + 4, _HIGHEST_DEGREE))
        self._series = np.polynomial.Chebyshev.interpolate(
            lambda square: self._power(square) ** -0.5, degree, [0, highest]
        ).coef

        # The sparse stand-in: a + bk² + ck⁴, fitted to 1/P.
        squares = np.geomspace(lowest, highest, 50)
        basis = np.vander(squares / highest, 3, increasing=True) * self._power(squares)[:, None]
        a, b, c = nnls(basis, np.ones(len(squares)))[0] / geometry.area.sum()
        fourth = laplacian @ sparse.diags_array(1 / geometry.area) @ laplacian
        self._nearly = a * sparse.diags_array(geometry.area) + b / highest * laplacian
        self._nearly += c / highest**2 * fourth

    def value(self, kappa: Floats) -> float:
        return float(self._share @ self._whiten(kappa) ** 2) / 2

    def gradient(self, kappa: Floats) -> Floats:
        return np.asarray(self._share * self._whiten(self._whiten(kappa)))

    def curvature(self, kappa: Floats) -> Sparse:
        return self._nearly

    def response(self, kappa: Floats, steps: Floats) -> Floats:
        return np.asarray(self._share[:, None] * self._whiten(self._whiten(steps)))

    def _power(self, square: Floats) -> Floats:
        """P at these k², in arcsec⁻²."""
        if self.config.spectrum:
            multipoles, powers = np.log(self.config.spectrum).T
            wanted = np.log(np.sqrt(square) * _ARCSEC_PER_RADIAN)
            return np.asarray(np.exp(np.interp(wanted, multipoles, powers - powers.max())))
        length = (self.config.turnover or self._side) / (2 * np.pi)
        return np.asarray((1 + square * length**2) ** (-self.config.slope / 2))

    def _whiten(self, values: Floats) -> Floats:
        """P^(−½) applied by its Chebyshev series in the Laplacian."""
        before, current = values, self._argument @ values
        total = self._series[0] * before + self._series[1] * current
        for coefficient in self._series[2:]:
            before, current = current, 2 * (self._argument @ current) - before
            total += coefficient * current
        return np.asarray(total)
