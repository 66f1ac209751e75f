"""One whole fit: start, softening, weight, mass sheet and gauge."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.contracts.regularizer import Regularizer
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.objective.problem import Problem, State
from lensframe.fit.strategy.critical_start import annealed, guided_start, may_be_critical
from lensframe.fit.strategy.crossvalidation import held_out_losses
from lensframe.fit.strategy.near_exact import misfit, near_exact_links, noisy_links
from lensframe.fit.strategy.pilot import Pilot
from lensframe.fit.strategy.sheet_search import search_sheet
from lensframe.fit.strategy.weights import Search, cross_validate, match_discrepancy

Weight: TypeAlias = float | Literal["cv", "discrepancy"]

_SHEET_TOLERANCE = 1e-3
_MOST_SHEET_ROUNDS = 8
_CLEARLY_BETTER = 0.5
_MOST_STAGES = 60
_INTERIM_MISFIT = 10.0


@dataclass(frozen=True)
class Solution:
    fit: Fit
    search: Search | None
    history: Floats
    """The squared Newton decrement of every step."""
    fitted_sheets: Booleans
    """For each piece, whether data fix its sheet."""
    sheet_swing: Floats | None
    """Where a search chose the sheet: the change of κ under its error."""


def solve(problem: Problem, weight: Weight, mean_kappa: float | None, solver: Solver) -> Solution:
    regularizer = problem.regularizer
    weight = weight if regularizer.weight is None else regularizer.weight
    constrained = problem.constrained_sheets
    pilot = Pilot(problem, solver, mean_kappa)
    problem = pilot.pose(problem, regularizer, None if isinstance(weight, str) else weight)
    if not near_exact_links(problem):  # the pilot was their first stage
        problem = problem.tightened(problem.with_best_parameters(pilot.unknowns)) or problem
    fit = _through_stages(problem, pilot.unknowns, solver, isinstance(weight, str))
    # Only now: softened terms may mistake a smaller λ for a better fit.
    strict = problem.pieces_of(near_exact_links(problem))
    fit = Fit(fit.problem.replace(free_sheet=constrained & ~strict), fit.unknowns, False)
    if strict.any():
        fit = annealed(fit, solver)
    search = _search(fit, weight, solver)
    fit = search.fit if search else fit
    critical = not strict.any() and may_be_critical(fit.problem, fit.unknowns)
    if critical:
        start = guided_start(fit.problem, fit.unknowns, pilot, solver)
        other = solver.minimise(_with_room_for(start, fit.problem), start, LOOSE)
        if _predicts_better(other, fit, solver):
            fit, search = other, _search(other, weight, solver)
    # The scores of near-exact data are too rough, and too dear, to tell offsets apart.
    if search and weight == "cv" and not strict.any():
        search = _best_setting(search, regularizer, pilot, solver)
    fit = search.fit if search else fit
    if critical:
        fit = annealed(fit, solver)

    # Near-exact data fix the sheet only together with other data, and yield to a given mean.
    soft = noisy_links(problem)
    constrained &= problem.pieces_of(
        link for link in soft if link.term.fixes_sheet or mean_kappa is None
    )
    swing = None
    if np.any(constrained & strict):
        fit, swing = search_sheet(fit, constrained & strict, solver)
    fit = solver.minimise(fit.problem, fit.unknowns)
    if not constrained.all():
        fit = _on_assumed_sheet(fit, ~constrained, mean_kappa, solver)
    return Solution(_in_physical_gauge(fit), search, np.array(solver.history), constrained, swing)


def _through_stages(problem: Problem, start: Floats, solver: Solver, may_relax: bool) -> Fit:
    """Tighten the softened terms step by step, lowering the weight for those that must fit."""
    for _ in range(_MOST_STAGES):
        fit = solver.minimise(problem, problem.with_best_parameters(start), 10 * LOOSE)
        start = fit.unknowns
        tighter = problem.tightened(start)
        if may_relax and misfit(problem, start) > (_INTERIM_MISFIT if tighter else 1):
            problem = problem.replace(weight=problem.weight / 3)
        elif tighter is None:
            return fit
        else:
            problem = tighter
    raise RuntimeError(f"A term's tightened() did not return None in {_MOST_STAGES} stages.")


def _search(fit: Fit, weight: Weight, solver: Solver) -> Search | None:
    if not isinstance(weight, str):
        return None
    return (cross_validate if weight == "cv" else match_discrepancy)(fit, solver)


def _with_room_for(unknowns: Floats, problem: Problem) -> Problem:
    """On a working sheet where this map is positive. Flattening it would undo its criticality."""
    pivot, mean = problem.sheets.pivot, problem.working_mean
    lowest, wanted = problem.shape_kappa(unknowns).min(), 0.1 * mean
    if lowest >= wanted or not problem.regularizer.needs_positive:
        return problem
    return problem.replace(
        working_mean=pivot - (pivot - mean) * (pivot - wanted) / (pivot - lowest)
    )


def _predicts_better(one: Fit, other: Fit, solver: Solver) -> bool:
    """Two minima can cost the same, and yet a false one predicts galaxies far worse."""
    losses = []
    for fit in (other, one):
        solver.forget()
        losses.append(held_out_losses(fit, solver).sum())
    return bool(losses[1] < losses[0])


def _best_setting(best: Search, regularizer: Regularizer, pilot: Pilot, solver: Solver) -> Search:
    """Cross-validate the regularizer's alternatives until one does better."""
    for alternative in regularizer.alternatives():
        before = best.fit.problem
        problem = pilot.pose(before, alternative)
        ratio = before.weight / pilot.pose(before, before.regularizer).weight
        problem = problem.replace(weight=problem.weight * ratio)
        search = cross_validate(solver.minimise(problem, best.fit.unknowns, LOOSE), solver)
        if search.best < best.best - _CLEARLY_BETTER:
            return search
    return best


def _on_assumed_sheet(fit: Fit, assumed: Booleans, mean_kappa: float | None, solver: Solver) -> Fit:
    """Move the sheets that no term fixes. With several redshifts that needs a new fit."""
    problem, sheets = fit.problem, fit.problem.sheets
    for _ in range(_MOST_SHEET_ROUNDS):
        mean = sheets.natural_mean(fit.unknowns) if mean_kappa is None else mean_kappa
        scale = np.where(assumed, sheets.scale_to(fit.unknowns, mean), 1.0)
        moved = sheets.transformed(fit.unknowns, scale)
        if np.abs(scale - 1).max() < _SHEET_TOLERANCE or _same_likelihood(fit, moved):
            return Fit(problem, moved, fit.converged)
        fit = solver.minimise(problem, problem.with_best_parameters(moved))
    return Fit(problem, fit.unknowns, False)


def _same_likelihood(fit: Fit, unknowns: Floats) -> bool:
    return abs(State(fit.problem, unknowns).nll - State(fit.problem, fit.unknowns).nll) < 1e-4


def _in_physical_gauge(fit: Fit) -> Fit:
    """Tilt ψ so that α at each piece's peak is what the piece's own mass would cause."""
    problem, geometry = fit.problem, fit.problem.geometry
    unknowns = fit.unknowns.copy()
    psi, kappa = unknowns[: problem.psi_count], problem.sheets.kappa @ unknowns
    place = geometry.x + 1j * geometry.y
    for piece in range(problem.sheets.count):
        nodes = np.flatnonzero(geometry.piece == piece)
        peak = nodes[np.argmax(kappa[nodes])]
        nodes = nodes[nodes != peak]
        wanted = (
            np.sum((kappa * geometry.area)[nodes] / np.conj(place[peak] - place[nodes])) / np.pi
        )
        x, y = geometry.x[[peak]], geometry.y[[peak]]
        level, *slope = ((geometry.operator(q, x, y) @ psi)[0] for q in ("psi", "alpha1", "alpha2"))
        tilt = wanted - complex(*slope)
        plane = tilt.real * (geometry.psi_x - x) + tilt.imag * (geometry.psi_y - y) - level
        psi += plane * (geometry.psi_piece == piece)
    return Fit(problem, problem.with_best_parameters(unknowns), fit.converged)
