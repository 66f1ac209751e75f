"""The chain rule between the unknowns and one term (eqs. A2 and A3)."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.lensing import CURVATURES, Lensing
from lensframe.contracts.term import LikelihoodTerm
from lensframe.numerics.likelihood import Likelihood


def widened(matrix: Sparse, columns: int) -> Sparse:
    """The same rows, with empty columns on the right."""
    rows = sparse.csr_array(matrix)
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], columns))


def scaled_rows(matrix: Sparse, factors: Floats) -> Sparse:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


class Link:
    """Each variable of the term is `outer @ inner @ unknowns`.

    For κ and γ, `inner` differences ψ at the nodes and `outer` interpolates. Keeping the two
    apart sums the galaxies' curvature per cell before it meets the wide stencil.
    """

    def __init__(self, likelihood: Likelihood, geometry: Geometry, first: int, size: int) -> None:
        term = likelihood.term
        self.likelihood = likelihood
        self.own = slice(first, first + len(likelihood.parameters.start))
        self.weights: Floats = np.ones(likelihood.group_count)
        """How often each group counts: 0 holds it out."""
        efficiency = np.broadcast_to(term.efficiency, term.x.shape)
        between = sparse.csr_array(geometry.interpolation(term.x, term.y))
        self.piece = np.rint(between @ geometry.piece).astype(int)
        between = scaled_rows(between, efficiency)

        factors: list[tuple[Sparse, Sparse]] = []
        for name in term.quantities:
            if name in CURVATURES:
                factors.append((between, widened(geometry.node_operator(name), size)))
            else:
                direct = widened(geometry.operator(name, term.x, term.y), size)
                factors.append(_factored(scaled_rows(direct, efficiency)))
        factors += [_factored(_selection(first + slot, size)) for slot in likelihood.slots]
        if term.coupled:
            factors = [(seat @ a, b) for seat in _seatings(likelihood) for a, b in factors]
        self._factors = factors
        self._transposed = [(outer.T, inner.T) for outer, inner in factors]

    @property
    def term(self) -> LikelihoodTerm:
        return self.likelihood.term

    def with_term(self, term: LikelihoodTerm) -> Self:
        """The same operators for another version of the term."""
        link = copy.copy(self)
        link.likelihood = copy.copy(self.likelihood)
        link.likelihood.term = term
        return link

    def with_weights(self, weights: Floats) -> Self:
        link = copy.copy(self)
        link.weights = weights
        return link

    @property
    def site_weights(self) -> Floats:
        return self.weights[self.likelihood.site_group]

    def values(self, unknowns: Floats) -> Floats:
        """(variables, sites), with a last axis if the unknowns come in columns."""
        return np.stack([outer @ (inner @ unknowns) for outer, inner in self._factors])

    def lensing(self, unknowns: Floats) -> Lensing:
        return self.likelihood.lensing(self.values(unknowns))

    def pull_back(self, slopes: Floats) -> Floats:
        """The transpose of `values`."""
        pairs = zip(self._transposed, slopes, strict=True)
        return np.asarray(sum(inner @ (outer @ slope) for (outer, inner), slope in pairs))

    def half_matrix(self, curvature: Floats) -> Sparse:
        """X such that X + Xᵀ is the curvature with respect to the unknowns."""
        parts = []
        for i, (outer, inner) in enumerate(self._factors):
            gather = outer.T.tocsr()
            row = [
                gather @ scaled_rows(other, curvature[i, j] / (1 + (i == j))) @ other_inner
                for j, (other, other_inner) in enumerate(self._factors)
                if j == i or (j > i and curvature[i, j].any())
            ]
            parts.append(inner.T.tocsr() @ sum(row[1:], row[0]))
        return sum(parts[1:], parts[0])

    def settled(self, unknowns: Floats) -> Floats:
        """The unknowns with this term's parameters at their best for the lens."""
        if not self.term.parameters:
            return unknowns
        lens = self.lensing(unknowns)
        quantities = np.array([lens[name] for name in self.term.quantities])
        unknowns = unknowns.copy()
        unknowns[self.own] = self.likelihood.best_parameters(quantities, unknowns[self.own])
        return unknowns


def _selection(columns: np.ndarray, size: int) -> Sparse:
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, size))


def _factored(matrix: Sparse) -> tuple[Sparse, Sparse]:
    used = np.unique(matrix.indices)
    return matrix[:, used], _selection(used, matrix.shape[1])


def _seatings(likelihood: Likelihood) -> Iterator[Sparse]:
    """For each seat, the matrix that picks its point from every group."""
    for seat in range(likelihood.seats):
        points = np.flatnonzero(likelihood.seat == seat)
        shape = (likelihood.group_count, len(likelihood.site))
        yield sparse.csr_array((np.ones(len(points)), (likelihood.site[points], points)), shape)
