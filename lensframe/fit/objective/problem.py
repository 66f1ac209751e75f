"""The function to minimise: N times eq. 2.7, with the regularizer blind to the mass sheet."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from lensframe.arrays import Booleans, Floats, Sparse
from lensframe.contracts.component import MassComponent
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.regularizer import Regularizer
from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.objective.ceiling import Ceiling
from lensframe.fit.objective.components import Components
from lensframe.fit.objective.likelihood import Likelihood
from lensframe.fit.objective.link import Link
from lensframe.fit.objective.parameters import Parameters
from lensframe.fit.objective.shear_prior import EDGE_SHEAR_CHANGE, ShearPrior, edge_precision
from lensframe.fit.objective.sheet import Sheets


@dataclass(frozen=True)
class Problem:
    """The unknowns are ψ, then the parameters of the terms, then those of the components."""

    geometry: Geometry
    links: tuple[Link, ...]
    components: Components
    parameters: Parameters
    sheets: Sheets
    edge_shear: float
    """How far γ may wander along the boundary, where the regularizer does not say."""
    regularizer: Regularizer
    weight: float
    working_mean: float
    """The mean κ of the map that the regularizer sees."""
    free_sheet: Booleans
    """For each piece, whether the fit may change its mean."""
    ceiling: Ceiling | None = None
    """An upper limit on the grid's κ where no data constrain it."""

    @classmethod
    def of(
        cls,
        geometry: Geometry,
        terms: Sequence[LikelihoodTerm],
        regularizer: Regularizer,
        pivot: float = 1.0,
        components: Sequence[MassComponent] = (),
        edge_shear: float = EDGE_SHEAR_CHANGE,
    ) -> Self:
        """At weight 1, with every sheet held. `pivot` is the κ critical for a typical source."""
        likelihoods = [Likelihood(term) for term in terms]
        first = len(geometry.psi_x)
        parts = Components.of(components, first + sum(len(x.parameters.start) for x in likelihoods))
        parameters = Parameters.joined([x.parameters for x in likelihoods] + [parts.parameters])
        size = first + len(parameters.start)
        links = []
        for likelihood in likelihoods:
            links.append(Link(likelihood, geometry, first, size, parts))
            first = links[-1].own.stop
        sheets = Sheets(geometry, pivot, size)
        held = np.zeros(sheets.count, bool)
        return cls(
            geometry, tuple(links), parts, parameters, sheets, edge_shear, regularizer, 1, 0.1, held
        )

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed, which shares the priors that stay the same."""
        changed = dataclasses.replace(self, **changes)
        if changed.regularizer is self.regularizer or not (
            changed.regularizer.zero_mean or self.regularizer.zero_mean
        ):
            vars(changed)["_unit_shear_prior"] = self._unit_shear_prior
        return changed

    def with_terms(self, terms: Sequence[LikelihoodTerm]) -> Self:
        """With further terms, which have no parameters."""
        size, parts = len(self.sheets.unit), self.components
        links = (Link(Likelihood(term), self.geometry, parts.first, size, parts) for term in terms)
        return self.replace(links=(*self.links, *links))

    def varying(self, varied: Booleans) -> Self:
        """With the data acting on these of the components' parameters only."""
        components = self.components.varying(varied)
        links = tuple(link.with_components(components) for link in self.links)
        return self.replace(components=components, links=links)

    @property
    def psi_count(self) -> int:
        """The number of ψ values."""
        return len(self.geometry.psi_x)

    @property
    def strength(self) -> float:
        """The factor of R beside the summed −ln L: ηN, or for a zero-mean prior its own units."""
        if self.regularizer.zero_mean:
            return self.weight / self.sheets.pivot**2
        return self.weight * max(link.term.count for link in self.links if not link.term.joint)

    @property
    def shear_prior(self) -> tuple[float, ShearPrior]:
        """The prior that holds the harmonic part of ψ, and its factor in the cost."""
        prior, own = self._unit_shear_prior
        return self.strength if own else 1.0, prior

    @cached_property
    def shear_curvature(self) -> Sparse:
        """The Hessian of that product."""
        factor, prior = self.shear_prior
        return prior.matrix if factor == 1 else factor * prior.matrix

    @cached_property
    def _unit_shear_prior(self) -> tuple[ShearPrior, bool]:
        """The prior, and whether it is the regularizer's own."""
        own = self.regularizer.shear_precision() if self.regularizer.zero_mean else None
        precision = own
        if precision is None:
            precision = edge_precision(self.geometry, self.edge_shear) / self.sheets.pivot**2
        prior = ShearPrior(self.geometry, sparse.csr_array(precision), len(self.sheets.unit))
        return prior, own is not None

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
        """The same lens, with every term's parameters refitted to it."""
        for link in self.links:
            unknowns = link.with_best_parameters(unknowns)
        return unknowns

    def tightened(self, unknowns: Floats) -> Self | None:
        """With every softened term one stage further; None if all are final."""
        terms = [link.term.tightened(link.lensing(unknowns)) for link in self.links]
        pairs = zip(self.links, terms, strict=True)
        links = tuple(link.with_term(term or link.term) for link, term in pairs)
        return self.replace(links=links) if any(terms) else None

    def shape_kappa(self, unknowns: Floats) -> Floats:
        """κ at the nodes, on the working sheet."""
        sheets = self.sheets
        return np.asarray(sheets.kappa @ sheets.transformed(unknowns, self.working_scale(unknowns)))

    def working_scale(self, unknowns: Floats) -> Floats:
        """λ from the fitted sheet to the working one. A zero-mean prior sees the map as it is."""
        if self.regularizer.zero_mean:
            return np.ones(self.sheets.count)
        return self.sheets.scale_to(unknowns, self.working_mean)

    @property
    def blind_sheets(self) -> Booleans:
        """The pieces whose sheet is free, and hidden from the regularizer."""
        return self.free_sheet & (not self.regularizer.zero_mean)


class State:
    """The problem evaluated at some unknowns."""

    def __init__(self, problem: Problem, unknowns: Floats) -> None:
        self.problem = problem
        self.unknowns = unknowns
        self.scale = problem.working_scale(unknowns)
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
        """The shape less its sheet."""
        factor, shear_prior = problem.shear_prior
        priors = factor * shear_prior.value(self.relief)
        self.occam = sum(
            float(link.site_weights @ link.occam.value(values))
            for link, values in zip(problem.links, self.values, strict=True)
            if link.occam
        )
        priors += self.occam
        if problem.ceiling:
            priors += problem.ceiling.value(problem.sheets.kappa @ unknowns)
        self.fixed_cost = (
            self.nll + priors + problem.parameters.prior(unknowns[problem.psi_count :])
        )

    @property
    def cost(self) -> float:
        """−ln of likelihood and priors, under a prior that does not move."""
        if not np.isfinite(self.fixed_cost):
            return np.inf
        return float(
            self.fixed_cost
            - self.occam
            + self.problem.strength * self.regularizer.value(self.kappa)
        )

    @property
    def has_quadratic_prior(self) -> bool:
        """Whether the regularizer stays put, and its gradient is linear in κ."""
        regularizer, kappa = self.regularizer, self.kappa
        if regularizer is not self.problem.regularizer:
            return False
        step = (abs(kappa) + 0.1) * (1 + np.cos(np.arange(len(kappa)) ** 2.0)) / 2
        once, twice = (regularizer.gradient(kappa + n * step) for n in (1, 2))
        change = once - regularizer.gradient(kappa)
        return bool(np.linalg.norm(twice - once - change) <= 1e-6 * np.linalg.norm(change))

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
