"""What the thin-plate penalties on a power of κ share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import sparse

from lensframe import Geometry, Regularizer
from lensframe.arrays import Floats, Sparse

_HEADROOM_FACTORS = (0.83, 1.25)


class Plate(Regularizer):
    """∫‖∇∇u‖² for the Box-Cox transform u of κ over its mean."""

    needs_positive = True

    @property
    @abstractmethod
    def settings(self) -> tuple[float, float | None]:
        """The power, and the headroom unless cross-validation is to choose it."""

    def setup(self, geometry: Geometry) -> None:
        self._power, headroom = self.settings
        # A lower power stiffens the faint parts more, and needs them further from 0.
        self.headroom = headroom or 1.05 - 0.35 * self._power
        self._weights = geometry.area / geometry.area.sum()
        second = geometry.differences(2)
        self._plate = (2 * second.T @ second).tocsr()

    def alternatives(self) -> Sequence[Self]:
        factors = () if self.settings[1] else _HEADROOM_FACTORS
        return [self.replace(headroom=self.headroom * factor) for factor in factors]

    def value(self, kappa: Floats) -> float:
        level = self._level(kappa)[0]
        return float(level @ (self._plate @ level)) / 2

    def gradient(self, kappa: Floats) -> Floats:
        level, slope = self._level(kappa)
        pull = slope * (self._plate @ level)
        # Through the mean, which makes R the same for every multiple of κ.
        return np.asarray(pull - self._weights * (pull @ kappa) / (self._weights @ kappa))

    def curvature(self, kappa: Floats) -> Sparse:
        slope = sparse.diags_array(self._level(kappa)[1])
        return slope @ self._plate @ slope

    def response(self, kappa: Floats, steps: Floats) -> Floats:
        """The whole Hessian. Without its second part, cross-validation would reward spikes."""
        level, slope = self._level(kappa)
        bend = (self._power - 1) * slope / kappa * (self._plate @ level)
        return np.asarray(
            slope[:, None] * (self._plate @ (slope[:, None] * steps)) + bend[:, None] * steps
        )

    def _level(self, kappa: Floats) -> tuple[Floats, Floats]:
        """u and ∂u/∂κ."""
        ratio = kappa / (self._weights @ kappa)
        if self._power == 0:
            return np.log(ratio), 1 / kappa
        raised = ratio**self._power
        return (raised - 1) / self._power, raised / kappa
