"""Telling a regularizer what the pilot fit has learnt."""

from functools import cached_property

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.inheritance import outdates
from lensframe.contracts.regularizer import Regularizer, RegularizerSum
from lensframe.errors import InputError
from lensframe.fit.objective.problem import Problem
from lensframe.fit.strategy.near_exact import noisy_links
from lensframe.fit.strategy.smoothness import STIFFNESS


def informed(regularizer: Regularizer, problem: Problem, unknowns: Floats) -> Regularizer:
    """The regularizer after its look at the pilot map, which has these unknowns."""
    regularizer = regularizer.after_pilot(PilotFacts(problem, unknowns))
    for part in regularizer.parts if isinstance(regularizer, RegularizerSum) else [regularizer]:
        if outdates(type(part), "value", "gradient"):
            _require_own_gradient(part, len(problem.geometry.x))
    return regularizer


class PilotFacts:
    """A `PilotMap` that computes only what the regularizer asks for."""

    def __init__(self, problem: Problem, unknowns: Floats) -> None:
        self._problem, self._unknowns = problem, unknowns
        self.pivot = problem.sheets.pivot
        self.count = max(link.term.count for link in problem.links)

    @cached_property
    def kappa(self) -> Floats:
        sheets, unknowns = self._problem.sheets, self._unknowns
        return np.asarray(sheets.kappa @ sheets.with_mean(unknowns, sheets.natural_mean(unknowns)))

    @cached_property
    def precision(self) -> Floats:
        """On a blank field, so that the noise does not depend on where the pilot saw a peak."""
        problem, geometry = self._problem, self._problem.geometry
        precision, blank = np.zeros(len(geometry.x)), problem.flat(0.0)
        for link in noisy_links(problem):
            term = link.term
            if "gamma1" in term.quantities and not term.coupled:
                row = term.quantities.index("gamma1")
                curvature = link.likelihood.derivatives(link.linear_part(blank))[1][row, row]
                at_points = curvature * np.square(term.efficiency)
                precision += geometry.interpolation(term.x, term.y).T @ at_points
        return precision

    @property
    def resolution(self) -> float:
        """The pilot's filter is 1 / (1 + k²ℓ²), whose variance along an axis is 2ℓ²."""
        density = self.precision.sum() / self._problem.geometry.area.sum()
        return float(np.sqrt(2 * STIFFNESS / density) / self.pivot) if density > 0 else 0.0


def _require_own_gradient(regularizer: Regularizer, nodes: int) -> None:
    """A gradient by differences would cost a call for each node, so a stale one is refused."""
    kappa, step = 0.1 + 0.05 * np.random.default_rng(0).random((2, nodes))
    current, step = regularizer.updated(kappa), 1e-5 * (kappa - step)
    change = (current.value(kappa + step) - current.value(kappa - step)) / 2
    if not np.isclose(current.gradient(kappa) @ step, change, rtol=1e-2, atol=0):
        raise InputError(
            f"Regularizer '{regularizer.name}' overrides `value`, but inherits the `gradient` of "
            "another penalty. Override that too."
        )
