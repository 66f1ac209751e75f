"""Several regularizers on the same data and the same folds."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.regularizer import Regularizer
from lensframe.errors import InputError
from lensframe.executor import Executor
from lensframe.fit.strategy.crossvalidation import held_out_losses
from lensframe.fit.strategy.stages import Solution
from lensframe.fit.uncertainty import degrees_of_freedom
from lensframe.run.pipeline import Pipeline
from lensframe.run.progress import Progress


@dataclass(frozen=True)
class Trial:
    regularizer: Regularizer
    solution: Solution
    losses: Floats
    """The held-out loss at every point."""
    degrees_of_freedom: float
    seconds: float

    def behind(self, best: "Trial") -> tuple[float, float]:
        """How much more held-out loss it has, and the standard error of that."""
        excess = self.losses - best.losses
        return float(excess.sum()), float(excess.std() * np.sqrt(len(excess)))


@dataclass(frozen=True)
class Trials:
    done: list[Trial]
    """By rising held-out loss."""
    failed: dict[str, str]

    @property
    def chosen(self) -> Trial:
        return next((trial for trial in self.done if trial.solution.fit.converged), self.done[0])


def try_regularizers(
    pipeline: Pipeline, regularizers: Sequence[Regularizer], executor: Executor, progress: Progress
) -> Trials:
    tick = progress.counter("Regularizers fitted", len(regularizers))
    outcomes = executor.map(partial(_try, pipeline), regularizers, on_done=tick)
    failed = {r.name: o.error for r, o in zip(regularizers, outcomes, strict=True) if o.error}
    done = [outcome.unwrap() for outcome in outcomes if outcome.ok]
    if not done:
        raise InputError(f"No regularizer could be fitted. {next(iter(failed.values()))}")
    return Trials(sorted(done, key=lambda trial: trial.losses.sum()), failed)


def best_of(trials: Trials) -> tuple[Solution, dict[str, Any]]:
    excess = {trial.regularizer.name: trial.behind(trials.done[0])[0] for trial in trials.done}
    return trials.chosen.solution, {
        "selection": {"held_out_excess": excess, "failed": trials.failed}
    }


def _try(pipeline: Pipeline, regularizer: Regularizer) -> Trial:
    started = time.perf_counter()
    solution = pipeline.solve(regularizer)
    seconds, solver = time.perf_counter() - started, pipeline.solver()
    losses = held_out_losses(solution.fit, solver)
    freedom = degrees_of_freedom(
        solution.fit, solver, np.random.default_rng(pipeline.scene.config.seed)
    )
    return Trial(regularizer, solution, losses, freedom, seconds)
