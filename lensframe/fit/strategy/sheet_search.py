"""The mass sheet, where near-exact data are in the fit.

Such data pin κ in the core on any sheet, while the sheet still moves the outskirts. A regularizer
then pulls on it however it is normalised. So the map is refitted on a series of trial sheets, and
the likelihood of the other data alone judges them.
"""

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.strategy.near_exact import noisy_links

SHEET_PRIOR = 0.8
"""The width of the prior on κ in the emptiest part, over the map's mean κ above that part.

That κ is about 0, or up to what an isothermal lens leaves there. Set by hand.
"""
# The rest are set by hand too.
_MOST_TRIALS = 12
_TRIALS_PER_WIDTH = 2
_LEAST_DEPTH = 0.05
_HIGHEST_MEAN = 0.9
"""Over the critical κ, where the sheet transformation is singular."""
_CLEAR_RISE = 5.0
"""In log-likelihood: about 3σ beyond the best trial, the scan stops."""
_SLACK = 10.0
"""The factor on the solver's tolerance."""


def search_sheet(
    fit: Fit, pieces: Booleans, solver: Solver, prior: float = SHEET_PRIOR
) -> tuple[Fit, Floats]:
    """A loose fit on the best sheet, and how one standard error of it changes the unknowns.

    It scans the mean κ of these pieces upwards, under a Gaussian prior of width `prior`.
    """
    problem, sheets = fit.problem, fit.problem.sheets
    natural = sheets.natural_mean(fit.unknowns)
    # A wide prior must not make the scan coarse, or start it far below 0.
    step = min(prior, SHEET_PRIOR) / _TRIALS_PER_WIDTH
    spacing = step * np.maximum(natural, _LEAST_DEPTH)
    # One trial lies below 0, since noise lowers the emptiest part of a fitted map.
    floor = natural - spacing

    def on_trial(near: Fit, trial: float) -> Fit:
        mean = np.where(pieces, floor + trial * spacing, sheets.mean @ near.unknowns)
        return solver.minimise(
            problem, problem.with_best_parameters(sheets.with_mean(near.unknowns, mean)), _SLACK
        )

    fits: list[Fit] = []
    costs: list[float] = []
    room = np.min(((_HIGHEST_MEAN * sheets.pivot - floor) / spacing)[pieces])
    for trial in range(int(np.clip(room, 3, _MOST_TRIALS))):
        fits.append(on_trial(fits[-1] if fits else fit, trial))
        costs.append(_noisy_cost(fits[-1]) + ((trial - 1) * step / prior) ** 2 / 2)
        if trial > 1 and costs[-1] > min(costs) + _CLEAR_RISE:
            break

    best, error = minimum_of_scan(np.array(costs))
    below = min(int(best), len(fits) - 2)
    swing = error * (fits[below + 1].unknowns - fits[below].unknowns)
    return on_trial(fits[round(best)], best), swing


def minimum_of_scan(costs: Floats) -> tuple[float, float]:
    """Where a negative log-probability at 0, 1, 2, … is lowest, and the rms distance from there.

    It is a parabola around the lowest value, and linear between the others.
    """
    lowest = int(np.clip(np.argmin(costs), 1, len(costs) - 2))
    near = np.arange(lowest - 1, lowest + 2)
    parabola = np.polynomial.Polynomial.fit(near, costs[near], 2)
    places = np.linspace(0, len(costs) - 1, 4001)
    cost = np.where(
        abs(places - lowest) < 1, parabola(places), np.interp(places, range(len(costs)), costs)
    )
    best = float(places[np.argmin(cost)])
    variance = np.average((places - best) ** 2, weights=np.exp(cost.min() - cost))
    return best, float(np.sqrt(variance))


def _noisy_cost(fit: Fit) -> float:
    cost = 0.0
    for link in noisy_links(fit.problem):
        cost += float(link.site_weights @ link.likelihood.nll(link.values(fit.unknowns)))
        cost += link.likelihood.parameters.prior(fit.unknowns[link.own])
    return cost
