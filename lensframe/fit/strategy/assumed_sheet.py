"""The mass sheet, where no data fix it."""

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.objective.problem import State

# These are set by hand, far below any statistical error.
_SCALE_TOLERANCE = 1e-3
"""On λ of eq. 2.6."""
_SAME_LIKELIHOOD = 1e-4
_MOST_ROUNDS = 20
"""A few suffice, unless a ceiling on the outskirts moves mass into the emptiest part."""


def on_assumed_sheet(fit: Fit, assumed: Booleans, mean_kappa: float | None, solver: Solver) -> Fit:
    """Move the `assumed` pieces to this mean κ, or else their emptiest part to κ = 0 (eq. 2.6).

    With several source redshifts the transformation is not exact, so the map is fitted again and
    moved again until it stays.
    """
    problem, sheets = fit.problem, fit.problem.sheets
    for _ in range(_MOST_ROUNDS):
        mean = sheets.natural_mean(fit.unknowns) if mean_kappa is None else mean_kappa
        scale = np.where(assumed, sheets.scale_to(fit.unknowns, mean), 1.0)
        moved = sheets.transformed(fit.unknowns, scale)
        if np.abs(scale - 1).max() < _SCALE_TOLERANCE or _same_likelihood(fit, moved):
            return Fit(problem, moved, fit.converged)
        fit = solver.minimise(problem, problem.with_best_parameters(moved))
    return Fit(problem, fit.unknowns, False)


def _same_likelihood(fit: Fit, unknowns: Floats) -> bool:
    change = State(fit.problem, unknowns).nll - State(fit.problem, fit.unknowns).nll
    return bool(abs(change) < _SAME_LIKELIHOOD)
