"""The hyperparameters of the field's prior that maximise the evidence."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.fit.hybrid.model import Model
from lensframe.fit.newton.evidence import Evidence
from lensframe.fit.objective.parameters import Parameters

# In the logarithm of an amplitude or a scale: about the error with which data fix one.
_PROBE = 0.3
_LONGEST_STEP = 1.0
_SETTLED = 0.3
"""A sweep that gains less than this in ln Z is the last."""


class Tuned(NamedTuple):
    """A model under its best prior, not yet refitted."""

    model: Model
    cost: float
    """−ln of its evidence times the hyperparameters' own priors."""


def tuned(model: Model, sweeps: int, count: int | None = None) -> Tuned:
    """Maximise the evidence over the first `count` hyperparameters. Default: over all."""
    known = Parameters.of(model.problem.regularizer.hyperparameters)
    evidence = Evidence(model.fit)
    halo_kappa = model.halo_kappa()

    def cost(values: Floats) -> float:
        return evidence(model.under(values, halo_kappa).problem) + known.prior(values)

    low, high = known.low.copy(), known.high.copy()
    if count is not None:
        low[count:] = high[count:] = model.hyperparameters[count:]
    values, lowest = coordinate_descent(cost, model.hyperparameters, low, high, sweeps)
    return Tuned(model.under(values, halo_kappa), lowest)


def coordinate_descent(
    cost: Callable[[Floats], float], start: Floats, low: Floats, high: Floats, sweeps: int
) -> tuple[Floats, float]:
    """The minimum of a smooth, dear function of a few numbers, by a parabola along each in turn."""
    best, lowest = start, cost(start)
    for _ in range(sweeps):
        before = lowest
        for axis in np.flatnonzero(low < high).tolist():
            best, lowest = _along(cost, best, lowest, axis, low[axis], high[axis])
        if before - lowest < _SETTLED:
            break
    return best, cost(best)


def _along(
    cost: Callable[[Floats], float], here: Floats, level: float, axis: int, low: float, high: float
) -> tuple[Floats, float]:
    def moved(value: float) -> Floats:
        return np.where(np.arange(len(here)) == axis, value, here)

    origin, probe = float(here[axis]), min(_PROBE, (high - low) / 4)
    side = 1 if origin + 2 * probe <= high else -1
    known = {origin: level, origin + side * probe: cost(moved(origin + side * probe))}
    downhill = known[origin + side * probe] < level
    if not downhill and origin in (low, high):
        return here, level
    third = (
        origin + 2 * side * probe if downhill else float(np.clip(origin - side * probe, low, high))
    )
    known[third] = cost(moved(third))
    bend, slope, _ = np.polyfit(np.array(list(known)) - origin, list(known.values()), 2)
    step = -slope / (2 * bend) if bend > 0 else -np.sign(slope) * _LONGEST_STEP
    vertex = float(np.clip(origin + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), low, high))
    if min(known) <= vertex <= max(known) and bend > 0:
        shift = vertex - origin
        return moved(vertex), level + slope * shift + bend * shift**2
    known[vertex] = cost(moved(vertex))
    value = min(known, key=known.__getitem__)
    return moved(value), known[value]
