"""The contract of a prior on the map."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.plugin import Plugin


class Regularizer(Plugin):
    """A penalty R on κ at the geometry's nodes.

    It sees the map moved to a fixed working sheet, so it cannot pull on the total mass.
    """

    needs_positive: bool = False
    """Whether R exists only for κ > 0. The solver then never leaves that domain."""
    headroom: float = 2.0
    """The working mean of κ, in units of how far the emptiest part lies below the mean."""
    weight: float | None = None
    """A weight that the method itself prescribes. It replaces the search for one."""
    zero_mean: bool = False
    """Whether it is a prior on a field of zero mean, which anchors the mass sheet. It is then
    set up and weighted by the fit with halos."""

    def setup(self, geometry: Geometry) -> None:
        """Build what depends on the grid. Called once, on a copy of the object."""

    @abstractmethod
    def value(self, kappa: Floats) -> float:
        """R."""

    @abstractmethod
    def gradient(self, kappa: Floats) -> Floats:
        """∂R/∂κ at each node."""

    @abstractmethod
    def curvature(self, kappa: Floats) -> Sparse:
        """A sparse, symmetric, positive semi-definite matrix close to the gradient's derivative."""

    def updated(self, kappa: Floats) -> Self:
        """The regularizer adapted to the current map (a moving prior), or `self`."""
        return self

    def response(self, kappa: Floats, steps: Floats) -> Floats | None:
        """How the gradient, with `updated` applied, changes along each column of `steps`.

        By default it is found numerically. Return None if `curvature` is exact, which is faster.
        """
        here = self.gradient(kappa)
        change = np.zeros_like(steps)
        for column, step in enumerate(steps.T):
            if step.any():
                size = 1e-7 * np.abs(kappa).max() / np.abs(step).max()
                moved = kappa + size * step
                change[:, column] = (self.updated(moved).gradient(moved) - here) / size
        return change

    def working_mean(self, depth: float) -> float:
        """The mean κ at which R is evaluated, given the depth of the map below its mean."""
        return self.headroom * depth

    def alternatives(self) -> Sequence[Self]:
        """Other settings for cross-validation to try after this one, until one does better."""
        return ()
