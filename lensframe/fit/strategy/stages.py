"""One whole fit of the grid, as a list of stages. `docs/method.md` gives the method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.contracts.regularizer import Regularizer
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.objective.problem import Problem
from lensframe.fit.strategy.assumed_sheet import on_assumed_sheet
from lensframe.fit.strategy.critical_start import annealed, may_be_critical, refitted_from_outside
from lensframe.fit.strategy.crossvalidation import predicts_better
from lensframe.fit.strategy.faint_lens import is_faint, may_grow_spikes, smoothest_plausible
from lensframe.fit.strategy.first_look import informed
from lensframe.fit.strategy.gauge import in_physical_gauge
from lensframe.fit.strategy.near_exact import misfit, near_exact_links, noisy_links
from lensframe.fit.strategy.outskirts import Outskirts
from lensframe.fit.strategy.pilot import Pilot
from lensframe.fit.strategy.sheet_search import SHEET_PRIOR, search_sheet
from lensframe.fit.strategy.weights import SEARCHES, Search, cross_validate, require_quadratic
from lensframe.fit.tightening import until_final

Weight: TypeAlias = float | Literal["cv", "discrepancy", "evidence"]

_CLEARLY_BETTER = 0.5
"""In held-out log-likelihood, which is 1 in χ². Set by hand."""
_INTERIM_MISFIT = 10.0
"""The goodness of fit that near-exact data may have while still softened. Set by hand."""
_RELAXATION = 3.0
"""The factor by which the weight falls while they fit worse: one step of the weight's search."""
_BETTER = 0.9
_MOST_IDLE_RELAXATIONS = 4
"""After so many steps that leave the misfit above `_BETTER` of itself, the weight is not the cause.
Both are set by hand."""
_EARLY_EXCESS = 2.0
"""How many times too massive the outskirts must be before the weight is chosen. The map is then
still too broad: Abell 2744 exceeds the limit only then, and MACS J1149 nearly threefold."""

_UNCONSTRAINED = (
    "No data constrain the map beyond the images; that ground is marked. For masses that reach "
    "it, and for better predictions, fit a model with --halos auto, or with --members."
)
_LIMITED = (
    "Left free, the fit put more mass beyond the images than a cluster's outskirts hold. "
    "It was fitted again with a ceiling on κ there, which falls outwards. "
    "An assumed sheet then puts the emptiest part at κ = 0 only to within 0.03."
)


@dataclass(frozen=True)
class Solution:
    """A finished fit, and how it was reached."""

    fit: Fit
    search: Search | None
    """How the weight was chosen, unless it was given."""
    history: Floats
    """The squared Newton decrement of every step."""
    fitted_sheets: Booleans
    """For each piece, whether data fix its sheet."""
    sheet_swing: Floats | None
    """Where a search chose the sheet: the change of the unknowns under its error."""
    unconstrained: Booleans | None = None
    """True at the nodes where no data constrain the map. None if there is nothing to mark."""
    modelled: bool = False
    """Whether mass components and a field of zero mean set the sheet."""
    facts: Mapping[str, Any] = field(default_factory=dict)
    """Entries for the top level of the summary."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Task:
    """What every stage may consult, and none changes."""

    problem: Problem
    """As it was given, with its terms at their softest."""
    regularizer: Regularizer
    weight: Weight
    pilot: Pilot
    solver: Solver
    mean_kappa: float | None = None
    sheet_prior: float = SHEET_PRIOR

    @classmethod
    def of(cls, problem: Problem, weight: Weight, pilot: Pilot, solver: Solver) -> Self:
        """For the problem's regularizer, once it has seen the pilot map.

        A weight that it prescribes always wins. One that it only learns from the pilot replaces
        cross-validation, but yields to any other choice.
        """
        regularizer = informed(problem.regularizer, problem, pilot.unknowns)
        prescribed = problem.regularizer.weight is not None or weight == "cv"
        if prescribed and regularizer.weight is not None:
            weight = regularizer.weight
        return cls(problem, regularizer, weight, pilot, solver)


@dataclass(frozen=True)
class Draft:
    """What one stage hands to the next."""

    fit: Fit
    search: Search | None = None
    faint: bool = False
    """Whether the data hardly tell the map from a flat one, let alone from a similar one."""
    critical: bool = False
    """Whether galaxies may lie inside a critical curve."""
    sheet_swing: Floats | None = None
    unconstrained: Booleans | None = None
    warnings: tuple[str, ...] = ()


Stage: TypeAlias = Callable[[Draft, Task], Draft]


def solve(
    problem: Problem,
    weight: Weight,
    mean_kappa: float | None,
    solver: Solver,
    sheet_prior: float = SHEET_PRIOR,
) -> Solution:
    """Minimise eq. 2.7 from a flat start, by the strategy that suits the data.

    Args:
        problem: The terms, the geometry and a regularizer that is set up.
        weight: η, or the way to choose it. A regularizer's own `weight` wins.
        mean_kappa: The mean κ of the pieces whose sheet no data fix. Default: that which puts
            their emptiest part at 0.
        solver: Takes the Newton steps.
        sheet_prior: The prior's width in `search_sheet`.
    """
    if near_exact_links(problem):
        solver = solver.for_narrow_valleys()
    task = Task.of(problem, weight, Pilot(problem, solver, mean_kappa), solver)
    task = replace(task, mean_kappa=mean_kappa, sheet_prior=sheet_prior)
    draft = first_draft(problem, task)
    for stage in strategy_for(problem):
        draft = stage(draft, task)
    fitted = fitted_sheets(problem, mean_kappa)
    return Solution(
        draft.fit,
        draft.search,
        np.array(solver.history),
        fitted,
        draft.sheet_swing,
        draft.unconstrained,
        warnings=draft.warnings,
    )


def solve_from(fit: Fit, regularizer: Regularizer, weight: Weight, solver: Solver) -> Solution:
    """Refit under another regularizer, which is set up. The grid's mean κ stays where it is.

    The fit's terms must be final. Its mass components, if it has any, are refitted too.
    """
    held = np.zeros(fit.problem.sheets.count, bool)
    problem = fit.problem.replace(regularizer=regularizer, free_sheet=held)
    task = Task.of(problem, weight, Pilot.of_fit(fit), solver)
    draft = first_draft(problem, task)
    solver.forget()
    for stage in (tighten_terms, choose_weight, converge):
        draft = stage(draft, task)
    return Solution(draft.fit, draft.search, np.array(solver.history), held, None)


def strategy_for(problem: Problem) -> tuple[Stage, ...]:
    """The stages of a fit, in order."""
    return NEAR_EXACT_DATA if near_exact_links(problem) else NOISY_DATA


def first_draft(problem: Problem, task: Task) -> Draft:
    """The pilot map under the run's own regularizer, not yet fitted."""
    given = None if isinstance(task.weight, str) else task.weight
    fit = Fit(task.pilot.pose(problem, task.regularizer, given), task.pilot.unknowns, False)
    if task.weight == "evidence":
        require_quadratic(fit)
    return Draft(fit)


def fitted_sheets(problem: Problem, mean_kappa: float | None) -> Booleans:
    """For each piece, whether data fix its sheet.

    Near-exact data do so only together with other data, and yield to a given mean.
    """
    judges = (link for link in noisy_links(problem) if link.term.fixes_sheet or mean_kappa is None)
    return problem.constrained_sheets & problem.pieces_of(judges)


def skip_softest_terms(draft: Draft, task: Task) -> Draft:
    """Tighten the terms once without a fit: the pilot has fitted their softest version."""
    problem, unknowns = draft.fit.problem, draft.fit.unknowns
    problem = problem.tightened(problem.with_best_parameters(unknowns)) or problem
    return replace(draft, fit=Fit(problem, unknowns, False))


def tighten_terms(draft: Draft, task: Task) -> Draft:
    """Fit and tighten the softened terms in turn, since their final form has false minima.

    A weight that is still to be chosen falls for as long as near-exact data are not fitted.
    """

    def fitted(problem: Problem, start: Floats) -> Fit:
        fit = _loose_fit(problem, start, task.solver)
        return _relaxed(fit, task.solver) if isinstance(task.weight, str) else fit

    def fit_tighter(fit: Fit) -> Fit | None:
        tighter = fit.problem.tightened(fit.unknowns)
        return fitted(tighter, fit.unknowns) if tighter else None

    return replace(
        draft, fit=until_final(fitted(draft.fit.problem, draft.fit.unknowns), fit_tighter)
    )


def _loose_fit(problem: Problem, start: Floats, solver: Solver) -> Fit:
    return solver.minimise(problem, problem.with_best_parameters(start), 10 * LOOSE)


def _relaxed(fit: Fit, solver: Solver) -> Fit:
    """At a weight low enough to fit the near-exact data, or below which they fit no better."""
    best, least, idle = fit, np.inf, 0
    while idle < _MOST_IDLE_RELAXATIONS:
        problem, found = fit.problem, misfit(fit.problem, fit.unknowns)
        if found <= 1 or (found <= _INTERIM_MISFIT and problem.tightened(fit.unknowns)):
            return fit
        best, least, idle = (fit, found, 0) if found < _BETTER * least else (best, least, idle + 1)
        fit = _loose_fit(problem.replace(weight=problem.weight / _RELAXATION), fit.unknowns, solver)
    return best


def limit_outskirts(draft: Draft, task: Task) -> Draft:
    """If mass has piled up beyond the data, begin again with a ceiling on κ there."""
    again = _under_ceiling(draft, task, _EARLY_EXCESS)
    return draft if again is None else tighten_terms(again, task)


def release_sheets(draft: Draft, task: Task) -> Draft:
    """Let the data move the sheets that they fix.

    Softened terms could have mistaken a smaller λ for a better fit, so this waits until they are
    final. Pieces with near-exact data stay held for `judge_sheets`.
    """
    problem = draft.fit.problem
    free = problem.constrained_sheets & ~problem.pieces_of(near_exact_links(problem))
    return replace(draft, fit=Fit(problem.replace(free_sheet=free), draft.fit.unknowns, False))


def anneal(draft: Draft, task: Task) -> Draft:
    """Remove the kinks that a moving critical curve has left, which would mislead the folds."""
    return replace(draft, fit=annealed(draft.fit, task.solver))


def choose_weight(draft: Draft, task: Task) -> Draft:
    """Search for the weight, unless it is given."""
    if not isinstance(task.weight, str):
        return draft
    search = SEARCHES[task.weight](draft.fit, task.solver)
    return replace(draft, fit=search.fit, search=search)


def smooth_if_faint(draft: Draft, task: Task) -> Draft:
    """Choose the weight again, with caution, where a prior may have made spikes of the noise."""
    losses = draft.search.losses if draft.search else None
    if losses is None or not (may_grow_spikes(draft.fit) and is_faint(draft.fit, losses)):
        return draft
    problem = task.pilot.pose(draft.fit.problem, task.regularizer)
    search = smoothest_plausible(Fit(problem, task.pilot.unknowns, False), task.solver)
    return replace(draft, fit=search.fit, search=search, faint=True)


def restart_if_critical(draft: Draft, task: Task) -> Draft:
    """Try a second start for a nearly critical lens, which may have stalled in a false minimum."""
    if not may_be_critical(draft.fit.problem, draft.fit.unknowns):
        return draft
    other = refitted_from_outside(draft.fit, task.pilot, task.solver)
    if predicts_better(other, draft.fit, task.solver):
        draft = choose_weight(replace(draft, fit=other), task)
    return replace(draft, critical=True)


def tune_regularizer(draft: Draft, task: Task) -> Draft:
    """Cross-validate the regularizer's alternative settings until one does clearly better."""
    if draft.search is None or task.weight != "cv" or draft.faint:
        return draft
    before, pilot, solver = draft.fit.problem, task.pilot, task.solver
    for alternative in task.regularizer.alternatives():
        problem = pilot.pose(before, alternative)
        ratio = before.weight / pilot.pose(before, before.regularizer).weight
        problem = problem.replace(weight=problem.weight * ratio)
        search = cross_validate(solver.minimise(problem, draft.fit.unknowns, LOOSE), solver)
        if search.best < draft.search.best - _CLEARLY_BETTER:
            return replace(draft, fit=search.fit, search=search)
    return draft


def anneal_if_critical(draft: Draft, task: Task) -> Draft:
    """Anneal only where there may be a critical curve: other fits have no kinks."""
    return anneal(draft, task) if draft.critical else draft


def judge_sheets(draft: Draft, task: Task) -> Draft:
    """Let the noisy data choose the sheet of the pieces that they share with near-exact data."""
    problem = draft.fit.problem
    shared = fitted_sheets(problem, task.mean_kappa) & problem.pieces_of(near_exact_links(problem))
    if not shared.any():
        return draft
    fit, swing = search_sheet(draft.fit, shared, task.solver, task.sheet_prior)
    return replace(draft, fit=fit, sheet_swing=swing)


def converge(draft: Draft, task: Task) -> Draft:
    """Fit to the full tolerance. All earlier fits only led to another, and were loose."""
    return replace(draft, fit=task.solver.minimise(draft.fit.problem, draft.fit.unknowns))


def assume_sheets(draft: Draft, task: Task) -> Draft:
    """Move the sheets that no data fix from where they were held to the assumed level."""
    assumed = ~fitted_sheets(draft.fit.problem, task.mean_kappa)
    if not assumed.any():
        return draft
    return replace(draft, fit=on_assumed_sheet(draft.fit, assumed, task.mean_kappa, task.solver))


def mark_outskirts(draft: Draft, task: Task) -> Draft:
    """Mark the ground beyond the data. Mass may have piled up there since the first look."""
    if (again := _under_ceiling(draft, task)) is not None:
        for stage in NEAR_EXACT_DATA[: NEAR_EXACT_DATA.index(mark_outskirts)]:
            again = stage(again, task)
        draft = again
    unconstrained = Outskirts.of(draft.fit.problem).unconstrained
    if not unconstrained.any():
        return draft
    return replace(draft, unconstrained=unconstrained, warnings=(_UNCONSTRAINED, *draft.warnings))


def _under_ceiling(draft: Draft, task: Task, excess: float = 1.0) -> Draft | None:
    """A new first draft with a ceiling on the outskirts, if this one needs it.

    Once near-exact terms are final, mass can hardly be moved without losing their fit.
    """
    problem, sheets = draft.fit.problem, draft.fit.problem.sheets
    if problem.ceiling:
        return None
    outskirts, given = Outskirts.of(problem), task.mean_kappa
    natural = sheets.with_mean(draft.fit.unknowns, sheets.natural_mean(draft.fit.unknowns))
    if not outskirts.are_too_massive(sheets.kappa @ natural / excess):
        return None
    ceiling = outskirts.ceiling(max(given or 0.0, 0.0))
    fit = first_draft(task.problem.replace(ceiling=ceiling), task).fit
    # The mean is held during the fit, and the pilot's may not fit under the ceiling.
    halfway = float(np.average(ceiling.level, weights=problem.geometry.area)) / 2
    start = sheets.with_mean(fit.unknowns, halfway) if given is None else fit.unknowns
    return Draft(replace(fit, unknowns=start), warnings=(_LIMITED,))


def fix_gauge(draft: Draft, task: Task) -> Draft:
    """Replace the solver's arbitrary tilt of ψ, so that sources and caustics lie where expected."""
    return replace(draft, fit=in_physical_gauge(draft.fit))


NOISY_DATA: tuple[Stage, ...] = (
    skip_softest_terms,
    tighten_terms,
    release_sheets,
    choose_weight,
    smooth_if_faint,
    restart_if_critical,
    tune_regularizer,
    anneal_if_critical,
    converge,
    assume_sheets,
    fix_gauge,
)
"""The strategy for shapes, sizes and counts, which a map only averages."""

NEAR_EXACT_DATA: tuple[Stage, ...] = (
    tighten_terms,
    limit_outskirts,
    release_sheets,
    anneal,
    choose_weight,
    judge_sheets,
    converge,
    assume_sheets,
    mark_outskirts,
    fix_gauge,
)
"""The strategy once any term is near-exact, as multiple images are.

They put the critical curve in place, so it needs no second start. Their held-out scores are too
rough, and too dear, to tell a regularizer's settings apart.
"""
