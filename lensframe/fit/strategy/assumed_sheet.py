"""The mass sheet, where no data fix it."""

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.objective.problem import State

# These are set by hand; the tolerances lie far below any statistical error.
_SCALE_TOLERANCE = 1e-3
"""On λ of eq. 2.6."""
_SAME_LIKELIHOOD = 1e-4
_MOST_ROUNDS = 12
_LEVEL_UNDER_CEILING = 0.03
"""In κ. A ceiling on the outskirts holds the emptiest part about this near to 0 by itself, and a
new fit would undo most of any further move."""


def on_assumed_sheet(fit: Fit, assumed: Booleans, mean_kappa: float | None, solver: Solver) -> Fit:
    """Move the `assumed` pieces to this mean κ, or else their emptiest part to κ = 0 (eq. 2.6).

    With several source redshifts the transformation is not exact, so the map is fitted again and
    moved again until it stays.
    """
    problem, sheets = fit.problem, fit.problem.sheets
    for _ in range(_MOST_ROUNDS):
        if problem.ceiling and mean_kappa is None and _is_level(fit, assumed):
            return fit
        mean = sheets.natural_mean(fit.unknowns) if mean_kappa is None else mean_kappa
        scale = np.where(assumed, sheets.scale_to(fit.unknowns, mean), 1.0)
        moved = sheets.transformed(fit.unknowns, scale)
        if np.abs(scale - 1).max() < _SCALE_TOLERANCE or _same_likelihood(fit, moved):
            return Fit(problem, moved, fit.converged)
        fit = solver.minimise(problem, problem.with_best_parameters(moved))
    return Fit(problem, fit.unknowns, False)


def _is_level(fit: Fit, assumed: Booleans) -> bool:
    return bool(
        abs(fit.problem.sheets.emptiest(fit.unknowns)[assumed]).max() < _LEVEL_UNDER_CEILING
    )


def _same_likelihood(fit: Fit, unknowns: Floats) -> bool:
    change = State(fit.problem, unknowns).nll - State(fit.problem, fit.unknowns).nll
    return bool(abs(change) < _SAME_LIKELIHOOD)
