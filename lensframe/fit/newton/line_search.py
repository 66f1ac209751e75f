"""How far to follow a Newton step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.fit.objective.problem import State

# A step is taken once it gains this share of its length times the slope (Armijo's rule). The
# quadratic model promises a half.
_SUFFICIENT = 0.15
_MOST_TRIALS = 25
_MOST_DOUBLINGS = 8


class Move(NamedTuple):
    """Where a line search ended, and at which share of the step."""

    state: State
    length: float


def line_search(
    state: State,
    step: Floats,
    decrement: float,
    bend: Callable[[float, State], Floats] | None = None,
) -> Move | None:
    """A state along the step that is clearly lower, or None if there is none.

    `decrement` is the downhill slope along the step. Given a length and the state there, `bend`
    gives the second-order term of a curved path, which is tried where the straight one fails.
    """
    length, curve = _longest(state, step), None
    for _ in range(_MOST_TRIALS):
        trial = _moved(
            state, length * step + (0 if curve is None else length**2 * curve), curve is not None
        )
        rise, promised = state.rise_to(trial), length * decrement
        if bend and curve is None and -_SUFFICIENT * promised < rise < np.inf:
            curve = bend(length, trial)
            other = _moved(state, length * step + length**2 * curve, True)
            if state.rise_to(other) < rise:
                trial, rise = other, state.rise_to(other)
            else:
                curve = None
        if rise <= -_SUFFICIENT * promised:
            return Move(trial, length)
        # The minimum of the parabola through what is known.
        length *= max(0.1, promised / (2 * (rise + promised))) if np.isfinite(rise) else 0.3
    return None


def extrapolated(state: State, change: Floats) -> State:
    """Repeat a change, doubled each time, for as long as that lowers the cost."""
    for _ in range(_MOST_DOUBLINGS):
        trial = _moved(state, change)
        if not state.rise_to(trial) < 0:
            break
        state, change = trial, 2 * change
    return state


def _longest(state: State, step: Floats) -> float:
    """1, or short of κ = 0 where that is barred: next to it the curvature is useless."""
    problem = state.problem
    if not problem.regularizer.needs_positive:
        return 1.0
    drop = np.max(1 - problem.shape_kappa(state.unknowns + 1e-3 * step) / state.kappa) / 1e-3
    return 0.8 / max(float(drop), 0.8)


def _moved(state: State, change: Floats, refit: bool = False) -> State:
    problem, unknowns = state.problem, state.unknowns + change
    own = slice(problem.psi_count, None)
    unknowns[own] = np.clip(unknowns[own], problem.parameters.low, problem.parameters.high)
    return State(problem, problem.with_best_parameters(unknowns) if refit else unknowns)
