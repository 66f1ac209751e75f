"""One whole fit of components and field, as a list of stages. docs/halos.md gives the method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from lensframe.contracts.component import MassComponent
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.halos import loosened
from lensframe.contracts.parameter import unpacked
from lensframe.contracts.regularizer import Regularizer
from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.hybrid.candidates import Candidate
from lensframe.fit.hybrid.coarse_grid import coarsened
from lensframe.fit.hybrid.doubts import doubts
from lensframe.fit.hybrid.influence import with_bounded_influence
from lensframe.fit.hybrid.model import Model
from lensframe.fit.hybrid.search import HaloSearch
from lensframe.fit.hybrid.tentative import TentativeHalos
from lensframe.fit.hybrid.tuning import tuned
from lensframe.fit.newton.solver import LOOSE, Solver
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.problem import State
from lensframe.fit.strategy.gauge import in_physical_gauge
from lensframe.fit.strategy.near_exact import is_near_exact, near_exact_links
from lensframe.fit.strategy.stages import Solution
from lensframe.fit.tightening import until_final

_UNFELT = 0.01
"""Data that could narrow a parameter's prior variance by less than this share do not feel it."""
_TEMPERING = 0.25
"""Doubles the images' errors: without galaxies' deviations, models reach 0.4″ and not 0.2″."""
_ROUGH = 10 * LOOSE
_SEARCH_WIDTH = 60.0
"""Arcsec. A found halo starts where the data put it, so it must pay for that place through its
prior. A narrower prior, meant for a known centre, would let every noise peak in for nothing."""


@dataclass(frozen=True)
class Task:
    """What every stage may consult, and none changes."""

    geometry: Geometry
    halo: MassComponent | None
    """The profile for the search."""
    halos: int | Literal["auto"] | None
    """How many halos the lens is to have. None: those that it was given."""
    weight: float | None
    """The prior's weight. None: its hyperparameters follow the evidence instead."""
    solver: Solver

    @property
    def search(self) -> HaloSearch | None:
        """None where no halos are to be found."""
        if self.halo is None or not self.halos:
            return None
        return HaloSearch(loosened(self.halo, _SEARCH_WIDTH), self.solver, self.weight is None)


Stage: TypeAlias = Callable[[Model, Task], Model]


def solve(
    terms: Sequence[LikelihoodTerm],
    prior: Regularizer,
    pivot: float,
    components: Sequence[MassComponent],
    task: Task,
    coarse: bool = False,
) -> Solution:
    """Fit the components, any further halos and a field under this zero-mean prior.

    With `coarse`, the fit ends on the grid of the search: enough for masses, but not for a map.
    """
    model = Model.blank(coarsened(task.geometry), terms, prior, pivot, components)
    model = model.posed(model.problem.replace(weight=task.weight or 1.0))
    for stage in NEAR_EXACT_DATA if near_exact_links(model.problem) else NOISY_DATA:
        if not (coarse and stage is refine_grid):
            model = stage(model, task)
    problem = model.problem
    values = unpacked(problem.regularizer.hyperparameters, model.hyperparameters)
    tentative = (item for item in problem.components.items if isinstance(item, TentativeHalos))
    possible = [entry for item in tentative for entry in item.listed]
    return Solution(
        in_physical_gauge(model.fit),
        None,
        np.array(task.solver.history),
        np.ones(problem.sheets.count, bool),
        None,
        modelled=True,
        warnings=doubts(model, task.halo, task.halos == "auto", task.solver),
        facts={"field": dict(problem.regularizer.derived(values)), "halo_candidates": possible},
    )


def vary_felt(model: Model, task: Task) -> Model:
    """Leave to their priors the entries of array parameters that the data cannot feel.

    Among hundreds of member galaxies behind noisy shapes, that is nearly all.
    """
    single = model.problem.components.single
    if single.all():
        return model
    known = model.problem.components.parameters
    problem = model.problem.varying(known.low < known.high)
    linear = Linearisation(State(problem, model.fit.unknowns))
    information = np.zeros(len(single))
    information[problem.components.varied] = sum(
        np.einsum("ink,ink->k", *t.component_rows) for t in linear.terms
    )
    felt = single | (information > _UNFELT * known.precision)
    return model.posed(problem.varying(problem.components.varied & felt))


def simplify(model: Model, task: Task) -> Model:
    """Hold the array parameters, and loosen the near-exact data by as much as that costs.

    The search then meets a smooth problem, and puts no halo in the place of one galaxy.
    """
    problem = model.problem.varying(
        model.problem.components.varied & model.problem.components.single
    )
    links = (
        link.with_weights(link.weights * _TEMPERING) if is_near_exact(link.term) else link
        for link in problem.links
    )
    return model.posed(problem.replace(links=tuple(links)))


def restore(model: Model, task: Task) -> Model:
    """Give all data their full weight again."""
    links = tuple(link.with_weights(np.ones(len(link.weights))) for link in model.problem.links)
    return model.posed(model.problem.replace(links=links))


def leave_source_plane(model: Model, task: Task) -> Model:
    """Tighten the near-exact terms until they allow for the magnification, but no further.

    Before that they favour any lens that focuses harder; beyond it they have false minima.
    """

    def magnify(model: Model) -> bool:
        terms = Linearisation(State(model.problem, model.fit.unknowns)).terms
        return any(term.information > 0 for term in terms if is_near_exact(term.link.term))

    return _tightened(model, task, magnify)


def fit_given(model: Model, task: Task) -> Model:
    """Fit the components that the run was given, so that the search sees what they leave."""
    return model.minimised(task.solver, _ROUGH) if len(model.problem.components) else model


def seed_halo(model: Model, task: Task) -> Model:
    """Put a first halo amid near-exact data, which no lens without one comes close to."""
    if task.search is None or model.halos:
        return model
    terms = [link.term for link in near_exact_links(model.problem)]
    middle = np.concatenate([term.x + 1j * term.y for term in terms]).mean()
    return task.search.added(model, [Candidate(complex(middle), np.inf, 1.0)])


def find_halos(model: Model, task: Task) -> Model:
    """Add halos, up to the number asked for or for as long as the evidence supports them."""
    if task.search is None:
        return model
    return task.search.run(model, None if task.halos == "auto" else task.halos)


def add_tentative(model: Model, task: Task) -> Model:
    """Let the halos that the search could not accept enter the map by their probability."""
    return task.search.with_tentative(model) if task.search and task.halos == "auto" else model


def tighten_terms(model: Model, task: Task) -> Model:
    """Fit and tighten the softened terms in turn, since their final form has false minima."""
    return _tightened(model, task, lambda _: False)


def _tightened(model: Model, task: Task, enough: Callable[[Model], bool]) -> Model:
    def fit_tighter(model: Model) -> Model | None:
        tighter = model.problem.tightened(model.fit.unknowns)
        if tighter is None or enough(model):
            return None
        return model.posed(tighter).under(model.hyperparameters).minimised(task.solver, _ROUGH)

    return until_final(model.minimised(task.solver, _ROUGH), fit_tighter)


def bound_influence(model: Model, task: Task) -> Model:
    """Weight down the few galaxies that would decide a halo's parameters alone.

    It also comes last, for the errors, and then leaves the fit's verdict as it is.
    """
    return replace(model, fit=replace(model.fit, problem=with_bounded_influence(model.fit)))


def tune_field(model: Model, task: Task) -> Model:
    """Let the field's amplitudes and scales follow the evidence, now that the halos are known."""
    if task.weight is not None:
        return model.under(model.hyperparameters)
    return tuned(model, 2).model


def refine_grid(model: Model, task: Task) -> Model:
    """Move from the grid of the search to the run's own."""
    task.solver.forget()
    return model.on_grid(task.geometry)


def settle(model: Model, task: Task) -> Model:
    """A loose fit, which gives the next stage its linearisation."""
    return model.minimised(task.solver, LOOSE)


def converge(model: Model, task: Task) -> Model:
    """Fit to the full tolerance. All earlier fits only led to another, and were loose."""
    return model.minimised(task.solver)


NOISY_DATA: tuple[Stage, ...] = (
    vary_felt,
    fit_given,
    find_halos,
    add_tentative,
    bound_influence,
    tighten_terms,
    tune_field,
    bound_influence,
    settle,
    refine_grid,
    bound_influence,
    converge,
    bound_influence,
)
"""The strategy for shapes, sizes and counts. The coarse grid holds all that they measure."""

NEAR_EXACT_DATA: tuple[Stage, ...] = (
    seed_halo,
    simplify,
    leave_source_plane,
    find_halos,
    restore,
    vary_felt,
    tighten_terms,
    tune_field,
    settle,
    refine_grid,
    bound_influence,
    settle,
    converge,
    bound_influence,
)
"""The strategy with multiple images, which feel the field on the finest grid."""
