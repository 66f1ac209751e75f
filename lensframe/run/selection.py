"""Several regularizers on the same data and the same folds, and the choice among them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.regularizer import Regularizer
from lensframe.errors import InputError
from lensframe.executor import Executor
from lensframe.fit.newton.solver import Fit
from lensframe.fit.strategy.crossvalidation import excess_loss, held_out_losses
from lensframe.fit.strategy.near_exact import wants_strong_lensing_defaults
from lensframe.fit.strategy.stages import Solution
from lensframe.fit.uncertainty import degrees_of_freedom
from lensframe.run.config.composition import Composition
from lensframe.run.config.defaults import DEFAULTS
from lensframe.run.pipeline import Pipeline
from lensframe.run.progress import Progress

Candidate: TypeAlias = Regularizer | type[Regularizer]

_DISTINCT = 2.0
"""In standard errors: a smaller difference in held-out loss does not tell two maps apart."""


@dataclass(frozen=True)
class Trial:
    """One regularizer's fit, at its own best weight."""

    regularizer: Regularizer
    solution: Solution
    losses: Floats
    """The held-out loss at every point."""
    degrees_of_freedom: float
    roughness: float
    seconds: float

    def behind(self, best: "Trial") -> tuple[float, float]:
        """How much more held-out loss it has, and the standard error of that."""
        return excess_loss(self.losses, best.losses)

    def ties_with(self, best: "Trial") -> bool:
        """Whether the data fail to show that it predicts worse."""
        excess, error = self.behind(best)
        return excess <= _DISTINCT * error


@dataclass(frozen=True)
class Trials:
    """The outcome of trying several regularizers."""

    done: list[Trial]
    """By rising held-out loss."""
    failed: dict[str, str]
    """The cause, by the regularizer's name."""
    default: str | None = None
    """The regularizer that these data get when none is named."""

    @property
    def tied(self) -> list[Trial]:
        """The best of the fits that converged, and those that the data cannot tell from it."""
        usable = [trial for trial in self.done if trial.solution.fit.converged] or self.done
        return [trial for trial in usable if trial.ties_with(usable[0])]

    @property
    def chosen(self) -> Trial:
        """The smoothest of the tied maps. The least loss alone would often reward luck.

        If the default is among them, a smoother one must also lead it by a standard error. The
        default is sound at real noise, and a merely smoother map may have lost part of the lens.
        """
        tied = self.tied
        if usual := next((t for t in tied if t.regularizer.name == self.default), None):
            tied = [usual, *(trial for trial in tied if np.greater(*usual.behind(trial)))]
        return min(tied, key=lambda trial: trial.roughness)


def candidates(composition: Composition) -> list[Candidate]:
    """The run's own regularizer, and all that need no option and leave their weight to the data.

    A zero-mean field comes with another normalisation, so it joins only beside components. Classes
    are returned as they are, so that a broken one fails in its own trial.
    """
    classes = cast(dict[str, type[Regularizer]], composition.registry.classes["regularizer"])
    found: dict[str, Candidate] = {
        name: plugin
        for name, plugin in sorted(classes.items())
        if not any(field.is_required() for field in plugin.Config.model_fields.values())
        if plugin.weight is None and plugin.automatic
        if composition.config.has_components or plugin.zero_mean is not True
    }
    if composition.regularizer is not None:
        found[composition.regularizer.name] = composition.regularizer
    return list(found.values())


def try_regularizers(
    pipeline: Pipeline, regularizers: Sequence[Candidate], executor: Executor, progress: Progress
) -> Trials:
    """Fit each. One that fails is recorded, and stops no other."""
    tick = progress.counter("Regularizers fitted", len(regularizers))
    outcomes = executor.map(partial(try_regularizer, pipeline), regularizers, on_done=tick)
    failed = {r.name: o.error for r, o in zip(regularizers, outcomes, strict=True) if o.error}
    done = [outcome.unwrap() for outcome in outcomes if outcome.ok]
    if not done:
        raise InputError(f"No regularizer could be fitted. {next(iter(failed.values()))}")
    scene = pipeline.scene
    default = DEFAULTS[wants_strong_lensing_defaults(scene.terms), scene.config.has_components]
    return Trials(sorted(done, key=lambda trial: trial.losses.sum()), failed, default.regularizer)


def try_regularizer(pipeline: Pipeline, candidate: Candidate) -> Trial:
    """Fit the pipeline's data under one regularizer, and score the fit."""
    regularizer = candidate if isinstance(candidate, Regularizer) else candidate()
    started = time.perf_counter()
    solution = pipeline.solve(regularizer)
    seconds, solver = time.perf_counter() - started, pipeline.solver()
    losses = held_out_losses(solution.fit, solver)
    if not np.isfinite(losses).all():
        raise InputError("its held-out loss is not finite. Check it with lensframe.testing.check.")
    freedom = degrees_of_freedom(
        solution.fit, solver, np.random.default_rng(pipeline.scene.config.seed)
    )
    return Trial(regularizer, solution, losses, freedom, roughness(solution.fit), seconds)


def roughness(fit: Fit) -> float:
    """∫|∇κ|² of the grid, on the sheet where its mean is 0, so that no normalisation matters."""
    sheets = fit.problem.sheets
    kappa = sheets.kappa @ sheets.with_mean(fit.unknowns, 0.0)
    return float(np.sum((fit.problem.geometry.differences(1) @ kappa) ** 2))


def best_of(trials: Trials) -> tuple[Solution, dict[str, Any]]:
    """The chosen fit, and the summary's account of the choice."""
    excess = {trial.regularizer.name: trial.behind(trials.done[0])[0] for trial in trials.done}
    tied = [trial.regularizer.name for trial in trials.tied]
    return trials.chosen.solution, {
        "selection": {"held_out_excess": excess, "tied": tied, "failed": trials.failed}
    }
