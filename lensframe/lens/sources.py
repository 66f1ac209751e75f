"""How strongly each source is lensed, where some redshifts are known only as a distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeAlias

import numpy as np

from lensframe.arrays import Booleans, Floats

Model: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""(κ, γ₁, γ₂) as (3, n) → predictions (m, n) and their derivatives (m, 3, n)."""

# A Gauss rule of five nodes keeps a distribution's first nine moments.
_QUADRATURE_NODES = 5
# Efficiencies that scatter less than this count as one.
_LEAST_SPREAD = 1e-6


@dataclass(frozen=True)
class Sources:
    """Efficiencies: the factors from the map's κ and γ to those of each source."""

    known: Floats
    """One for each source; NaN where it is drawn from a distribution."""
    levels: Floats = field(default_factory=lambda: np.ones(1))
    """A quadrature of that distribution: (nodes,) if all share it, otherwise (nodes, sources)."""
    probabilities: Floats = field(default_factory=lambda: np.ones(1))

    @classmethod
    def with_distribution(cls, known: Floats, samples: Floats, weights: Floats) -> Self:
        """Stand in for unknown efficiencies with these weighted samples of them."""
        levels, probabilities = _gauss_rules(samples[None], weights[None])
        if len(levels) == 1:
            known = np.where(np.isnan(known), levels[0], known)
        rising = np.argsort(levels[:, 0])
        return cls(known, levels[rising, 0], probabilities[rising, 0])

    @classmethod
    def from_samples(cls, samples: Floats, weights: Floats) -> Self:
        """Sources that each have weighted samples of their efficiency, as (sources, samples)."""
        levels, probabilities = _gauss_rules(samples, weights)
        return cls(np.where(probabilities[0] == 1, levels[0], np.nan), levels, probabilities)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The sources of all the parts, in turn."""
        nodes = max(len(part.levels) for part in parts)
        levels, probabilities = zip(*(part._rules(nodes) for part in parts), strict=True)
        known = np.concatenate([part.known for part in parts])
        return cls(known, np.hstack(levels), np.hstack(probabilities))

    def replaced(self, rows: Booleans, other: Self) -> Self:
        """With `other`'s efficiencies in these rows."""
        known = np.where(rows, other.known, self.known)
        if not np.isnan(self.known[~rows]).any():
            return type(self)(known, other.levels, other.probabilities)
        nodes = max(len(self.levels), len(other.levels))
        pairs = zip(other._rules(nodes), self._rules(nodes), strict=True)
        return type(self)(known, *(np.where(rows, new, old) for new, old in pairs))

    def diluted(self, membership: Floats) -> Self:
        """Where each source is, with this probability, a member of the cluster and not lensed."""
        if not membership.any():
            return self
        levels, probabilities = self._rules(len(self.levels))
        samples = np.vstack([levels, 0 * membership])
        weights = np.vstack([probabilities * (1 - membership), membership])
        return self.from_samples(samples.T, weights.T)

    def population(self, weights: Floats) -> tuple[Floats, Floats]:
        """Weighted samples of the efficiency of a source that is picked with these weights."""
        levels, probabilities = self._rules(len(self.levels))
        shares = probabilities * weights
        return levels[shares > 0], shares[shares > 0]

    def pooled(self, weights: Floats) -> Self:
        """Where every source is drawn from the `population`."""
        return self.with_distribution(np.full(len(self.known), np.nan), *self.population(weights))

    def moment(self, power: int) -> Floats:
        """The expected power of each source's efficiency."""
        expected = np.sum(self.probabilities * self.levels**power, axis=0)
        return np.where(np.isnan(self.known), expected, self.known**power)

    def average(self, model: Model, lens: Floats) -> tuple[Floats, Floats]:
        """A model's prediction for each source, and its derivatives by the map's κ, γ₁ and γ₂."""
        unknown = np.isnan(self.known)
        if not unknown.any():
            if np.all(self.known == 1):
                return model(lens)
            value, slope = model(lens * self.known)
            return value, slope * self.known
        if unknown.all():
            return _quadrature(model, lens, self.levels, self.probabilities)
        value, slope = Sources(np.where(unknown, 0, self.known)).average(model, lens)
        rule = (a if a.ndim == 1 else a[:, unknown] for a in (self.levels, self.probabilities))
        value[:, unknown], slope[:, :, unknown] = _quadrature(model, lens[:, unknown], *rule)
        return value, slope

    def _rules(self, nodes: int) -> tuple[Floats, Floats]:
        """Levels and probabilities as (nodes, sources), for known efficiencies too."""
        levels, probabilities = np.zeros((2, nodes, len(self.known)))
        unknown, own = np.isnan(self.known), len(self.levels)
        levels[:own] = np.where(unknown, self.levels.reshape(own, -1), self.known)
        probabilities[:own] = unknown * self.probabilities.reshape(own, -1)
        probabilities[0] += ~unknown
        return levels, probabilities


def _quadrature(
    model: Model, lens: Floats, levels: Floats, probabilities: Floats
) -> tuple[Floats, Floats]:
    value = slope = np.zeros(())
    for level, probability in zip(levels, probabilities, strict=True):
        one_value, one_slope = model(lens * level)
        value, slope = value + probability * one_value, slope + probability * level * one_slope
    return value, slope


def _gauss_rules(samples: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For each row, the few nodes that integrate polynomials as its weighted samples do.

    The Stieltjes recurrence gives a Jacobi matrix, whose eigenvalues are the nodes (Golub &
    Welsch 1969). Returns levels and probabilities as (nodes, rows), the most probable first.
    A row with fewer distinct samples has nodes of probability 0.
    """
    weights = weights / weights.sum(axis=1, keepdims=True)
    jacobi = np.zeros((len(samples), _QUADRATURE_NODES, _QUADRATURE_NODES))
    before, current = np.zeros_like(samples), np.ones_like(samples)
    beside, used = np.zeros((len(samples), 1)), np.zeros(len(samples), int)
    for node in range(_QUADRATURE_NODES):
        diagonal = np.sum(weights * samples * current**2, axis=1, keepdims=True)
        jacobi[:, node, node] = diagonal[:, 0]
        if node:
            jacobi[:, node, node - 1] = beside[:, 0]
        used += (beside[:, 0] > 0) | (node == 0)
        following = (samples - diagonal) * current - beside * before
        beside = np.sqrt(np.sum(weights * following**2, axis=1, keepdims=True))
        beside[beside < _LEAST_SPREAD] = 0
        before, current = current, following / np.where(beside > 0, beside, np.inf)
    levels, vectors = np.linalg.eigh(jacobi)  # it reads the lower triangle
    order = np.argsort(-abs(vectors[:, 0]), axis=1)[:, : used.max()]
    levels, first = (np.take_along_axis(each, order, 1).T for each in (levels, vectors[:, 0]))
    return np.maximum(levels, 0), first**2
