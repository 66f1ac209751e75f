"""A quick, smooth first map. It gives the start, the working sheet and a first weight."""

import numpy as np

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.regularizer import Regularizer
from lensframe.numerics.problem import Problem
from lensframe.numerics.solver import Solver, feasible

# The prior ½ STIFFNESS ∫|∇κ|² leaves a noise of a few hundredths in κ at any galaxy density.
STIFFNESS = 300.0
_START_MEAN = 0.15
_ROUGH = 1e3
"""The tolerance in χ²."""
_LEAST_DEPTH = 0.01
_HIGHEST_WORKING_MEAN = 0.7


class _Smoothness(Regularizer):
    def setup(self, geometry: Geometry) -> None:
        first = geometry.differences(1)
        self._matrix = (first.T @ first).tocsr()

    def value(self, kappa: Floats) -> float:
        return float(kappa @ self.gradient(kappa)) / 2

    def gradient(self, kappa: Floats) -> Floats:
        return np.asarray(self._matrix @ kappa)

    def curvature(self, kappa: Floats) -> Sparse:
        return self._matrix


class Pilot:
    def __init__(self, problem: Problem, solver: Solver, mean: float | None = None) -> None:
        sheets = problem.sheets
        self._smoothness = _Smoothness()
        self._smoothness.setup(problem.geometry)
        start = _START_MEAN * sheets.pivot if mean is None else mean
        weight = STIFFNESS / sheets.pivot**2 * problem.weight / problem.strength
        plain = problem.replace(regularizer=self._smoothness, weight=weight, working_mean=start)
        unknowns, natural = plain.flat(start), np.zeros(sheets.count)
        # Softened terms that must be fitted show the lens's full depth only as they tighten.
        stage: Problem | None = plain
        while stage is not None:
            fit = solver.minimise(stage, stage.settled(unknowns), _ROUGH / solver.tolerance)
            unknowns, before, natural = fit.unknowns, natural, sheets.natural_mean(fit.unknowns)
            settled = stage.misfit(unknowns) == 0 or natural.max() < 1.05 * before.max()
            stage = None if settled else stage.tightened(unknowns)
        solver.forget()
        self.depth = max(float(natural.max()), 0.0) + _LEAST_DEPTH * sheets.pivot
        """How far the emptiest part lies below the mean, when it is itself at κ = 0."""
        self.unknowns = sheets.with_mean(fit.unknowns, natural if mean is None else mean)

    def pose(self, problem: Problem, regularizer: Regularizer) -> Problem:
        """The problem under this regularizer, weighted to smooth about as much as the pilot."""
        pivot = problem.sheets.pivot
        mean = min(regularizer.working_mean(self.depth), _HIGHEST_WORKING_MEAN * pivot)
        problem = problem.replace(regularizer=regularizer, working_mean=mean, weight=1.0)
        kappa = problem.geometry.smooth(problem.shape_kappa(feasible(problem, self.unknowns)), 2)
        geometry = problem.geometry
        # The slope keeps the probe from vanishing on a blank map.
        probe = kappa - mean + 1e-6 * (geometry.x**2 + geometry.y**2) / geometry.area.sum()
        level = np.maximum(kappa, mean)  # a logarithm's stiffness near 0 says nothing of the peaks
        bend = probe @ (regularizer.updated(level).curvature(level) @ probe)
        wanted = STIFFNESS / pivot**2 * 2 * self._smoothness.value(probe)
        return problem.replace(weight=float(wanted / bend / problem.strength) if bend > 0 else 1.0)

    def start(self, problem: Problem) -> Floats:
        return np.array(feasible(problem, self.unknowns))
