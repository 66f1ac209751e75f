"""Samples of a faint halo's parameters, whose likelihood is far from Gaussian.

The signal is linear in a power of the mass, not in its logarithm. So the data rule out a faint
halo of thrice the mass far more firmly than one of a third, which no curvature can tell.

The halo's strength is therefore held on each side of the fit, and all else is fitted again: the
profile likelihood. Where the cost has risen by r²/2, the parameters are r standard deviations out.
A Gaussian sample that is z of them out in the strength is moved onto the line from the fit to that
point, at z/r of the way. The 68% interval is then that of the likelihood ratio.
"""

from dataclasses import replace

import numpy as np

from lensframe.arrays import Floats
from lensframe.fit.hybrid.strength import fitted_strengths
from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.objective.problem import State

_FAINT = 0.25
"""The relative error of a halo's deflection. Below it, on mocks of ground- and space-based data,
the ends of the interval would move by under a tenth of a standard deviation."""
_REACH = 1.2
"""In standard deviations: a little beyond the interval's ends, which suits the tails better."""
_SLACK = 10.0
"""The factor on the solver's tolerance."""
_MOST_STRETCH = 3.0
"""A larger change of an error means that the refit has found another minimum."""


def skewed_parameters(fit: Fit, draws: Floats, solver: Solver) -> Floats:
    """(samples, parameters): those of Gaussian draws of all unknowns, bent to the likelihood."""
    first = fit.problem.psi_count
    drawn = draws[:, first:].copy()
    faint = [(s.place, s.along) for s in fitted_strengths(fit, solver) if s.error > _FAINT]
    if not faint:
        return drawn
    # The galaxies' weights were renewed after the last fit.
    least = State(fit.problem, solver.minimise(fit.problem, fit.unknowns, _SLACK).unknowns)
    for index, along in faint:
        z = (draws[:, index] - fit.unknowns[index]) / along[index]
        for side in (-1, 1):
            if (line := _profile(least, index, side * _REACH * along, solver)) is not None:
                drawn += np.outer(np.maximum(side * z, 0), (line - side * along)[first:])
    return drawn


def _profile(least: State, index: int, change: Floats, solver: Solver) -> Floats | None:
    """How the unknowns change for each true standard deviation that way. None: as a Gaussian's."""
    problem, start = least.problem, least.unknowns + change
    known, place = problem.parameters, index - problem.psi_count
    start[problem.psi_count :] = np.clip(start[problem.psi_count :], known.low, known.high)
    low, high = known.low.copy(), known.high.copy()
    low[place] = high[place] = start[index]
    held = problem.replace(parameters=replace(known, low=low, high=high))
    refit = solver.minimise(held, start, _SLACK)
    deviations = np.sqrt(2 * max(least.rise_to(State(problem, refit.unknowns)), 0))
    if not (refit.converged and 1 / _MOST_STRETCH < deviations / _REACH < _MOST_STRETCH):
        return None
    return np.asarray((refit.unknowns - least.unknowns) / deviations)
