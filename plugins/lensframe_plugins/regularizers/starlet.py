"""Wavelet sparsity with noise-scaled thresholds, after Glimpse (Lanusse et al. 2016)."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field

from lensframe import Geometry, Options, PilotMap, Regularizer
from lensframe.arrays import Floats
from lensframe_plugins.regularizers.wavelets import StarletTransform, finest_cell, noise_levels

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# In units of a coefficient's noise. These four and the default threshold lie at the flat minimum of
# the map's error on seven mock clusters with a shape noise of 0.26, 20 or 80 galaxies per arcmin².
_ROUNDING = 0.1
"""Below this the finest scale's penalty is quadratic."""
_ROUNDING_GROWTH = 2**0.5
"""From one scale to the next."""
_KNEE = 0.4
"""Above this the penalty grows as a logarithm."""
_POSITIVITY = 5.0

_FINEST_KNEE = 4.0
"""The finest scale stays nearly L1, which gives fewer spikes of one cell, and faster fits."""
_COARSEST = 2.5
"""The coarsest scale is about the field's side over this."""
_FINEST_WAVELENGTH = 3.0
"""In cells: where the first scale is most sensitive."""
_DEPTH_SMOOTHING = 4.0
"""In cells: enough galaxies to know their density to 7%."""
_LEAST_DEPTH = 0.3
"""Of the mean precision. Holes in the field still need a prior."""
_NOISE_WITHOUT_GALAXIES = 1.0


class Starlet(Regularizer):
    """Few large wavelet coefficients, each judged against its noise, and little negative κ.

    With u a coefficient over its noise, R sums σ² K ln(1 + |u|/K) over nodes and scales, with |u|
    rounded at 0. That is the L1 norm for small u, and what reweighting makes of it for large u
    (Candès, Wakin & Boyd 2008), so that peaks keep their height.
    """

    class Config(Options):
        threshold: Annotated[float, Field(gt=0)] | Literal["cv"] = 6.0
        """The weight, in units of the noise, unless --weight gives one. `cv` is far slower."""
        scales: int | None = Field(None, ge=1, le=10)
        """The number of wavelet scales. Default: up to about 0.4 of the field's side."""
        positive: bool = True
        """Whether to penalise κ below the emptiest part of a smooth first map."""

    config: Config
    headroom = 1.0
    automatic = False

    def setup(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._cells = geometry.area / finest_cell(geometry) ** 2
        scales = self.config.scales or max(round(np.log2(self._cells.sum() ** 0.5 / _COARSEST)), 1)
        self._transform = StarletTransform(geometry, scales)
        self._levels = noise_levels(scales)[:, None]
        self._rounding = _ROUNDING * _ROUNDING_GROWTH ** np.arange(scales)[:, None]
        self._knee = np.where(np.arange(scales), _KNEE, _FINEST_KNEE)[:, None]
        self._noise = np.full((scales, 1), _NOISE_WITHOUT_GALAXIES)
        """Of κ in one of the finest cells, as each scale sees it."""

    def after_pilot(self, pilot: PilotMap) -> Self:
        """Take the noise from the galaxies, and scale R so that the weight is the threshold."""
        geometry, scales = self._geometry, np.arange(len(self._levels))
        wavelengths = _FINEST_WAVELENGTH * finest_cell(geometry) * 2.0**scales
        blank = np.transpose([pilot.precision(wavelength) for wavelength in wavelengths])
        if not blank.any():
            return self
        local = geometry.smooth(blank / self._cells[:, None], _DEPTH_SMOOTHING)
        precision = np.maximum(local, _LEAST_DEPTH * blank.sum(axis=0) / self._cells.sum()).T
        weight = None if self.config.threshold == "cv" else self.config.threshold
        return self.replace(_noise=precision**-0.5, _cells=self._cells / pilot.count, weight=weight)

    def value(self, kappa: Floats) -> float:
        growth = self._coefficients(kappa)[2]
        sparsity = np.sum(self._knee * self._cells * self._levels**2 * np.log(growth))
        return float(sparsity + self._floor(kappa) @ kappa**2 / 2)

    def gradient(self, kappa: Floats) -> Floats:
        u, size, growth = self._coefficients(kappa)
        slopes = self._cells * self._levels / self._noise * u / (size * growth)
        return np.asarray(self._transform.adjoint(slopes) + self._floor(kappa) * kappa)

    def curvature(self, kappa: Floats) -> "LinearOperator":
        """Between that of reweighted least squares, which creeps, and the true, indefinite one."""
        from scipy.sparse.linalg import LinearOperator

        _, size, growth = self._coefficients(kappa)
        product = partial(self._product, kappa, np.sqrt(self._rounding / size) / (size * growth))
        return LinearOperator((len(kappa),) * 2, matvec=product, matmat=product, dtype=float)

    def response(self, kappa: Floats, steps: Floats) -> Floats:
        u, size, growth = self._coefficients(kappa)
        bends = self._rounding**2 / (size**3 * growth) - (u / (size * growth)) ** 2 / self._knee
        return self._product(kappa, bends, steps)

    def _coefficients(self, kappa: Floats) -> tuple[Floats, Floats, Floats]:
        """(scales, nodes): u, its rounded size, and the argument of the logarithm."""
        u = self._transform.forward(kappa) / (self._levels * self._noise)
        size = np.sqrt(u**2 + self._rounding**2)
        return u, size, 1 + (size - self._rounding) / self._knee

    def _floor(self, kappa: Floats) -> Floats:
        """The stiffness against negative κ at each node."""
        negative = self.config.positive & (kappa < 0)
        return np.asarray(_POSITIVITY * negative * self._cells / self._noise[-1] ** 2)

    def _product(self, kappa: Floats, bends: Floats, steps: Floats) -> Floats:
        """The Hessian for these second derivatives by u, times some columns."""
        steps = steps.reshape(len(kappa), -1)
        coefficients = self._transform.forward(steps)
        coefficients *= (bends * self._cells / self._noise**2)[:, :, None]
        return self._transform.adjoint(coefficients) + self._floor(kappa)[:, None] * steps
