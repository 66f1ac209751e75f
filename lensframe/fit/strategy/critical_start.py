"""Ways out of false minima, chiefly a start on the right side of the critical curve.

Galaxies cannot tell g from 1/g*. A map that grows from a flat start explains those inside a
critical curve as if they lay outside, and stays in that false minimum. So the core's data are set
aside, the outskirts say how much mass it holds, and the data return from the outside in.
"""

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.regularizer import Regularizer
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.objective.problem import Problem, State
from lensframe.fit.strategy.pilot import Pilot

_NEARLY_CRITICAL = 0.9
"""In κ + |γ|. Set by hand, below 1 because a map that has stalled is too flat."""
_SET_ASIDE = (0.65, 0.85, np.inf)
"""Levels of κ + |γ| above which data are left out, in turn. Set by hand."""
_GUIDE_WEIGHT = 0.04
"""The guide's weight over the pilot's: a compact core must be able to rise. Set by hand."""
_LOWEST_KAPPA = 0.1
"""On the working sheet of the second start, over the mean. Set by hand, to stay clear of 0."""
_ANNEALING = (10.0, 3.0, 1.0)
"""Factors on the weight. Set by hand, about one step of the weight's search apart."""
_MOST_ANNEALINGS = 3
_CLEAR_GAIN = 5.0
"""In log-likelihood. Less can come from the path alone, under a moving prior. Set by hand."""


class _Guide(Regularizer):
    """A thin plate in ln κ, which carries the outer slope on into the core."""

    needs_positive = True
    headroom = 1.3  # that of `entropy`

    def setup(self, geometry: Geometry) -> None:
        second = geometry.differences(2)
        self._matrix = (second.T @ second).tocsr()

    def value(self, kappa: Floats) -> float:
        return float(np.log(kappa) @ (self._matrix @ np.log(kappa))) / 2

    def gradient(self, kappa: Floats) -> Floats:
        return np.asarray(self._matrix @ np.log(kappa) / kappa)

    def curvature(self, kappa: Floats) -> Sparse:
        return sparse.diags_array(1 / kappa) @ self._matrix @ sparse.diags_array(1 / kappa)

    def response(self, kappa: Floats, steps: Floats) -> None:
        """The curvature is near enough for a start."""


def _kappa_plus_shear(problem: Problem, unknowns: Floats) -> Floats:
    """κ + |γ| at the nodes, for a typical source and with the emptiest part at κ = 0.

    It is 1 on the tangential critical curve.
    """
    sheets = problem.sheets
    psi = sheets.with_mean(unknowns, sheets.natural_mean(unknowns))[: problem.psi_count]
    kappa, one, two = (
        problem.geometry.node_operator(q) @ psi for q in ("kappa", "gamma1", "gamma2")
    )
    return np.asarray((kappa + np.hypot(one, two)) / sheets.pivot)


def may_be_critical(problem: Problem, unknowns: Floats) -> bool:
    """Whether κ + |γ| comes near 1 anywhere, for a typical source."""
    return bool(_kappa_plus_shear(problem, unknowns).max() > _NEARLY_CRITICAL)


def refitted_from_outside(fit: Fit, pilot: Pilot, solver: Solver) -> Fit:
    """A loose fit of the same problem from the guided start."""
    start = guided_start(fit.problem, fit.unknowns, pilot, solver)
    return solver.minimise(_with_room_for(start, fit.problem), start, LOOSE)


def _with_room_for(unknowns: Floats, problem: Problem) -> Problem:
    """On a working sheet where this map is positive. Flattening it would undo its criticality."""
    pivot, mean = problem.sheets.pivot, problem.working_mean
    lowest, wanted = problem.shape_kappa(unknowns).min(), _LOWEST_KAPPA * mean
    if lowest >= wanted or not problem.regularizer.needs_positive:
        return problem
    return problem.replace(
        working_mean=pivot - (pivot - mean) * (pivot - wanted) / (pivot - lowest)
    )


def guided_start(problem: Problem, unknowns: Floats, pilot: Pilot, solver: Solver) -> Floats:
    """The unknowns after fits under the guide that take back the core's data level by level."""
    guide = _Guide()
    guide.setup(problem.geometry)
    problem = pilot.pose(problem, guide)
    problem = problem.replace(weight=problem.weight * _GUIDE_WEIGHT)
    for level in _SET_ASIDE:
        strength, links = _kappa_plus_shear(problem, unknowns), []
        for link in problem.links:
            within = problem.geometry.interpolation(link.term.x, link.term.y) @ strength > level
            links.append(
                link.with_weights(link.weights * (np.bincount(link.likelihood.group, within) == 0))
            )
        unknowns = solver.minimise(
            problem.replace(links=tuple(links)), unknowns, 10 * LOOSE
        ).unknowns
    return unknowns


def annealed(fit: Fit, solver: Solver) -> Fit:
    """Stiffen the map and release it, for as long as that leads to a lower minimum.

    A critical curve that moves into place leaves kinks around the galaxies that it catches on the
    wrong side. A larger weight smooths those away.
    """
    problem = fit.problem
    for _ in range(_MOST_ANNEALINGS):
        other = fit
        for factor in _ANNEALING:
            stiffer = problem.replace(weight=factor * problem.weight)
            other = solver.minimise(stiffer, other.unknowns, 10 * LOOSE)
        if State(problem, fit.unknowns).rise_to(State(problem, other.unknowns)) > -_CLEAR_GAIN:
            break
        fit = other
    return fit
