"""Damped Newton-Krylov steps with the expected curvature (Fisher scoring)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lensframe.arrays import Floats
from lensframe.fit.newton.line_search import line_search
from lensframe.fit.newton.preconditioner import Factor
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.problem import Problem, State
from lensframe.linalg.cholesky import Dissection
from lensframe.linalg.krylov import gmres

_STEP_ACCURACY = 0.1
_MOST_ITERATIONS = 100
# A new factor costs about as much as this many Krylov iterations on an old one.
_FACTOR_COST = 24
_MOST_BOUND_ROUNDS = 4
# Within this many tolerances of the minimum, a true Hessian is likely to be definite.
_NEAR = 100.0
LOOSE = 100.0
"""The factor on the tolerance for fits that only lead to another."""


@dataclass(frozen=True)
class Fit:
    problem: Problem
    unknowns: Floats
    converged: bool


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
        self.factorisations = self.iterations = 0
        self._on_step = on_step
        self._factor: Factor | None = None
        self._dissection: Dissection | None = None
        self._fresh_iterations = self._wasted = 0

    def minimise(self, problem: Problem, start: Floats, slack: float = 1.0) -> Fit:
        """Converged means that a full Newton step would gain less than the tolerance in χ²."""
        state = State(problem, feasible(problem, start))
        tolerance = slack * self.tolerance * max(1.0, problem.psi_count / 2000)
        decrement = np.inf
        for _ in range(self.most_steps):
            linear = Linearisation(state, exact=decrement < _NEAR * tolerance / slack)
            step, accurate = self._newton_step(linear)
            if len(problem.components):
                step = self._within_bounds(linear, step)
            decrement = float(-linear.gradient @ step)
            self.history.append(decrement)
            if self._on_step:
                self._on_step(decrement)
            bend = partial(self._bend, linear, step) if len(problem.components) else None
            moved = line_search(state, step, decrement, bend)
            state = moved or state
            if accurate and decrement < tolerance:
                return Fit(problem, state.unknowns, True)
            if moved is None:
                break
        return Fit(problem, state.unknowns, False)

    def refactor(self, linear: Linearisation) -> Factor:
        self._factor = None  # two large factors need not coexist
        self._factor = Factor(linear, self._dissection)
        self._dissection = self._factor.dissection
        self.factorisations += 1
        self._wasted = 0
        return self._factor

    def forget(self) -> None:
        """Drop the factor, before a problem that it would not resemble."""
        self._factor = None

    def respond(
        self, linear: Linearisation, pulls: Floats, weights: Sequence[Floats] | None = None
    ) -> Floats:
        """The steps that answer these pulls, to first order."""
        factor = self._factor
        if factor is None or not factor.suits(linear) or self._wasted > 0:
            factor = None
            factor = self.refactor(linear)
        apply = partial(linear.apply, weights=weights)
        found = gmres(apply, factor.solve, pulls, 0.01, _MOST_ITERATIONS)
        return found.columns

    def _within_bounds(self, linear: Linearisation, step: Floats) -> Floats:
        """The best step that stops at the bounds which this one would cross.

        Merely clipping a parameter would leave the others going as if it had not stopped.
        """
        assert self._factor is not None
        problem, here = linear.state.problem, linear.state.unknowns
        own, known = slice(problem.psi_count, None), problem.parameters
        stopped, shifts = np.empty(0, int), np.empty(0)
        along, bounded = np.empty((len(step), 0)), step
        for _ in range(_MOST_BOUND_ROUNDS):
            ends = here[own] + bounded[own]
            excess = np.clip(ends, known.low, known.high) - ends
            crossing = problem.psi_count + np.flatnonzero(abs(excess) > 1e-9)
            if not len(crossing := np.setdiff1d(crossing, stopped)):
                break
            picks = np.zeros((len(step), len(crossing)))
            picks[crossing, np.arange(len(crossing))] = 1
            found = gmres(linear.apply, self._factor.solve, picks, 0.01, _FACTOR_COST).columns
            wanted = bounded[crossing] + excess[crossing - problem.psi_count]
            along, stopped = np.hstack([along, found]), np.r_[stopped, crossing]
            shifts = np.r_[shifts, wanted - step[crossing]]
            bounded = step + along @ np.linalg.lstsq(along[stopped], shifts)[0]
        return bounded if linear.gradient @ bounded < 0 else step

    def _bend(self, linear: Linearisation, step: Floats, length: float, trial: State) -> Floats:
        """The second-order term of a path along `step` that keeps the data fitted.

        A halo and the field can cancel to first order only, so their valley is curved. This is
        the answer to the part of the trial's gradient that the quadratic model did not foresee
        (geodesic acceleration: Transtrum & Sethna 2012).
        """
        assert self._factor is not None
        surprise = sum(
            term.unforeseen_gradient(length * step, values)
            for term, values in zip(linear.terms, trial.values, strict=True)
        )
        target = -np.reshape(surprise, (-1, 1)) / length**2
        found = gmres(linear.apply, self._factor.solve, target, _STEP_ACCURACY, _FACTOR_COST)
        return found.columns[:, 0]

    def _newton_step(self, linear: Linearisation) -> tuple[Floats, bool]:
        pull = -linear.gradient[:, None]
        if self._factor and self._factor.suits(linear) and self._wasted < _FACTOR_COST:
            budget = self._fresh_iterations + _FACTOR_COST
            found = gmres(linear.apply, self._factor.solve, pull, _STEP_ACCURACY, budget)
            self.iterations += found.iterations
            self._wasted += max(0, found.iterations - self._fresh_iterations - 1)
            if found.converged and pull[:, 0] @ found.columns[:, 0] >= 0:
                return found.columns[:, 0], True
        factor = self.refactor(linear)
        found = gmres(linear.apply, factor.solve, pull, _STEP_ACCURACY, _MOST_ITERATIONS)
        self.iterations += found.iterations
        self._fresh_iterations = min(found.iterations, _FACTOR_COST)
        if pull[:, 0] @ found.columns[:, 0] >= 0:
            return found.columns[:, 0], found.converged
        # The true response is not definite here; the factor always points downhill.
        return factor.solve(pull)[:, 0], True


def feasible(problem: Problem, unknowns: Floats) -> Floats:
    """The same map, flattened as far as a regularizer that needs κ > 0 requires."""
    lowest = problem.shape_kappa(unknowns).min()
    if lowest > 0 or not problem.regularizer.needs_positive:
        return unknowns
    sheets, mean = problem.sheets, problem.working_mean
    flat = sheets.spread(sheets.mean @ unknowns) * sheets.unit
    kept = sheets.spread(np.full(sheets.count, 0.8 * mean / (mean - lowest)))
    return flat + kept * (unknowns - flat)


