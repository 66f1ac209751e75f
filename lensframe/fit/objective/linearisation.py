"""The gradient and curvature of the problem at one state. docs/linear-system.md derives them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.fit.objective.joint_term import linearised
from lensframe.fit.objective.linear_term import LinearTerm
from lensframe.fit.objective.prior_curvature import sparse_curvature
from lensframe.fit.objective.problem import State
from lensframe.linalg.sparse import diagonal, scaled_rows

LEAST_PRECISION = 1e-9
"""Holds a parameter without a prior whose data are all held out."""


class Linearisation:
    """The quadratic model of the cost: the terms' `LinearTerm`s, and the priors.

    The priors act on the map's shape, that is, on the map moved to the working sheet. A step
    changes the shape by `stretch · (step − sheet_modes @ mean @ step)`.
    """

    def __init__(
        self, state: State, exact: bool = True, terms: Sequence[LinearTerm] | None = None
    ) -> None:
        """Unless `exact`, a static regularizer acts by its definite `curvature` alone.

        `terms` are those of another linearisation at the same unknowns, under another prior.
        """
        self.state = state
        self.damping = 0.0
        """How many more times the components' priors count in the curvature."""
        self._responds = exact or state.regularizer is not state.problem.regularizer
        problem, sheets, unknowns = state.problem, state.problem.sheets, state.unknowns
        if terms is None:
            pairs = zip(problem.links, state.values, strict=True)
            terms = [linearised(link, unknowns, values) for link, values in pairs]
        self.terms = list(terms)

        self.stretch = sheets.spread(state.scale)
        """λ from the fitted sheet to the working one, for each unknown."""
        self._sheet_mode = (sheets.pivot * sheets.unit - unknowns) * sheets.spread(
            state.scale / (sheets.pivot - problem.working_mean)
        )
        on_kappa = problem.strength * state.regularizer.gradient(state.kappa)
        factor, shear_prior = problem.shear_prior
        on_shape = sheets.from_kappa @ on_kappa + factor * shear_prior.gradient(state.relief)
        gradient = self._from_shape(on_shape[:, None])[:, 0]
        self._ceiling_curvature: Floats = np.zeros(len(state.kappa))
        if problem.ceiling:
            kappa = sheets.kappa @ unknowns
            gradient += sheets.from_kappa @ problem.ceiling.gradient(kappa)
            self._ceiling_curvature = problem.ceiling.curvature(kappa)
        for term in self.terms:
            gradient += term.gradient

        own, parameters = unknowns[problem.psi_count :], problem.parameters
        gradient[problem.psi_count :] += parameters.precision * (own - parameters.start)
        self.pinned = parameters.pinned(own, gradient[problem.psi_count :])
        """1 for the parameters that rest on a bound."""
        self.gradient: Floats = gradient

    @cached_property
    def sheet_modes(self) -> Sparse:
        """The mass-sheet transformation that raises each piece's mean by 1, as columns."""
        return self.state.problem.sheets.by_piece(self._sheet_mode)

    def apply(self, steps: Floats, weights: Sequence[Floats] | None = None) -> Floats:
        """The change of the gradient along each column.

        `weights` holds a (sites, columns) array for each term, to reweight its data by column.
        """
        problem, sheets = self.state.problem, self.state.problem.sheets
        shape_steps = self._to_shape(steps)
        kappa_steps = sheets.kappa @ shape_steps
        regularizer, kappa = self.state.regularizer, self.state.kappa
        response = regularizer.response(kappa, kappa_steps) if self._responds else None
        if response is None:
            response = self._curvature @ kappa_steps
        on_shape = sheets.from_kappa @ (problem.strength * response)
        change = self._from_shape(on_shape + problem.shear_curvature @ shape_steps)
        if problem.ceiling:
            change += sheets.from_kappa @ (
                self._ceiling_curvature[:, None] * (sheets.kappa @ steps)
            )
        for index, term in enumerate(self.terms):
            change += term.curvature_product(steps, None if weights is None else weights[index])
        own = slice(problem.psi_count, None)
        change[own] += self._own_precision[:, None] * steps[own]
        return change

    @cached_property
    def regularizer_curvature(self) -> Sparse:
        """The regularizer's curvature in κ, or a sparse stand-in for it."""
        state = self.state
        if sparse.issparse(self._curvature):
            return sparse.csr_array(self._curvature)
        return sparse_curvature(state.regularizer, state.kappa, state.problem.geometry)

    @property
    def has_stand_in(self) -> bool:
        """Whether `apply` may differ from the matrix that `Factor` inverts."""
        kappa = self.state.kappa
        responds = (
            self._responds and self.state.regularizer.response(kappa, kappa[:, None]) is not None
        )
        return responds or not sparse.issparse(self._curvature)

    @property
    def information(self) -> float:
        """The data's summed curvature in one of κ, γ₁ and γ₂: a scale for what they can hold."""
        return sum(term.information for term in self.terms)

    @property
    def parameter_precision(self) -> Floats:
        """For every unknown, the precision of its own prior: 0 for ψ."""
        problem = self.state.problem
        return np.concatenate([np.zeros(problem.psi_count), self._own_precision + LEAST_PRECISION])

    def own_curvature(self, index: int) -> Floats:
        """The dense curvature among one term's own parameters, their priors included."""
        term = self.terms[index]
        return term.own_curvature + np.diag(self.parameter_precision[term.link.own])

    def sparse_matrix(self, ridge: Floats) -> Sparse:
        """The sparse part of the curvature where the means stay, with a ridge on κ at the nodes."""
        problem = self.state.problem
        kappa, squared = problem.sheets.kappa, self.state.scale**2
        stiffness = problem.strength * squared[problem.geometry.piece]
        on_kappa = scaled_rows(self.regularizer_curvature, stiffness)
        on_kappa = on_kappa + diagonal(ridge + self._ceiling_curvature)
        own = self.parameter_precision
        rest = scaled_rows(problem.shear_curvature, self.stretch**2) + diagonal(own)
        pairs = [pair for term in self.terms for pair in term.stand_in.factors]
        pairs += [(kappa, on_kappa @ kappa), (diagonal(np.ones(len(own))), rest)]
        # One product of stacked factors costs less than sums of sparse matrices.
        left, right = (sparse.vstack(side, format="csr") for side in zip(*pairs, strict=True))
        return left.T.tocsr() @ right

    def prior_product(self, steps: Floats) -> Floats:
        """The priors' share of `sparse_matrix`, times these columns."""
        problem = self.state.problem
        on_kappa = problem.strength * (self.regularizer_curvature @ (problem.sheets.kappa @ steps))
        product = problem.sheets.from_kappa @ on_kappa + problem.shear_curvature @ steps
        return np.asarray(product * self.stretch[:, None] ** 2)

    @property
    def _own_precision(self) -> Floats:
        problem = self.state.problem
        precision, parts = problem.parameters.precision.copy(), problem.components
        precision[parts.first - problem.psi_count :] += self.damping * parts.single_precision
        return precision

    @cached_property
    def _curvature(self) -> Any:
        return self.state.regularizer.curvature(self.state.kappa)

    def _to_shape(self, steps: Floats) -> Floats:
        problem = self.state.problem
        if problem.blind_sheets.any():
            steps = steps - self.sheet_modes @ (problem.sheets.mean @ steps)
        return steps * self.stretch[:, None]

    def _from_shape(self, gradients: Floats) -> Floats:
        problem = self.state.problem
        gradients = gradients * self.stretch[:, None]
        if problem.blind_sheets.any():
            gradients -= problem.sheets.mean.T @ (self.sheet_modes.T @ gradients)
        return gradients
