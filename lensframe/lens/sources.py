"""How strongly each source is lensed, where some redshifts are known only as a distribution."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self, TypeAlias

import numpy as np
from scipy.linalg import eigh_tridiagonal

from lensframe.arrays import Floats

Model: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""(κ, γ₁, γ₂) as (3, n) → predictions (m, n) and their derivatives (m, 3, n)."""

_QUADRATURE_NODES = 5


@dataclass(frozen=True)
class Sources:
    """Efficiencies: the factors from the map's κ and γ to those of each source."""

    known: Floats
    """One for each source; NaN where it is drawn from the distribution."""
    levels: Floats = field(default_factory=lambda: np.ones(1))
    """A quadrature of the distribution."""
    probabilities: Floats = field(default_factory=lambda: np.ones(1))

    @classmethod
    def with_distribution(cls, known: Floats, samples: Floats, weights: Floats) -> Self:
        """Stand in for unknown efficiencies with these weighted samples of them."""
        levels, probabilities = _gauss_rule(samples, weights / weights.sum())
        if len(levels) == 1:
            known = np.where(np.isnan(known), levels[0], known)
        return cls(known, levels, probabilities)

    def moment(self, power: int) -> Floats:
        """The expected power of each source's efficiency."""
        expected = self.probabilities @ self.levels**power
        return np.where(np.isnan(self.known), expected, self.known**power)

    def average(self, model: Model, lens: Floats) -> tuple[Floats, Floats]:
        """A model's prediction for each source, and its derivatives by the map's κ, γ₁ and γ₂."""
        unknown = np.isnan(self.known)
        if not unknown.any():
            if np.all(self.known == 1):
                return model(lens)
            value, slope = model(lens * self.known)
            return value, slope * self.known
        value, slope = Sources(np.where(unknown, 0, self.known)).average(model, lens)
        value[:, unknown] = slope[:, :, unknown] = 0
        for level, probability in zip(self.levels, self.probabilities, strict=True):
            one_value, one_slope = model(lens[:, unknown] * level)
            value[:, unknown] += probability * one_value
            slope[:, :, unknown] += probability * level * one_slope
        return value, slope


def _gauss_rule(samples: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The few nodes that integrate polynomials as the samples do (Golub & Welsch)."""
    diagonal, beside = [], [0.0]
    before, current = np.zeros_like(samples), np.ones_like(samples)
    for _ in range(_QUADRATURE_NODES):
        diagonal.append(weights @ (samples * current**2))
        following = (samples - diagonal[-1]) * current - beside[-1] * before
        beside.append(np.sqrt(weights @ following**2))
        if beside[-1] < 1e-6:
            break
        before, current = current, following / beside[-1]
    levels, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))
    return levels, vectors[0] ** 2
