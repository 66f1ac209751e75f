"""A prior that only acts on κ outside a range."""

from dataclasses import dataclass

import numpy as np

from lensframe.arrays import Floats

_BELOW_ZERO = 1 / 16
"""The share of the precision that acts on κ < 0. Set by hand: it only has to keep a fit that
presses on the ceiling from digging a hole instead."""


@dataclass(frozen=True)
class Ceiling:
    """½ Σ precision · (κ − level)² over the nodes where κ exceeds the level; more gently, below 0.

    Unlike a regularizer it sees κ on the fit's own sheet, and does not scale with the weight.
    """

    level: Floats
    precision: Floats

    def value(self, kappa: Floats) -> float:
        """The negative logarithm of the prior."""
        return float(self.curvature(kappa) @ self._excess(kappa) ** 2) / 2

    def gradient(self, kappa: Floats) -> Floats:
        """Its derivative by κ at each node."""
        return self.curvature(kappa) * self._excess(kappa)

    def curvature(self, kappa: Floats) -> Floats:
        """The diagonal of its Hessian, which is all of it."""
        return np.asarray(self.precision * ((kappa > self.level) + _BELOW_ZERO * (kappa < 0)))

    def _excess(self, kappa: Floats) -> Floats:
        return np.asarray(kappa - np.clip(kappa, 0, self.level))
