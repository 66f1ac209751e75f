"""What the regularizers of the form ½ κᵀQκ share."""

import numpy as np

from lensframe import Regularizer
from lensframe.arrays import Floats, Sparse


class Quadratic(Regularizer):
    """A subclass sets `matrix` in its `setup`."""

    matrix: Sparse

    def value(self, kappa: Floats) -> float:
        return float(kappa @ self.gradient(kappa)) / 2

    def gradient(self, kappa: Floats) -> Floats:
        return np.asarray(self.matrix @ kappa)

    def curvature(self, kappa: Floats) -> Sparse:
        return self.matrix

    def response(self, kappa: Floats, steps: Floats) -> None:
        """The curvature is exact."""
