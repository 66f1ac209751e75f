"""The mass sheet, where no data fix it."""

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.objective.problem import State

# These are set by hand; the tolerances lie far below any statistical error.
_SCALE_TOLERANCE = 1e-3
"""On λ of eq. 2.6."""
_SAME_LIKELIHOOD = 1e-4
_MOST_ROUNDS = 20
"""A few suffice, unless a ceiling on the outskirts moves mass into the emptiest part."""
_SECANT_FACTORS = (0.5, 3.0)


def on_assumed_sheet(fit: Fit, assumed: Booleans, mean_kappa: float | None, solver: Solver) -> Fit:
    """Move the `assumed` pieces to this mean κ, or else their emptiest part to κ = 0 (eq. 2.6).

    With several source redshifts the transformation is not exact, so the map is fitted again and
    moved again until it stays.
    """
    problem, sheets = fit.problem, fit.problem.sheets
    last: tuple[Floats, Floats] | None = None
    for _ in range(_MOST_ROUNDS):
        mean = sheets.natural_mean(fit.unknowns) if mean_kappa is None else mean_kappa
        scale = np.where(assumed, sheets.scale_to(fit.unknowns, mean), 1.0)
        moved = sheets.transformed(fit.unknowns, scale)
        if np.abs(scale - 1).max() < _SCALE_TOLERANCE or _same_likelihood(fit, moved):
            return Fit(problem, moved, fit.converged)
        if problem.ceiling and mean_kappa is None:
            here = sheets.mean @ fit.unknowns
            shift = (mean - here) * assumed
            moved = sheets.with_mean(fit.unknowns, here + shift * _secant_factor(here, shift, last))
            last = here, shift
        fit = solver.minimise(problem, problem.with_best_parameters(moved))
    return Fit(problem, fit.unknowns, False)


def _secant_factor(mean: Floats, shift: Floats, last: tuple[Floats, Floats] | None) -> Floats:
    """How much further to move, since each fit under a ceiling undoes a part of the move."""
    if last is None:
        return np.ones(len(mean))
    change = last[1] - shift
    factor = np.divide(mean - last[0], change, out=np.ones(len(mean)), where=change != 0)
    return np.clip(factor, *_SECANT_FACTORS)


def _same_likelihood(fit: Fit, unknowns: Floats) -> bool:
    change = State(fit.problem, unknowns).nll - State(fit.problem, fit.unknowns).nll
    return bool(abs(change) < _SAME_LIKELIHOOD)
