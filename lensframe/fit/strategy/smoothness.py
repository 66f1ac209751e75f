"""The fixed, linear prior of the pilot map and of the significance map."""

import numpy as np

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.regularizer import Regularizer
from lensframe.fit.objective.problem import Problem

# The prior ½ STIFFNESS ∫|∇κ|² leaves a noise of a few hundredths in κ at any galaxy density.
# It is set by hand.
STIFFNESS = 300.0


class Smoothness(Regularizer):
    """½ ∫|∇κ|². The core keeps its own, since it imports no plugin."""

    def setup(self, geometry: Geometry) -> None:
        first = geometry.differences(1)
        self._matrix = first.T.tocsr() @ first

    def value(self, kappa: Floats) -> float:
        return float(kappa @ self.gradient(kappa)) / 2

    def gradient(self, kappa: Floats) -> Floats:
        return np.asarray(self._matrix @ kappa)

    def curvature(self, kappa: Floats) -> Sparse:
        return self._matrix

    def response(self, kappa: Floats, steps: Floats) -> None:
        """The curvature is exact."""


def smoothly(problem: Problem, mean: float) -> Problem:
    """The same data under this prior, with every sheet held."""
    prior = Smoothness()
    prior.setup(problem.geometry)
    held = np.zeros(problem.sheets.count, bool)
    problem = problem.replace(regularizer=prior, weight=1.0, working_mean=mean, free_sheet=held)
    return problem.replace(weight=STIFFNESS / problem.sheets.pivot**2 / problem.strength)
