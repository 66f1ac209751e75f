"""From the unknowns to the variables of one term (eqs. A2 and A3)."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.functional import Functional
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.objective.components import Components
from lensframe.fit.objective.likelihood import Likelihood
from lensframe.fit.objective.occam import OccamFactor
from lensframe.lens.quantities import CURVATURES, Lensing
from lensframe.linalg.sparse import block_diagonal, scaled_rows, selection, widened

Field: TypeAlias = Callable[[Sequence[str], Floats, Floats], Floats]
"""Quantities, x and y → (quantities, points)."""


class _Probes(NamedTuple):
    """Where the components are evaluated, and the matrix from there to the term's variables."""

    quantities: tuple[str, ...]
    x: Floats
    y: Floats
    gather: Sparse


class Link:
    """A term's variables are `outer @ inner @ unknowns`, plus what the components add.

    For κ and γ, `inner` differences ψ at the nodes and `outer` interpolates. For a dense
    catalogue they stay apart, which sums the curvature per cell before it meets the wide stencil.
    The components are evaluated exactly at every point.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        geometry: Geometry,
        first: int,
        size: int,
        components: Components,
    ) -> None:
        term = likelihood.term
        self.likelihood = likelihood
        self.components = components
        self.own = slice(first, first + len(likelihood.parameters.start))
        """Where the term's parameters lie among the unknowns."""
        self.weights: Floats = np.ones(likelihood.group_count)
        """How often each group counts: 0 holds it out."""
        self.occam: OccamFactor | None = None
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
        for functional in term.functionals.values():
            factors.append(_on_grid(functional, efficiency, geometry, size))
        factors += [_factored(selection(first + slot, size)) for slot in likelihood.slots]
        if term.coupled:
            factors = [(seat @ a, b) for seat in _seatings(likelihood) for a, b in factors]
        self.variables = len(factors)
        """The number of values at each site."""
        outer = block_diagonal([a for a, _ in factors])
        inner = sparse.vstack([b for _, b in factors], format="csr")
        self.chain = [outer @ inner] if outer.shape[0] < 1.5 * outer.shape[1] else [outer, inner]
        """The linear part, as one or two sparse factors."""
        self.transposed = [matrix.T for matrix in self.chain]
        self._probes = list(_probes(likelihood, efficiency)) if len(components) else []
        # Every stage of a fit starts where the last one ended, so the latest answers are kept.
        self._latest: dict[bytes, Floats] = {}
        self._latest_slopes: dict[bytes, Floats] = {}

    @property
    def term(self) -> LikelihoodTerm:
        """The term in its present version."""
        return self.likelihood.term

    def with_term(self, term: LikelihoodTerm) -> Self:
        """The same operators for another version of the term."""
        link = copy.copy(self)
        link.likelihood = copy.copy(self.likelihood)
        link.likelihood.term = term
        return link

    def with_weights(self, weights: Floats) -> Self:
        """The same term with each group counted this often."""
        link = copy.copy(self)
        link.weights = weights
        return link

    def with_occam(self, occam: OccamFactor | None) -> Self:
        """The same term with this penalty beside its likelihood."""
        link = copy.copy(self)
        link.occam = occam
        return link

    def with_components(self, components: Components) -> Self:
        """For the same components, with other parameters varied."""
        link = copy.copy(self)
        link.components = components
        return link

    @property
    def site_weights(self) -> Floats:
        """How often each site counts."""
        return self.weights[self.likelihood.site_group]

    def values(self, unknowns: Floats) -> Floats:
        """(variables, sites), with a last axis if the unknowns come in columns."""
        values = self.linear_part(unknowns)
        if self._probes and unknowns.ndim == 1:
            values += self._from_components(unknowns)
        elif self._probes:
            values += np.stack([self._from_components(column) for column in unknowns.T], axis=-1)
        return values

    def lensing(self, unknowns: Floats) -> Lensing:
        """The lens as the term sees it."""
        return self.likelihood.lensing(self.values(unknowns))

    def linear_part(self, unknowns: Floats) -> Floats:
        """`values` without the components."""
        for matrix in reversed(self.chain):
            unknowns = matrix @ unknowns
        return unknowns.reshape(self.variables, -1, *unknowns.shape[1:])

    def chain_rule(self, slopes: Floats) -> Floats:
        """The transpose of `linear_part`."""
        slopes = slopes.reshape(-1, *slopes.shape[2:])
        for matrix in self.transposed:
            slopes = matrix @ slopes
        return slopes

    def component_slopes(self, unknowns: Floats) -> Floats:
        """(variables × sites, varied parameters): how the components move the variables."""
        count = len(self.components.columns)
        if not count:
            return np.zeros((self.chain[0].shape[0], 0))
        key = unknowns[self.components.first :].tobytes() + self.components.varied.tobytes()
        if key not in self._latest_slopes:
            self._latest_slopes.clear()
            first, *others = (
                gather @ self.components.derivatives(quantities, x, y, unknowns).reshape(-1, count)
                for quantities, x, y, gather in self._probes
            )
            self._latest_slopes[key] = sum(others, first)
        return self._latest_slopes[key]

    def values_of(self, field: Field) -> Floats:
        """(variables, sites) for any lens that is given as a function."""
        probes = self._probes or _probes(self.likelihood, self.term.efficiency + 0 * self.term.x)
        parts = (gather @ field(quantities, x, y).ravel() for quantities, x, y, gather in probes)
        return np.reshape(sum(parts), (self.variables, -1))

    def with_best_parameters(self, unknowns: Floats) -> Floats:
        """The unknowns with this term's parameters at their best for the lens."""
        if not self.term.parameters:
            return unknowns
        lens = self.lensing(unknowns)
        quantities = np.array([lens[name] for name in self.likelihood.lens_names])
        unknowns = unknowns.copy()
        unknowns[self.own] = self.likelihood.best_parameters(quantities, unknowns[self.own])
        return unknowns

    def _from_components(self, unknowns: Floats) -> Floats:
        key = unknowns[self.components.first :].tobytes()
        if key not in self._latest:
            self._latest.clear()
            self._latest[key] = self.values_of(partial(self.components.evaluate, unknowns=unknowns))
        return self._latest[key]


def _factored(matrix: Sparse) -> tuple[Sparse, Sparse]:
    used = np.unique(matrix.indices)
    return matrix[:, used], selection(used, matrix.shape[1])


def _sums(functional: Functional, quantity: str, efficiency: Floats) -> Sparse:
    """One quantity at the probes → its share of the functional at each point."""
    points, probes = np.shape(functional.x)
    weights = (
        np.broadcast_to(functional.weights.get(quantity, 0.0), (points, probes))
        * efficiency[:, None]
    )
    entries = (weights.ravel(), np.arange(weights.size), probes * np.arange(points + 1))
    return sparse.csr_array(entries, (points, weights.size))


def _on_grid(
    functional: Functional, efficiency: Floats, geometry: Geometry, size: int
) -> tuple[Sparse, Sparse]:
    x, y = np.ravel(functional.x), np.ravel(functional.y)
    sums = {name: _sums(functional, name, efficiency) for name in functional.weights}
    if set(sums) <= set(CURVATURES):
        between = geometry.interpolation(x, y)
        outer = sparse.hstack([matrix @ between for matrix in sums.values()], format="csr")
        inner = sparse.vstack([geometry.node_operator(name) for name in sums], format="csr")
        return outer, widened(inner, size)
    rows = sum(matrix @ geometry.operator(name, x, y) for name, matrix in sums.items())
    return _factored(widened(rows, size))


def _probes(likelihood: Likelihood, efficiency: Floats) -> Iterator[_Probes]:
    term = likelihood.term
    points, rows = len(term.x), len(likelihood.names) * len(term.x)

    def placed(matrix: Sparse, variable: int) -> Sparse:
        """The rows of this matrix from the given variable on, among the rows of all."""
        matrix = sparse.csr_array(
            selection(variable * points + np.arange(matrix.shape[0]), rows).T @ matrix
        )
        if not term.coupled:
            return matrix
        seats = (block_diagonal([seat] * len(likelihood.names)) for seat in _seatings(likelihood))
        return sparse.vstack(list(seats), format="csr") @ matrix

    if term.quantities:
        scaling = sparse.diags_array(np.tile(efficiency, len(term.quantities)))
        yield _Probes(tuple(term.quantities), term.x, term.y, placed(scaling, 0))
    # Functionals that share their probes have the components evaluated there once.
    sharing: dict[tuple[int, int], list[tuple[int, Functional]]] = {}
    for variable, functional in enumerate(term.functionals.values(), len(term.quantities)):
        sharing.setdefault((id(functional.x), id(functional.y)), []).append((variable, functional))
    for group in sharing.values():
        names = tuple(dict.fromkeys(name for _, each in group for name in each.weights))
        gather = sum(
            placed(sparse.hstack([_sums(each, name, efficiency) for name in names]), variable)
            for variable, each in group
        )
        yield _Probes(names, np.ravel(group[0][1].x), np.ravel(group[0][1].y), gather)


def _seatings(likelihood: Likelihood) -> Iterator[Sparse]:
    """For each rank within a group, the matrix that picks that point from every group."""
    for seat in range(likelihood.seats):
        points = np.flatnonzero(likelihood.seat == seat)
        shape = (likelihood.group_count, len(likelihood.site))
        yield sparse.csr_array((np.ones(len(points)), (likelihood.site[points], points)), shape)
