"""A one-sided prior on κ."""

from dataclasses import dataclass

import numpy as np

from lensframe.arrays import Floats


@dataclass(frozen=True)
class Ceiling:
    """½ Σ precision · (κ − level)² over the nodes where κ exceeds the level.

    Unlike a regularizer it sees κ on the fit's own sheet, and does not scale with the weight.
    """

    level: Floats
    precision: Floats

    def value(self, kappa: Floats) -> float:
        """The negative logarithm of the prior."""
        return float(self.precision @ np.maximum(kappa - self.level, 0) ** 2) / 2

    def gradient(self, kappa: Floats) -> Floats:
        """Its derivative by κ at each node."""
        return np.asarray(self.precision * np.maximum(kappa - self.level, 0))

    def curvature(self, kappa: Floats) -> Floats:
        """The diagonal of its Hessian, which is all of it."""
        return np.asarray(self.precision * (kappa > self.level))
