"""Samples of the map, its signal-to-noise ratio and its null test."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.executor import Executor
from lensframe.fit import uncertainty
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.strategy.stages import Solution
from lensframe.run.config.settings import RunConfig, SolverOptions
from lensframe.run.progress import Progress

_MOST_NODES_BY_DEFAULT = 20_000


@dataclass
class ErrorBars:
    """Arrays end in the geometry's nodes."""

    samples: Floats | None = None
    significance: Floats | None = None
    b_mode: Floats | None = None
    facts: dict[str, Any] = field(default_factory=lambda: {"errors": None})
    warnings: list[str] = field(default_factory=list)


def error_bars(
    solution: Solution, config: RunConfig, executor: Executor, progress: Progress
) -> ErrorBars:
    fit = solution.fit
    geometry, sheets = fit.problem.geometry, fit.problem.sheets
    method = config.errors
    if method == "auto":
        method = "laplace" if len(geometry.x) <= _MOST_NODES_BY_DEFAULT else "none"
    found = ErrorBars()
    solver = Solver(config.solver.tolerance, config.solver.max_steps)
    if method != "none":
        progress(f"Drawing errors ({method})")
        noise_rng, draw_rng = np.random.default_rng(config.seed).spawn(2)
        if method == "laplace":
            found.samples = uncertainty.laplace_draws(fit, solver, config.samples, draw_rng)
        else:
            found.samples = _refitted(fit, method, config, executor, progress, found.warnings)
        # Errors that move the whole map at once: each sample gets a random multiple of them.
        for mode in (uncertainty.smoothing_bias(fit, solver), solution.sheet_swing):
            if mode is not None:
                found.samples += np.outer(draw_rng.normal(size=len(found.samples)), mode)
        found.facts["errors"] = {"method": method, "samples": len(found.samples)}
        found.facts["effective_dof"] = uncertainty.degrees_of_freedom(fit, solver, noise_rng)
        found.significance = uncertainty.significance(fit, solver, noise_rng)

    if method != "none" if config.b_mode is None else config.b_mode:
        progress("Fitting the B mode")
        if (null := uncertainty.null_map(fit, solver)) is not None:
            mean = (sheets.mean @ null.unknowns)[geometry.piece]
            found.b_mode = sheets.kappa @ null.unknowns - mean
            if not null.converged:
                found.warnings.append("The fit of the B-mode map did not converge.")
    return found


def _refitted(
    fit: Fit,
    method: str,
    config: RunConfig,
    executor: Executor,
    progress: Progress,
    notes: list[str],
) -> Floats:
    seeds = np.random.SeedSequence([config.seed, 1]).spawn(config.samples)
    member = partial(_member, fit, method, config.solver)
    outcomes = executor.map(member, seeds, on_done=progress.counter(method, len(seeds)))
    samples = [outcome.unwrap() for outcome in outcomes if outcome.ok]
    if errors := [outcome.error for outcome in outcomes if outcome.error is not None]:
        if len(samples) < 2:
            raise InputError(f"No errors could be drawn by {method}. {errors[0]}")
        notes.append(f"{len(errors)} of {len(seeds)} samples failed and are left out: {errors[0]}")
    return np.array(samples)


def _member(fit: Fit, method: str, options: SolverOptions, seed: np.random.SeedSequence) -> Floats:
    rng = np.random.default_rng(seed)
    if method == "resimulate":
        links = uncertainty.resimulated_links(fit, rng)
    else:
        links = uncertainty.bootstrap_links(fit, rng)
        # A prior is a measurement too, which resampling the data alone would hold fixed.
        known = fit.problem.parameters
        width = np.where(known.precision > 0, known.precision, np.inf) ** -0.5
        moved = replace(known, start=rng.normal(known.start, width))
        fit = replace(fit, problem=fit.problem.replace(parameters=moved))
    refit = uncertainty.refit(fit, links, Solver(options.tolerance, options.max_steps), LOOSE)
    if not refit.converged:
        raise InputError("A fit to the resampled data did not converge.")
    return np.asarray(refit.problem.sheets.kappa @ refit.unknowns)
