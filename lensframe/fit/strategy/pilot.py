"""A quick, smooth first map. It gives the start, the working sheet and a first weight."""

from typing import Self

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.regularizer import Regularizer
from lensframe.fit.newton.solver import Fit, Solver, feasible
from lensframe.fit.objective.problem import Problem
from lensframe.fit.strategy.near_exact import misfit
from lensframe.fit.strategy.smoothness import smoothly

# All of these are set by hand. Levels of κ are in units of the critical κ of a typical source.
_START_MEAN = 0.15
_ROUGH = 1e3
"""The tolerance in χ²: a step or two suffice for a start."""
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
        unknowns = _smooth_map(problem, solver, _ROUGH)
        self._measure(problem, unknowns)
        natural = problem.sheets.natural_mean(unknowns)
        self.unknowns = problem.sheets.with_mean(unknowns, natural if mean is None else mean)

    @classmethod
    def of_fit(cls, fit: Fit) -> Self:
        """With a finished fit in the pilot map's place, on the sheet that it has."""
        pilot = cls.__new__(cls)
        pilot._measure(fit.problem, fit.unknowns)
        pilot.unknowns = fit.unknowns
        return pilot

    def _measure(self, problem: Problem, unknowns: Floats) -> None:
        sheets = problem.sheets
        self._plain = smoothly(problem, _START_MEAN * sheets.pivot)
        depth = max(float(sheets.natural_mean(unknowns).max()), 0.0)
        self.depth = depth + _LEAST_DEPTH * sheets.pivot
        """How far the emptiest part lies below the mean, when it is itself at κ = 0."""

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


def _smooth_map(problem: Problem, solver: Solver, tolerance: float) -> Floats:
    """Softened near-exact terms show the lens's full depth only as they tighten."""
    sheets = problem.sheets
    start = _START_MEAN * sheets.pivot
    unknowns, depth = problem.flat(start), 0.0
    stage: Problem | None = smoothly(problem, start)
    while stage is not None:
        slack = tolerance / solver.tolerance
        unknowns = solver.minimise(stage, stage.with_best_parameters(unknowns), slack).unknowns
        before, depth = depth, sheets.natural_mean(unknowns).max()
        settled = misfit(stage, unknowns) == 0 or depth < _SETTLED * before
        stage = None if settled else stage.tightened(unknowns)
    return unknowns
