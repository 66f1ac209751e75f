"""What a Newton step needs once the lens has components, and so is far from linear."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from lensframe.arrays import Floats
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.problem import Problem, State

Inverse: TypeAlias = Callable[[Floats], Floats]
"""Multiplies columns by the inverse curvature."""

_MOST_BOUND_ROUNDS = 4


def stride(problem: Problem, change: Floats) -> float:
    """The largest change among the components' single parameters, in widths of their priors."""
    parts = problem.components
    return float(np.max(abs(change[parts.first :]) * parts.single_precision**0.5, initial=0))


def within_bounds(linear: Linearisation, step: Floats, inverse: Inverse) -> Floats:
    """The best step that stops at the bounds which this one would cross.

    Merely clipping a parameter would leave the others going as if it had not stopped.
    """
    problem, here = linear.state.problem, linear.state.unknowns
    own, known = slice(problem.psi_count, None), problem.parameters
    stopped, shifts = np.empty(0, int), np.empty(0)
    along, bounded = np.empty((len(step), 0)), step
    for _ in range(_MOST_BOUND_ROUNDS):
        ends = here[own] + bounded[own]
        excess = np.clip(ends, known.low, known.high) - ends
        excess[stopped - problem.psi_count] = 0
        crossing = problem.psi_count + np.flatnonzero(abs(excess) > 1e-9)
        if not len(crossing):
            break
        picks = np.zeros((len(step), len(crossing)))
        picks[crossing, np.arange(len(crossing))] = 1
        wanted = bounded[crossing] + excess[crossing - problem.psi_count]
        along, stopped = np.hstack([along, inverse(picks)]), np.r_[stopped, crossing]
        shifts = np.r_[shifts, wanted - step[crossing]]
        bounded = step + along @ np.linalg.lstsq(along[stopped], shifts)[0]
    return bounded if linear.gradient @ bounded < 0 else step


def bend(
    linear: Linearisation, step: Floats, inverse: Inverse, length: float, trial: State
) -> Floats:
    """The second-order term of a path along `step` that keeps the data fitted.

    A halo and the field cancel to first order only, so their valley is curved. This is the answer
    to what the linear model missed at the trial (geodesic acceleration: Transtrum & Sethna 2012).
    """
    missed = sum(
        term.unforeseen_gradient(length * step, values)
        for term, values in zip(linear.terms, trial.values, strict=True)
    )
    return inverse(-np.reshape(missed, (-1, 1)) / length**2)[:, 0]
