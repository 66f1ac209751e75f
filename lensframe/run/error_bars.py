"""Samples of the map, its signal-to-noise ratio and its null test."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.executor import Executor
from lensframe.fit import uncertainty
from lensframe.fit.hybrid.skew import skewed_parameters
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.strategy.stages import Solution
from lensframe.run.config.settings import RunConfig, SolverOptions
from lensframe.run.progress import Progress


@dataclass
class ErrorBars:
    """What a fit's errors add to its result. The two maps are at the geometry's nodes."""

    draws: Floats | None = None
    """(samples, unknowns): joint draws of ψ and of every parameter."""
    parameter_draws: Floats | None = None
    """(samples, parameters): those to report. Gaussian draws are bent to the likelihood here."""
    linear: bool = True
    """Whether the draws are Gaussian, and so describe a lens to first order only."""
    significance: Floats | None = None
    b_mode: Floats | None = None
    facts: dict[str, Any] = field(default_factory=lambda: {"errors": None})
    warnings: list[str] = field(default_factory=list)


def error_bars(
    solution: Solution, config: RunConfig, executor: Executor, progress: Progress, maps: bool = True
) -> ErrorBars:
    """All that the config asks for. A failure here costs the errors, never the map.

    Without `maps`, the S/N and the B mode are left out.
    """
    fit, method = solution.fit, "laplace" if config.errors == "auto" else config.errors
    found = ErrorBars(linear=method == "laplace")
    solver = Solver(config.solver.tolerance, config.solver.max_steps)
    if method != "none":
        progress(f"Drawing errors ({method})")
        noise_rng, draw_rng = np.random.default_rng(config.seed).spawn(2)
        with survived("The map has no errors", found.warnings):
            if method == "laplace":
                draws = uncertainty.laplace_draws(fit, solver, config.samples, draw_rng)
            else:
                draws = _refitted(fit, method, config, executor, progress, found.warnings)
                if fit.problem.regularizer.zero_mean:
                    draws += uncertainty.unseen_field(fit, solver, len(draws), draw_rng)
            found.draws = _with_common_modes(draws, solution, solver, draw_rng)
            found.facts["errors"] = {"method": method, "samples": len(draws)}
            found.parameter_draws = found.draws[:, fit.problem.psi_count :]
        if found.linear and found.draws is not None:
            with survived("The errors of faint halos are only Gaussian", found.warnings):
                found.parameter_draws = skewed_parameters(fit, found.draws, solver)
        if not maps:
            return found
        with survived("The map has no S/N", found.warnings):
            found.facts["effective_dof"] = uncertainty.degrees_of_freedom(fit, solver, noise_rng)
            found.significance = uncertainty.significance(fit, solver, noise_rng)

    if maps and (method != "none" if config.b_mode is None else config.b_mode):
        progress("Fitting the B mode")
        with survived("There is no B mode", found.warnings):
            if (null := uncertainty.null_map(fit, solver)) is not None:
                found.b_mode, converged = null
                if not converged:
                    found.warnings.append("The fit of the B-mode map did not converge.")
    return found


@contextmanager
def survived(loss: str, warnings: list[str]) -> Iterator[None]:
    """Any exception will do, since plugins and remote workers run inside."""
    try:
        yield
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        warnings.append(f"{loss}. {kind}{error}")


def _with_common_modes(
    draws: Floats, solution: Solution, solver: Solver, rng: np.random.Generator
) -> Floats:
    """Errors that move the whole map at once: each draw gets a random multiple of them."""
    modes = [solution.sheet_swing]
    # A zero-mean prior describes the field, so its posterior already holds what it smooths away.
    if not solution.fit.problem.regularizer.zero_mean:
        modes.insert(0, uncertainty.smoothing_bias(solution.fit, solver))
    for mode in modes:
        if mode is not None:
            for draw, multiple in zip(draws, rng.normal(size=len(draws)), strict=True):
                draw += multiple * mode
    return draws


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
            raise InputError(f"None could be drawn by {method}. {errors[0]}")
        notes.append(f"{len(errors)} of {len(seeds)} samples failed and are left out: {errors[0]}")
    return np.array(samples)


def _member(fit: Fit, method: str, options: SolverOptions, seed: np.random.SeedSequence) -> Floats:
    rng = np.random.default_rng(seed)
    problem, known = fit.problem, fit.problem.parameters
    # A prior is a measurement too, which new data alone would hold fixed.
    width = np.where(known.precision > 0, known.precision, np.inf) ** -0.5
    if method == "resimulate":
        links, start = uncertainty.resimulated_links(fit, rng), known.start.copy()
        # A term redraws what it has measured. A component's prior is drawn from the fitted lens.
        own = slice(problem.components.first - problem.psi_count, None)
        start[own] = rng.normal(fit.unknowns[problem.components.first :], width[own])
    else:
        links, start = uncertainty.bootstrap_links(fit, rng), rng.normal(known.start, width)
    fit = replace(fit, problem=problem.replace(parameters=replace(known, start=start)))
    refit = uncertainty.refit(fit, links, Solver(options.tolerance, options.max_steps), LOOSE)
    if not refit.converged:
        raise InputError("A fit to the resampled data did not converge.")
    return refit.unknowns
