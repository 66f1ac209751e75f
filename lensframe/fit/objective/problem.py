"""The function to minimise: N times eq. 2.7, with the regularizer blind to the mass sheet."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from lensframe.arrays import Booleans, Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.regularizer import Regularizer
from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.objective.likelihood import Likelihood, Parameters
from lensframe.fit.objective.link import Link, widened
from lensframe.fit.objective.sheet import Sheets

# No penalty on κ sees the harmonic part of ψ. A prior holds it instead: along the boundary, γ
# wanders by this much over one side of the field, and is not much larger than 1.
EDGE_SHEAR_CHANGE = 0.3


@dataclass(frozen=True)
class Problem:
    """The unknowns are ψ, followed by the parameters of the terms."""

    geometry: Geometry
    links: tuple[Link, ...]
    parameters: Parameters
    sheets: Sheets
    edge: Sparse
    """The curvature of the prior on the boundary's shear."""
    regularizer: Regularizer
    weight: float
    working_mean: float
    """The mean κ of the map that the regularizer sees."""
    free_sheet: Booleans
    """For each piece, whether the fit may change its mean."""

    @classmethod
    def of(
        cls,
        geometry: Geometry,
        terms: Sequence[LikelihoodTerm],
        regularizer: Regularizer,
        pivot: float = 1.0,
    ) -> Self:
        likelihoods = [Likelihood(term) for term in terms]
        parameters = Parameters.joined([each.parameters for each in likelihoods])
        first = len(geometry.psi_x)
        size = first + len(parameters.start)
        links = []
        for likelihood in likelihoods:
            links.append(Link(likelihood, geometry, first, size))
            first = links[-1].own.stop
        sheets = Sheets(geometry, pivot, size)
        held = np.zeros(sheets.count, bool)
        edge = _edge_prior(geometry, size) / pivot**2
        return cls(geometry, tuple(links), parameters, sheets, edge, regularizer, 1.0, 0.1, held)

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    @property
    def psi_count(self) -> int:
        """The number of ψ values."""
        return len(self.geometry.psi_x)

    @property
    def strength(self) -> float:
        """The factor of R beside the summed negative log-likelihood."""
        return self.weight * max(link.term.count for link in self.links)

    @property
    def constrained_sheets(self) -> Booleans:
        """The pieces that hold data of a term that fixes the sheet."""
        return self.pieces_of(link for link in self.links if link.term.fixes_sheet)

    def pieces_of(self, links: Iterable[Link]) -> Booleans:
        """Which pieces hold data of these terms."""
        holds = np.zeros(self.sheets.count, bool)
        for link in links:
            holds[link.piece[link.weights[link.likelihood.group] > 0]] = True
        return holds

    def flat(self, mean: float) -> Floats:
        """The unknowns of a uniform sheet."""
        unknowns = mean * self.sheets.unit
        unknowns[self.psi_count :] = self.parameters.start
        return unknowns

    def with_best_parameters(self, unknowns: Floats) -> Floats:
        for link in self.links:
            unknowns = link.with_best_parameters(unknowns)
        return unknowns

    def tightened(self, unknowns: Floats) -> Self | None:
        """With every softened term one stage further; None if all are final."""
        terms = [link.term.tightened(link.lensing(unknowns)) for link in self.links]
        pairs = zip(self.links, terms, strict=True)
        links = tuple(link.with_term(term or link.term) for link, term in pairs)
        return self.replace(links=links) if any(terms) else None

    def misfit(self, unknowns: Floats) -> float:
        """The worst goodness of fit among the terms that must be fitted."""
        strict = (link for link in self.links if link.term.must_fit)
        return max(
            (link.term.goodness_of_fit(link.lensing(unknowns)) for link in strict), default=0
        )

    def shape_kappa(self, unknowns: Floats) -> Floats:
        """κ at the nodes, on the working sheet."""
        return np.asarray(self.sheets.kappa @ self.sheets.with_mean(unknowns, self.working_mean))


class State:
    """The problem evaluated at some unknowns."""

    def __init__(self, problem: Problem, unknowns: Floats) -> None:
        self.problem = problem
        self.unknowns = unknowns
        self.scale = problem.sheets.scale_to(unknowns, problem.working_mean)
        self.shape = problem.sheets.transformed(unknowns, self.scale)
        self.kappa: Floats = problem.sheets.kappa @ self.shape
        self.fixed_cost = np.inf
        """All but the regularizer, whose value depends on where its prior stands."""
        if self.scale.min() <= 0 or (problem.regularizer.needs_positive and self.kappa.min() <= 0):
            return
        self.regularizer = problem.regularizer.updated(self.kappa)
        self.values = [link.values(unknowns) for link in problem.links]
        self.nll = sum(
            float(link.site_weights @ link.likelihood.nll(values))
            for link, values in zip(problem.links, self.values, strict=True)
        )
        # The sheet has no shear; taking it out first avoids its rounding error.
        self.relief = self.shape - problem.working_mean * problem.sheets.unit
        priors = self.relief @ (problem.edge @ self.relief) / 2
        self.fixed_cost = (
            self.nll + priors + problem.parameters.prior(unknowns[problem.psi_count :])
        )

    def rise_to(self, other: "State") -> float:
        """The change in cost. A moving prior has no one value, so its gradient is integrated."""
        if not np.isfinite(other.fixed_cost):
            return np.inf
        if other.regularizer is self.regularizer:
            change = self.regularizer.value(other.kappa) - self.regularizer.value(self.kappa)
        else:
            middle = (self.kappa + other.kappa) / 2
            slope = 4 * self.problem.regularizer.updated(middle).gradient(middle)  # Simpson's rule
            slope += self.regularizer.gradient(self.kappa) + other.regularizer.gradient(other.kappa)
            change = float(slope @ (other.kappa - self.kappa)) / 6
        return float(other.fixed_cost - self.fixed_cost + self.problem.strength * change)


def _edge_prior(geometry: Geometry, size: int) -> Sparse:
    along = geometry.edge_differences()
    on_edge = np.zeros(len(geometry.x))
    on_edge[sparse.csr_array(along).indices] = 1
    side = np.sqrt(geometry.area.sum())
    precision = side / EDGE_SHEAR_CHANGE**2 * (along.T @ along)
    precision = sparse.csr_array(precision + sparse.diags_array(on_edge / on_edge.sum()))
    one, two = (widened(geometry.node_operator(name), size) for name in ("gamma1", "gamma2"))
    return sparse.csr_array((precision @ one).T.tocsr() @ one + (precision @ two).T.tocsr() @ two)
