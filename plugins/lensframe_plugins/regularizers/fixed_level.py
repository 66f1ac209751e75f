"""The prior of Bridle et al. (1998)."""

import numpy as np
from pydantic import Field
from scipy import sparse

from lensframe import Geometry, Options, Regularizer
from lensframe.arrays import Floats, Sparse


class FixedLevel(Regularizer):
    """The entropy of a positive κ against one fixed level."""

    class Config(Options):
        level: float = Field(0.02, gt=0, lt=0.5)
        """The default κ. The working sheet puts the emptiest part of the map there."""

    config: Config
    needs_positive = True

    def setup(self, geometry: Geometry) -> None:
        self._share = geometry.area / geometry.area.sum()

    def working_mean(self, depth: float) -> float:
        return depth + self.config.level

    def value(self, kappa: Floats) -> float:
        return float(kappa @ self.gradient(kappa) - self._share @ (kappa - self.config.level))

    def gradient(self, kappa: Floats) -> Floats:
        return np.asarray(self._share * np.log(kappa / self.config.level))

    def curvature(self, kappa: Floats) -> Sparse:
        return sparse.diags_array(self._share / kappa)

    def response(self, kappa: Floats, steps: Floats) -> None:
        """The curvature is exact."""
