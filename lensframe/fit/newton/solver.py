"""Damped Newton-Krylov steps with the expected curvature (Fisher scoring)."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lensframe.arrays import Floats
from lensframe.fit.newton.curved_steps import bend, stride, within_bounds
from lensframe.fit.newton.line_search import extrapolated, line_search
from lensframe.fit.newton.preconditioner import Factor
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.problem import Problem, State
from lensframe.linalg.cholesky import Dissection
from lensframe.linalg.krylov import gmres

# An inexact Newton step: a tenth of the residual leaves a hundredth of the gain.
_STEP_ACCURACY = 0.1
_MOST_ITERATIONS = 100
# A new factor costs about as much as this many Krylov iterations on an old one.
_FACTOR_COST = 24
# After a true Hessian has proved indefinite, this many steps use the definite curvature.
_CAUTIOUS_STEPS = 3
# In widths of their priors: how far a step may go, a factor serves, and a path is straight.
_LONGEST_STRIDE = 1.0
_STALE_STRIDE = 0.3
_STRAIGHT_STRIDE = 0.03
_DAMPING_FACTOR = 4.0
_MOST_DAMPING = 1e6
# Within this many tolerances of the minimum, a true Hessian is likely to be definite.
_NEAR = 100.0
LOOSE = 100.0
"""The factor on the tolerance for fits that only lead to another."""


@dataclass(frozen=True)
class Fit:
    """A problem, the unknowns at which its minimisation ended, and whether that converged."""

    problem: Problem
    unknowns: Floats
    converged: bool


class _Trail:
    """The last few steps. A galaxy on a critical curve can make them zigzag."""

    def __init__(self) -> None:
        self._steps: deque[tuple[float, Floats]] = deque(maxlen=3)

    def straightened(self, state: State, decrement: float) -> State:
        """Where two steps have not halved the slope, go on along their sum (parallel tangents)."""
        if len(self._steps) == 3 and decrement > self._steps[1][0] / 4:
            state = extrapolated(state, state.unknowns - self._steps[1][1])
        self._steps.append((decrement, state.unknowns))
        return state


class Solver:
    """Keeps its last factor, which preconditions later steps, weights and folds."""

    def __init__(
        self,
        tolerance: float = 1e-3,
        most_steps: int = 200,
        on_step: Callable[[float], None] | None = None,
    ) -> None:
        self.tolerance = tolerance
        self.most_steps = most_steps
        self.history: list[float] = []
        """The squared Newton decrement of every step so far."""
        self._narrow_valleys = False
        self._on_step = on_step
        self._factor: Factor | None = None
        self._dissection: Dissection | None = None
        self._fresh_iterations = self._wasted = 0
        self._indefinite = False

    def limited_to(self, steps: int) -> "Solver":
        """A new solver that gives a fit up after this many steps, if not sooner."""
        return Solver(self.tolerance, min(steps, self.most_steps), self._on_step)

    def for_narrow_valleys(self) -> "Solver":
        """A new solver for data that leave only a narrow, curved valley, as multiple images do.

        Its steps bend with the valley. And only a new factor may end a fit that is not loose:
        an old one has the valley pointing elsewhere, and so hides the slope along it.
        """
        solver = self.limited_to(self.most_steps)
        solver._narrow_valleys = True
        return solver

    def minimise(self, problem: Problem, start: Floats, slack: float = 1.0) -> Fit:
        """Converged means that a full Newton step would gain less than the tolerance in χ²."""
        state = State(problem, feasible(problem, start))
        tolerance = slack * self.tolerance * max(1.0, problem.psi_count / 2000)
        if len(problem.components):
            return self._minimise_damped(state, tolerance)
        decrement, cautious, trail = np.inf, 0, _Trail()
        for _ in range(self.most_steps):
            near = decrement < _NEAR * tolerance / slack
            linear = Linearisation(state, exact=near and cautious <= 0)
            step, accurate = self._newton_step(linear)
            inverse = partial(self._inverse, linear)
            step = within_bounds(linear, step, inverse)
            cautious = _CAUTIOUS_STEPS if self._indefinite else cautious - 1
            decrement = self._record(float(-linear.gradient @ step))
            curve = partial(bend, linear, step, inverse) if self._narrow_valleys else None
            moved = line_search(state, step, decrement, curve)
            doubtful = self._narrow_valleys and slack < LOOSE and self._is_old(state)
            state = moved.state if moved else state
            if doubtful and (decrement < tolerance or moved is None):
                self.forget()
                continue
            if accurate and decrement < tolerance:
                return Fit(problem, state.unknowns, True)
            if moved is None:
                break
            state = trail.straightened(state, decrement)
        return Fit(problem, state.unknowns, False)

    def refactor(self, linear: Linearisation) -> Factor:
        """A new factor at this state, which is kept."""
        self._factor = None  # two large factors need not coexist
        self._factor = Factor(linear, self._dissection)
        self._dissection = self._factor.dissection
        self._wasted = 0
        return self._factor

    def forget(self) -> None:
        """Drop the factor, before a problem that it would not resemble."""
        self._factor = None

    def respond(
        self, linear: Linearisation, descents: Floats, weights: Sequence[Floats] | None = None
    ) -> Floats:
        """The steps that answer these columns of negative gradients, to first order."""
        factor = self._factor
        if factor is None or not factor.suits(linear) or self._wasted > 0:
            factor = None
            factor = self.refactor(linear)
        if weights is None and factor.inverts(linear):
            return factor.solve(descents)
        apply = partial(linear.apply, weights=weights)
        found = gmres(apply, factor.solve, descents, 0.01, _MOST_ITERATIONS)
        return found.columns

    def _minimise_damped(self, state: State, tolerance: float) -> Fit:
        """With components: Levenberg and Marquardt's method, scaled by the parameters' priors."""
        problem, damping, trail = state.problem, 0.0, _Trail()
        for _ in range(self.most_steps):
            linear = Linearisation(state, exact=False)
            # An old factor may call a direction stiff that has become soft, and so hide its slope.
            old = self._factor if self._factor and self._factor.suits(linear) else None
            if old and stride(problem, state.unknowns - old.unknowns) > _STALE_STRIDE:
                self.forget()
            while True:
                linear.damping = damping
                step, accurate = self._newton_step(linear)
                if stride(problem, step) <= _LONGEST_STRIDE or damping > _MOST_DAMPING:
                    break
                damping = max(_DAMPING_FACTOR * damping, 1.0)
            inverse = partial(self._inverse, linear)
            step = within_bounds(linear, step, inverse)
            decrement = self._record(float(-linear.gradient @ step))
            moved = line_search(state, step, decrement, partial(bend, linear, step, inverse))
            # Since the curvature holds the priors, damping hides at most this factor.
            if accurate and decrement * (1 + damping) < tolerance:
                return Fit(problem, (moved.state if moved else state).unknowns, True)
            # A short step is the components' fault only if they were to move.
            curved = stride(problem, step) > _STRAIGHT_STRIDE
            if moved is None and (damping > _MOST_DAMPING or not curved):
                break
            if curved and not (moved and moved.length > 0.5):
                damping = max(_DAMPING_FACTOR * damping, 1.0)
            else:
                damping = damping / _DAMPING_FACTOR if damping > 1 else 0.0
            if moved:
                state = moved.state if curved else trail.straightened(moved.state, decrement)
        return Fit(problem, state.unknowns, False)

    def _is_old(self, state: State) -> bool:
        return self._factor is None or self._factor.unknowns is not state.unknowns

    def _record(self, decrement: float) -> float:
        self.history.append(decrement)
        if self._on_step:
            self._on_step(decrement)
        return decrement

    def _inverse(self, linear: Linearisation, columns: Floats) -> Floats:
        assert self._factor is not None
        return gmres(linear.apply, self._factor.solve, columns, 0.03, _FACTOR_COST).columns

    def _newton_step(self, linear: Linearisation) -> tuple[Floats, bool]:
        """The step, and whether its linear system was solved."""
        descent, self._indefinite = -linear.gradient[:, None], False
        if self._factor and self._factor.suits(linear) and self._wasted < _FACTOR_COST:
            budget = self._fresh_iterations + _FACTOR_COST
            found = gmres(linear.apply, self._factor.solve, descent, _STEP_ACCURACY, budget)
            self._wasted += max(0, found.iterations - self._fresh_iterations - 1)
            if found.converged and descent[:, 0] @ found.columns[:, 0] >= 0:
                return found.columns[:, 0], True
        factor = self.refactor(linear)
        found = gmres(linear.apply, factor.solve, descent, _STEP_ACCURACY, _MOST_ITERATIONS)
        self._fresh_iterations = min(found.iterations, _FACTOR_COST)
        if descent[:, 0] @ found.columns[:, 0] >= 0:
            return found.columns[:, 0], found.converged
        # The true response is not definite here; the factor always points downhill.
        self._indefinite = True
        return factor.solve(descent)[:, 0], True


def feasible(problem: Problem, unknowns: Floats) -> Floats:
    """The same map, flattened as far as a regularizer that needs κ > 0 requires."""
    lowest = problem.shape_kappa(unknowns).min()
    if lowest > 0 or not problem.regularizer.needs_positive:
        return unknowns
    sheets, mean = problem.sheets, problem.working_mean
    flat = sheets.spread(sheets.mean @ unknowns) * sheets.unit
    kept = sheets.spread(np.full(sheets.count, 0.8 * mean / (mean - lowest)))
    return flat + kept * (unknowns - flat)
