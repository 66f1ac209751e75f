"""The chain rule between the unknowns and one term (eqs. A2 and A3)."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.objective.likelihood import Likelihood
from lensframe.lens.quantities import CURVATURES, Lensing


def widened(matrix: Sparse, columns: int) -> Sparse:
    """The same rows, with empty columns on the right."""
    rows = sparse.csr_array(matrix)
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], columns))


def scaled_rows(matrix: Sparse, factors: Floats) -> Sparse:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


class Link:
    """Each variable of the term is `outer @ inner @ unknowns`.

    For κ and γ, `inner` differences ψ at the nodes and `outer` interpolates. For a dense
    catalogue they stay apart, which sums the curvature per cell before it meets the wide stencil.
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
        self._variables = len(factors)
        outer = _block_diagonal([a for a, _ in factors])
        inner = sparse.vstack([b for _, b in factors], format="csr")
        self._chain = [outer @ inner] if outer.shape[0] < 1.5 * outer.shape[1] else [outer, inner]
        self._transposed = [matrix.T for matrix in self._chain]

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
        for matrix in reversed(self._chain):
            unknowns = matrix @ unknowns
        return unknowns.reshape(self._variables, -1, *unknowns.shape[1:])

    def lensing(self, unknowns: Floats) -> Lensing:
        return self.likelihood.lensing(self.values(unknowns))

    def chain_rule(self, slopes: Floats) -> Floats:
        """The transpose of `values`."""
        slopes = slopes.reshape(-1, *slopes.shape[2:])
        for matrix in self._transposed:
            slopes = matrix @ slopes
        return slopes

    def matrix_factors(self, curvature: Floats) -> tuple[Sparse, Sparse]:
        """A and B such that AᵀB is the curvature with respect to the unknowns."""
        variables, sites = curvature.shape[1:]
        size = variables * sites
        columns = np.arange(size, dtype=np.int32).reshape(variables, sites).T.ravel()
        entries = (curvature.transpose(0, 2, 1).ravel(), np.tile(columns, variables))
        starts = variables * np.arange(size + 1, dtype=np.int32)
        product = sparse.csr_array((*entries, starts), (size, size)) @ self._chain[0]
        if len(self._chain) > 1:
            product = self._transposed[0].tocsr() @ product @ self._chain[1]
        return self._chain[-1], product

    def with_best_parameters(self, unknowns: Floats) -> Floats:
        """The unknowns with this term's parameters at their best for the lens."""
        if not self.term.parameters:
            return unknowns
        lens = self.lensing(unknowns)
        quantities = np.array([lens[name] for name in self.term.quantities])
        unknowns = unknowns.copy()
        unknowns[self.own] = self.likelihood.best_parameters(quantities, unknowns[self.own])
        return unknowns


def _block_diagonal(blocks: list[Sparse]) -> Sparse:
    ends = np.cumsum([block.shape[1] for block in blocks]).tolist()
    shifted = [
        sparse.csr_array((b.data, b.indices + (end - b.shape[1]), b.indptr), (b.shape[0], ends[-1]))
        for b, end in zip(blocks, ends, strict=True)
    ]
    return sparse.vstack(shifted, format="csr")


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
