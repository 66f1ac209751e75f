"""Occam's factor of the field, which a joint minimum over field and halos would leave out.

Shapes and image positions answer to the field as 1/‖A‖, where A is the lens's Jacobian. A halo or a
sheet that shrinks A therefore lets the same cheap field fit more noise, and the minimum of the
cost drifts to ever larger masses. The marginal likelihood does not, since it holds ½ ln det H.
Its change with the lens is at most

    ½ Σ hᵢ (‖A⁰ᵢ‖² / ‖Aᵢ‖² − 1),

with equal slopes at the lens A⁰ where the leverages hᵢ were found: the number of the field's
degrees of freedom that datum i determines. Adding this to the cost, and renewing the leverages
between fits, is variational inference with a Gaussian (Opper & Archambeau 2009).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lensframe.arrays import Floats

# ‖A‖ is 0 only at isolated points; this share of its value without a lens keeps the factor finite.
_SOFTENING = 0.1


@dataclass(frozen=True, eq=False)
class OccamFactor:
    """That penalty, for one term."""

    rows: list[int]
    """Where κ and, if the term has them, γ₁ and γ₂ lie among its variables."""
    critical: Floats
    """The κ that is critical at each site."""
    weights: Floats
    """½ hᵢ ‖A⁰ᵢ‖²."""

    @classmethod
    def at(cls, values: Floats, rows: list[int], critical: Floats, leverages: Floats) -> Self:
        """From the term's (variables, sites) at the lens for which the leverages hold."""
        return cls(rows, critical, leverages * cls(rows, critical, leverages)._norm(values)[1] / 2)

    def value(self, values: Floats) -> Floats:
        """At each site, up to a constant."""
        return self.weights / self._norm(values)[1]

    def slope(self, values: Floats) -> Floats:
        """(variables, sites): the derivatives of `value`."""
        entries, square = self._norm(values)
        slope = np.zeros_like(values)
        slope[self.rows] = -2 * self.weights * entries / square**2
        return slope

    def _norm(self, values: Floats) -> tuple[Floats, Floats]:
        entries = values[self.rows]
        entries[0] -= self.critical
        return entries, np.sum(entries**2, axis=0) + (_SOFTENING * self.critical) ** 2 + 1e-30
