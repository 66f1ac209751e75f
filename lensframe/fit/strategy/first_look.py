"""Telling a regularizer what the pilot fit has learnt."""

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.inheritance import outdates
from lensframe.contracts.regularizer import PilotMap, Regularizer, RegularizerSum
from lensframe.errors import InputError
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.problem import Problem, State
from lensframe.fit.strategy.near_exact import is_near_exact
from lensframe.fit.strategy.smoothness import STIFFNESS, smoothly


def informed(regularizer: Regularizer, problem: Problem, unknowns: Floats) -> Regularizer:
    """The regularizer after its look at the pilot map, which has these unknowns."""
    if type(regularizer).after_pilot is not Regularizer.after_pilot:
        regularizer = regularizer.after_pilot(_pilot_map(problem, unknowns))
    for part in regularizer.parts if isinstance(regularizer, RegularizerSum) else [regularizer]:
        if outdates(type(part), "value", "gradient"):
            _require_own_gradient(part, len(problem.geometry.x))
    return regularizer


def _pilot_map(problem: Problem, unknowns: Floats) -> PilotMap:
    geometry, sheets = problem.geometry, problem.sheets
    mean = sheets.natural_mean(unknowns)
    # On a blank field, so that the noise does not depend on where the pilot saw a peak.
    blank = Linearisation(State(smoothly(problem, 0.0), problem.flat(0.0)))
    precision = np.zeros(len(geometry.x))
    for linear in blank.terms:
        term, curvature = linear.link.term, linear.curvature
        if "gamma1" in term.quantities and not (is_near_exact(term) or term.coupled):
            row = term.quantities.index("gamma1")
            at_points = curvature[row, row] * np.square(term.efficiency)
            precision += geometry.interpolation(term.x, term.y).T @ at_points
    # The pilot's filter is 1 / (1 + k²ℓ²), whose variance along an axis is 2ℓ².
    density = precision.sum() / geometry.area.sum()
    resolution = np.sqrt(2 * STIFFNESS / density) / sheets.pivot if density > 0 else 0.0
    kappa = sheets.kappa @ sheets.with_mean(unknowns, mean)
    count = round(problem.strength / problem.weight)
    return PilotMap(kappa, precision, float(resolution), sheets.pivot, count)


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
