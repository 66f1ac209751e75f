"""Keeping single galaxies from deciding a halo's parameters.

Next to a cusp or a critical curve, a galaxy's predicted shape or size runs through its range within
a fraction of an arcsecond. The likelihood then has a narrow dip for each such galaxy, and the
curvature in one dip would claim a centre good to 0.2″. So the influence of each is bounded
(Mallows 1975): a galaxy counts less, until its leverage on the components is `_MOST_LEVERAGE`.
"""

import numpy as np

from lensframe.arrays import Floats, Integers
from lensframe.fit.newton.solver import Fit
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.problem import Problem, State
from lensframe.fit.strategy.near_exact import is_near_exact

_MOST_LEVERAGE = 0.1
"""Each parameter then rests on ten galaxies or more, whose sum is nearly Gaussian."""
_FEWEST_SITES = 100
"""Fewer data than this may rightly have large leverages."""
_ITERATIONS = 12


def with_bounded_influence(fit: Fit) -> Problem:
    """The fit's problem, with the galaxies weighted for its present lens."""
    problem, links = fit.problem, list(fit.problem.links)
    bounded = [
        index
        for index, link in enumerate(links)
        if "kappa" in link.term.quantities and not (is_near_exact(link.term) or link.term.coupled)
        if len(link.weights) >= _FEWEST_SITES
    ]
    if not (bounded and len(problem.components.columns)):
        return problem
    for index in bounded:
        links[index] = links[index].with_weights(np.ones(len(links[index].weights)))
    linear = Linearisation(State(problem.replace(links=tuple(links)), fit.unknowns))
    columns = problem.components.columns
    curvature = np.diag(linear.parameter_precision[columns])
    curvature = curvature + sum(term.stand_in.columns[columns] for term in linear.terms)
    for index in bounded:
        weights = np.ones(len(links[index].weights))
        by_site = _weights(*linear.terms[index].component_rows, curvature)
        np.minimum.at(weights, links[index].likelihood.site_group, by_site)
        links[index] = links[index].with_weights(weights)
    return problem.replace(links=tuple(links))


def _weights(changes: Floats, slopes: Floats, curvature: Floats) -> Floats:
    """From J and CJ as (variables, sites, parameters), and the curvature at full weight."""

    def leverages(sites: slice | Integers, matrix: Floats) -> Floats:
        return np.asarray(
            np.sum(changes[:, sites] @ np.linalg.inv(matrix) * slopes[:, sites], (0, 2))
        )

    weights = np.ones(changes.shape[1])
    # Lowering one galaxy raises the leverage of the next, but hardly a thousandfold.
    near = np.flatnonzero(leverages(slice(None), curvature) > _MOST_LEVERAGE / 1000)
    flat = changes[:, near].reshape(-1, len(curvature))
    for _ in range(_ITERATIONS):
        lost = (slopes[:, near] * (1 - weights[near, None])).reshape(flat.shape)
        found = leverages(near, curvature - flat.T @ lost)
        weights[near] = _MOST_LEVERAGE / np.maximum(found, _MOST_LEVERAGE)
    return weights
