"""A thin plate in ln κ: stiff where the map is faint, supple at its peaks."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field
from scipy import sparse

from lensframe import Geometry, Options, Regularizer
from lensframe.arrays import Floats, Sparse


class LogCurvature(Regularizer):
    """The squared Hessian of ln(κ + offset), summed over the field."""

    class Config(Options):
        headroom: float | None = Field(None, gt=0.5)
        """Mean κ plus offset, in units of the map's depth below its mean. Default: by CV."""

    config: Config
    needs_positive = True

    def setup(self, geometry: Geometry) -> None:
        self.headroom = self.config.headroom or 1.2
        second = geometry.differences(2)
        self._plate = (2 * second.T @ second).tocsr()

    def value(self, kappa: Floats) -> float:
        level = np.log(kappa / kappa.mean())
        return float(level @ (self._plate @ level)) / 2

    def gradient(self, kappa: Floats) -> Floats:
        return np.asarray(self._plate @ np.log(kappa / kappa.mean()) / kappa)

    def curvature(self, kappa: Floats) -> Sparse:
        inverse = sparse.diags_array(1 / kappa)
        return inverse @ self._plate @ inverse
