"""A quick, smooth first map. It gives the start, the working sheet and a first weight."""

from typing import Self

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.regularizer import Regularizer
from lensframe.fit.newton.solver import Fit, Solver, feasible
from lensframe.fit.objective.problem import Problem
from lensframe.fit.strategy.near_exact import misfit, near_exact_links
from lensframe.fit.strategy.smoothness import smoothly

# All of these are set by hand. Levels of κ are in units of the critical κ of a typical source.
_START_MEAN = 0.15
_ROUGH = 1e3
"""The tolerance in χ²: a step or two suffice for a start."""
_CAREFUL = 1.0
"""The tolerance of the fit that checks them."""
_OTHER_DEPTH = 1.25
"""As a ratio of depths. On MACS J1149 it is above 1.5; with all redshifts known, about 1."""
_SETTLED = 1.05
"""The depth has settled once a tightening raises it by less than this factor."""
_LEAST_DEPTH = 0.01
"""Keeps the working mean of a blank field above 0."""
_HIGHEST_WORKING_MEAN = 0.7
"""The sheet transformation is singular at 1."""
_PROBE_SMOOTHING = 2
"""In cells."""


class Pilot:
    """A fit under a fixed gradient prior, with every sheet held.

    `unknowns` is that map with the given `mean` κ, or else with its emptiest part at κ = 0.
    """

    def __init__(self, problem: Problem, solver: Solver, mean: float | None = None) -> None:
        self._plain = smoothly(problem, _START_MEAN * problem.sheets.pivot)
        start = self._plain.flat(self._plain.working_mean)
        fit = _until_depth_settles(self._plain, start, solver, _ROUGH)
        unknowns = (_checked(fit, solver) if near_exact_links(problem) else fit).unknowns
        self.depth = _depth(problem, unknowns)
        """How far the emptiest part lies below the mean, when it is itself at κ = 0."""
        natural = problem.sheets.natural_mean(unknowns)
        self.unknowns = problem.sheets.with_mean(unknowns, natural if mean is None else mean)

    @classmethod
    def of_fit(cls, fit: Fit) -> Self:
        """With a finished fit in the pilot map's place, on the sheet that it has."""
        pilot = cls.__new__(cls)
        pilot._plain = smoothly(fit.problem, _START_MEAN * fit.problem.sheets.pivot)
        pilot.depth, pilot.unknowns = _depth(fit.problem, fit.unknowns), fit.unknowns
        return pilot

    def pose(
        self, problem: Problem, regularizer: Regularizer, weight: float | None = None
    ) -> Problem:
        """The problem under this regularizer. By default it smooths about as much as the pilot."""
        pivot = problem.sheets.pivot
        mean = min(regularizer.working_mean(self.depth), _HIGHEST_WORKING_MEAN * pivot)
        problem = problem.replace(regularizer=regularizer, working_mean=mean, weight=1.0)
        if weight is not None:
            return problem.replace(weight=weight)
        geometry = problem.geometry
        kappa = problem.shape_kappa(feasible(problem, self.unknowns))
        kappa = geometry.smooth(kappa, _PROBE_SMOOTHING)
        # The bowl keeps the probe from vanishing on a blank map.
        bowl = (geometry.x - geometry.x.mean()) ** 2 + (geometry.y - geometry.y.mean()) ** 2
        probe = kappa - mean + 1e-6 * bowl / geometry.area.sum()
        level = np.maximum(kappa, mean)  # a logarithm's stiffness near 0 says nothing of the peaks
        curvature = probe @ (regularizer.updated(level).curvature(level) @ probe)
        wanted = 2 * self._plain.strength * self._plain.regularizer.value(probe)
        return problem.replace(
            weight=float(wanted / curvature / problem.strength) if curvature > 0 else 1.0
        )


def _depth(problem: Problem, unknowns: Floats) -> float:
    sheets = problem.sheets
    return max(float(sheets.natural_mean(unknowns).max()), 0.0) + _LEAST_DEPTH * sheets.pivot


def _until_depth_settles(problem: Problem, start: Floats, solver: Solver, tolerance: float) -> Fit:
    """Softened near-exact terms show the lens's full depth only as they tighten."""
    depth = 0.0
    while True:
        fit = solver.minimise(
            problem, problem.with_best_parameters(start), tolerance / solver.tolerance
        )
        start = fit.unknowns
        before, depth = depth, problem.sheets.natural_mean(start).max()
        settled = misfit(problem, start) == 0 or depth < _SETTLED * before
        if settled or (tighter := problem.tightened(start)) is None:
            return fit
        problem = tighter


def _checked(rough: Fit, solver: Solver) -> Fit:
    """The rough fit, unless a careful one finds quite another depth.

    Unknown redshifts can cut a rough fit's one step short, so that the depth only seems settled.
    """
    problem = rough.problem
    careful = solver.minimise(problem, rough.unknowns, _CAREFUL / solver.tolerance).unknowns
    ratio = _depth(problem, careful) / _depth(problem, rough.unknowns)
    if 1 / _OTHER_DEPTH < ratio < _OTHER_DEPTH:
        return rough
    return _until_depth_settles(problem, careful, solver, _CAREFUL)
