"""The weight of a prior that favours peaks, where the data hardly show a lens.

Such a prior turns the highest peaks of the noise into spikes. A fold's fit starts from those
spikes, so cross-validation is too kind to them and its score is erratic. On a clear lens that
moves the weight little. On a faint one the lowest score can belong to a map worse than a flat one.
"""

import numpy as np

from lensframe.arrays import Floats
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.objective.problem import State
from lensframe.fit.strategy.crossvalidation import excess_loss, held_out_losses
from lensframe.fit.strategy.weights import Search

_DETECTION = 5.0
"""In standard errors: the customary threshold of a detection."""
_FACTORS = 3.0 ** np.arange(6, 0, -1)
"""On the pilot's weight. On mock clusters of 3 × 10¹⁴ M☉ behind 12 galaxies per arcmin², the first
gives a nearly flat map, and the last one that is always too rough."""


def may_grow_spikes(fit: Fit) -> bool:
    """Whether the prior is fixed and may not be convex: its Hessian is not its `curvature`."""
    state = State(fit.problem, fit.unknowns)
    if state.regularizer is not fit.problem.regularizer or state.has_quadratic_prior:
        return False
    return state.regularizer.response(state.kappa, state.kappa[:, None]) is not None


def is_faint(fit: Fit, losses: Floats) -> bool:
    """Whether these held-out losses fail to beat a flat map's clearly."""
    problem = fit.problem
    flat = problem.sheets.with_mean(problem.flat(0), problem.sheets.mean @ fit.unknowns)
    flat = problem.with_best_parameters(flat)
    blank = np.concatenate([link.term.nll(link.lensing(flat)) for link in problem.links])
    gain, error = excess_loss(blank, losses)
    return gain < _DETECTION * error


def smoothest_plausible(start: Fit, solver: Solver) -> Search:
    """The largest weight whose held-out loss is within one standard error of the least.

    That is the rule of Breiman et al. (1984). The fits run from smooth to rough, from this start
    and down to about its weight, so that none inherits a spike.
    """
    fit, fits, losses = start, [], []
    solver.forget()
    for factor in _FACTORS:
        problem = start.problem.replace(weight=factor * start.problem.weight)
        fit = solver.minimise(problem, fit.unknowns, LOOSE)
        fits.append(fit)
        losses.append(held_out_losses(fit, solver))
    scores = np.sum(losses, axis=1)
    least = losses[np.argmin(scores)]
    chosen = next(i for i, each in enumerate(losses) if np.less_equal(*excess_loss(each, least)))
    weights = _FACTORS * start.problem.weight
    return Search(
        fits[chosen], weights[::-1], scores[::-1], float(scores[chosen]), losses=losses[chosen]
    )
