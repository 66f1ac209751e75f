"""One candidate model: some components, a field under a zero-mean prior, and their best fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.component import MassComponent
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.halos import is_halo
from lensframe.contracts.parameter import flattened, unpacked
from lensframe.contracts.regularizer import Regularizer
from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.hybrid.leverage import with_occam_factors
from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.objective.problem import Problem


@dataclass(frozen=True)
class Model:
    """A fit, and the settings of its prior."""

    fit: Fit
    hyperparameters: Floats
    """Those of the field's prior, as one vector."""
    detections: tuple[float, ...] = ()
    """ln of the odds of each halo that the evidence added. They are the last of `halos`."""

    @classmethod
    def blank(
        cls,
        geometry: Geometry,
        terms: Sequence[LikelihoodTerm],
        prior: Regularizer,
        pivot: float,
        components: Sequence[MassComponent],
    ) -> Self:
        """No field, and every parameter at its start."""
        problem = _posed(geometry, terms, prior, pivot, components)
        fit = Fit(problem, problem.with_best_parameters(problem.flat(0.0)), False)
        model = cls(fit, flattened(problem.regularizer.hyperparameters, "start"))
        return model.under(model.hyperparameters)

    @property
    def problem(self) -> Problem:
        """What `fit` minimises."""
        return self.fit.problem

    @property
    def halos(self) -> list[complex]:
        """Where the halos are, as x + iy in arcsec."""
        parts = self.problem.components
        pairs = zip(parts.items, parts.values(self.fit.unknowns), strict=True)
        return [complex(p["x"], p["y"]) for item, p in pairs if is_halo(item)]

    def halo_kappa(self) -> Floats:
        """The halos' κ at the nodes, for a typical source."""
        problem, parts = self.problem, self.problem.components
        geometry, kappa = problem.geometry, np.zeros(len(problem.geometry.x))
        for item, p in zip(parts.items, parts.values(self.fit.unknowns), strict=True):
            if is_halo(item):
                kappa += item.evaluate(["kappa"], geometry.x, geometry.y, p)[0]
        return kappa / problem.sheets.pivot

    def under(self, hyperparameters: Floats, halo_kappa: Floats | None = None) -> Self:
        """The same lens under the prior for these hyperparameters and the present halos."""
        prior = self.problem.regularizer
        halo_kappa = self.halo_kappa() if halo_kappa is None else halo_kappa
        prior = prior.adapted(unpacked(prior.hyperparameters, hyperparameters), halo_kappa)
        fit = Fit(self.problem.replace(regularizer=prior), self.fit.unknowns, False)
        return replace(self, fit=fit, hyperparameters=hyperparameters)

    def minimised(self, solver: Solver, slack: float = 1.0) -> Self:
        """Fitted, to `slack` times the solver's tolerance."""
        problem = with_occam_factors(self.fit, solver)
        return replace(self, fit=solver.minimise(problem, self.fit.unknowns, slack))

    def posed(self, problem: Problem) -> Self:
        """The same lens in another version of its problem."""
        fit = Fit(problem, problem.with_best_parameters(self.fit.unknowns), False)
        return replace(self, fit=fit)

    def with_components(self, items: Sequence[MassComponent], values: Sequence[Floats]) -> Self:
        """The same field beside these components, which start from these parameter vectors."""
        old = self.problem
        problem = self._reposed(old.geometry, items)
        shared = self.fit.unknowns[: old.components.first]
        known = {
            id(item): own
            for item, own in zip(old.components.items, old.components.slices, strict=True)
        }
        varied = problem.components.varied.copy()
        for item, own in zip(items, problem.components.slices, strict=True):
            if (before := known.get(id(item))) is not None:
                first = old.components.first
                varied[own.start - first : own.stop - first] = old.components.varied[
                    before.start - first : before.stop - first
                ]
        return self._started(problem.varying(varied), np.concatenate([shared, *values]))

    def on_grid(self, geometry: Geometry) -> Self:
        """The same lens on another grid, which this one must cover."""
        old, unknowns = self.problem, self.fit.unknowns
        problem = self._reposed(geometry, old.components.items).varying(old.components.varied)
        between = old.geometry.operator("psi", geometry.psi_x, geometry.psi_y)
        psi = between @ unknowns[: old.psi_count]
        return self._started(problem, np.r_[psi, unknowns[old.psi_count :]])

    def _reposed(self, geometry: Geometry, items: Sequence[MassComponent]) -> Problem:
        old = self.problem
        terms = [link.term for link in old.links]
        problem = _posed(geometry, terms, old.regularizer, old.sheets.pivot, items)
        pairs = zip(problem.links, old.links, strict=True)
        links = tuple(link.with_weights(before.weights) for link, before in pairs)
        return problem.replace(weight=old.weight, links=links)

    def _started(self, problem: Problem, unknowns: Floats) -> Self:
        fit = Fit(problem, problem.with_best_parameters(unknowns), False)
        return replace(self, fit=fit).under(self.hyperparameters)


def _posed(
    geometry: Geometry,
    terms: Sequence[LikelihoodTerm],
    prior: Regularizer,
    pivot: float,
    components: Sequence[MassComponent],
) -> Problem:
    prior = prior.replace()
    prior.setup(geometry)
    problem = Problem.of(geometry, terms, prior, pivot, components)
    return problem.replace(working_mean=0.0, free_sheet=np.ones(problem.sheets.count, bool))
