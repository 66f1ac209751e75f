"""The mass sheet, where near-exact data are in the fit.

Such data pin κ in the core on any sheet, while the sheet still moves the outskirts. A regularizer
then pulls on it however it is normalised. So the map is refitted on a ladder of sheets, and the
likelihood of the other data alone judges them.
"""

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.strategy.near_exact import noisy_links

_MOST_RUNGS = 12
# The prior on κ in the emptiest part: about 0, or up to what an isothermal lens leaves there.
_PRIOR_IN_DEPTHS = 0.8
_RUNGS_PER_WIDTH = 2
_LEAST_DEPTH = 0.05
_CLEAR_RISE = 5.0
_SLACK = 10.0


def search_sheet(fit: Fit, pieces: Booleans, solver: Solver) -> tuple[Fit, Floats]:
    """A loose fit on the best sheet, and the change of κ under one standard error of it."""
    problem, sheets = fit.problem, fit.problem.sheets
    natural = sheets.natural_mean(fit.unknowns)
    spacing = _PRIOR_IN_DEPTHS * np.maximum(natural, _LEAST_DEPTH) / _RUNGS_PER_WIDTH
    # One rung of room below 0, since noise lowers the emptiest part of a fitted map.
    floor = natural - spacing

    def on_rung(near: Fit, rung: float) -> Fit:
        mean = np.where(pieces, floor + rung * spacing, sheets.mean @ near.unknowns)
        return solver.minimise(
            problem, problem.with_best_parameters(sheets.with_mean(near.unknowns, mean)), _SLACK
        )

    fits: list[Fit] = []
    costs: list[float] = []
    room = np.min(((0.9 * sheets.pivot - floor) / spacing)[pieces])
    for rung in range(int(np.clip(room, 3, _MOST_RUNGS))):
        fits.append(on_rung(fits[-1] if fits else fit, rung))
        costs.append(_soft_cost(fits[-1]) + ((rung - 1) / _RUNGS_PER_WIDTH) ** 2 / 2)
        if rung > 1 and costs[-1] > min(costs) + _CLEAR_RISE:
            break

    lowest = int(np.clip(np.argmin(costs), 1, len(costs) - 2))
    near = np.arange(lowest - 1, lowest + 2)
    parabola = np.polynomial.Polynomial.fit(near, np.array(costs)[near], 2)
    rungs = np.linspace(0, len(costs) - 1, 4001)
    cost = np.where(
        abs(rungs - lowest) < 1, parabola(rungs), np.interp(rungs, range(len(costs)), costs)
    )
    probability = np.exp(cost.min() - cost)
    best = float(rungs[np.argmin(cost)])
    error = float(np.sqrt(np.average((rungs - best) ** 2, weights=probability)))
    below = min(int(best), len(fits) - 2)
    swing = error * (sheets.kappa @ (fits[below + 1].unknowns - fits[below].unknowns))
    return on_rung(fits[round(best)], best), swing


def _soft_cost(fit: Fit) -> float:
    cost = 0.0
    for link in noisy_links(fit.problem):
        cost += float(link.site_weights @ link.likelihood.nll(link.values(fit.unknowns)))
        cost += link.likelihood.parameters.prior(fit.unknowns[link.own])
    return cost
