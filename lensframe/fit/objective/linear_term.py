"""The one seam between a term and the unknowns: its quadratic model at one lens.

The solver, the folds and the errors see a term only through this: its gradient, the product of
its curvature with any steps, a stand-in for that curvature which can be factorised, and draws of
the noise in its gradient.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lensframe.arrays import Booleans, Floats, Sparse
from lensframe.fit.objective.link import Link
from lensframe.lens.quantities import CURVATURES
from lensframe.linalg.differentiate import absolute_power
from lensframe.linalg.sparse import pointwise_blocks

# A variable on more unknowns than this ties distant cells together, which fills the sparse factor.
# A deflection uses 16, and a gradient of γ up to 36.
_WIDE = 64
# Each such variable costs one more solve for every factor; beyond this the fill is cheaper.
_MOST_DENSE_ROWS = 200


class StandIn(NamedTuple):
    """A term's curvature, in the three forms that `Factor` takes. Any of them may be empty."""

    factors: list[tuple[Sparse, Sparse]]
    """Pairs A, B whose products AᵀB are its part among ψ and the terms' parameters."""
    columns: Floats
    """(unknowns, varied parameters): its columns for the components."""
    rows: Floats
    """(unknowns, rank): or else U, where the curvature is UUᵀ."""


class LinearTerm:
    """With J the derivative of the term's variables by the unknowns, and C its curvature in those
    variables, the curvature in the unknowns is JᵀCJ (Gauss-Newton, or Fisher scoring)."""

    def __init__(self, link: Link, unknowns: Floats, values: Floats) -> None:
        self.link = link
        self._values = values
        self._size = len(unknowns)
        self._columns = link.components.columns
        self._component_slopes = link.component_slopes(unknowns)
        self._differentiate(values)

    def _differentiate(self, values: Floats) -> None:
        link = self.link
        slope, curvature = link.likelihood.derivatives(values)
        if link.occam:
            slope = slope + link.occam.slope(values)
        plain = bool(np.all(link.weights == 1))
        self.slope: Floats = slope if plain else slope * link.site_weights
        """(variables, sites): the derivative of the term's −ln L by its variables."""
        self.curvature: Floats = curvature if plain else curvature * link.site_weights
        """(variables, variables, sites): C."""

    def changes(self, steps: Floats) -> Floats:
        """J times these columns: (variables, sites, columns)."""
        changes = self.link.linear_part(steps)
        if len(self._columns):
            changes += (self._component_slopes @ steps[self._columns]).reshape(changes.shape)
        return changes

    def chain_rule(self, slopes: Floats) -> Floats:
        """Jᵀ times (variables, sites), or times columns of those."""
        gradient = self.link.chain_rule(slopes)
        if len(self._columns):
            flat = slopes.reshape(-1, *slopes.shape[2:])
            gradient[self._columns] += self._component_slopes.T @ flat
        return gradient

    def slope_changes(self, changes: Floats) -> Floats:
        """C times (variables, sites, columns)."""
        if changes.shape[-1] == 1 or len(changes) < 4:
            return np.asarray(np.einsum("ijn,jnk->ink", self.curvature, changes))
        product = np.moveaxis(self.curvature, -1, 0) @ changes.swapaxes(0, 1)
        return np.asarray(product.swapaxes(0, 1))

    @property
    def gradient(self) -> Floats:
        """The derivative of the term's −ln L by the unknowns."""
        return self.chain_rule(self.slope)

    def gradient_of(self, sites: Floats | Booleans) -> Floats:
        """For each column of (sites, columns) weights, the gradient of those sites alone."""
        return self.chain_rule(self.slope[:, :, None] * sites)

    def curvature_product(self, steps: Floats, weights: Floats | None = None) -> Floats:
        """JᵀCJ times these columns, each with its own (sites, columns) weights if given."""
        slopes = self.slope_changes(self.changes(steps))
        return self.chain_rule(slopes if weights is None else slopes * weights)

    def unforeseen_gradient(self, step: Floats, values: Floats) -> Floats:
        """JᵀC times what the linear model missed of these values, to which a step has led."""
        missed = (values - self._values)[..., None] - self.changes(step[:, None])
        return self.chain_rule(self.slope_changes(missed))[:, 0]

    def noise(self, count: int, rng: np.random.Generator) -> Floats:
        """Columns with the covariance JᵀCJ: how noise in the data would move the gradient."""
        white = rng.standard_normal((*self.slope.shape, count))
        return self.chain_rule(np.einsum("ijn,jnk->ink", self._root, white))

    @property
    def information(self) -> float:
        """The summed curvature in one of κ, γ₁ and γ₂: a scale for what the data can hold."""
        names = self.link.likelihood.names
        local = [i for i in range(len(self.curvature)) if names[i % len(names)] in CURVATURES]
        return float(self.curvature[local, local].sum()) / len(CURVATURES)

    @property
    def component_rows(self) -> tuple[Floats, Floats]:
        """J and CJ for the components' varied parameters, as (variables, sites, parameters)."""
        changes = self._component_slopes.reshape(*self.slope.shape, -1)
        return changes, self.slope_changes(changes)

    @cached_property
    def own_curvature(self) -> Floats:
        """Its block of the curvature for the term's own parameters."""
        own = self.link.own
        return np.asarray(
            sum((a[:, own].T @ b[:, own]).toarray() for a, b in self.stand_in.factors)
        )

    @cached_property
    def stand_in(self) -> StandIn:
        """The curvature for the preconditioner. For a pointwise term it is exact."""
        link, nothing = self.link, np.zeros((self._size, 0))
        if self._is_low_rank():
            variables, sites = self.slope.shape
            roots = self._root[..., None] * np.eye(sites)
            rows = self.chain_rule(roots.swapaxes(1, 2).reshape(variables, sites, -1))
            return StandIn([], np.zeros((self._size, len(self._columns))), rows)
        product = pointwise_blocks(self.curvature) @ link.chain[0]
        if len(link.chain) > 1:
            product = link.transposed[0].tocsr() @ product @ link.chain[1]
        columns: Floats = nothing
        if len(self._columns):
            columns = self.chain_rule(self.component_rows[1])
        return StandIn([(link.chain[-1], product)], columns, nothing)

    @cached_property
    def _root(self) -> Floats:
        return absolute_power(self.curvature, 0.5)

    def _is_low_rank(self) -> bool:
        term = self.link.term
        if not term.functionals or term.parameters or self.slope.size > _MOST_DENSE_ROWS:
            return False
        return bool(np.diff(self.link.chain[0].indptr).max() > _WIDE)
