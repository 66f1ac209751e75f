"""Predicting each image system from a fit that has not seen it."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lensframe.errors import InputError
from lensframe.executor import Executor
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.strategy.near_exact import may_hold_images
from lensframe.fit.uncertainty import refit
from lensframe.grids.raster import Raster
from lensframe.results.result import Result
from lensframe.run.progress import Progress

_TABLE = "images"


def with_left_out(
    result: Result, fit: Fit, solver: Solver, executor: Executor, progress: Progress
) -> Result:
    links = fit.problem.links
    index = next(i for i, link in enumerate(links) if may_hold_images(link.term))
    systems = range(links[index].likelihood.group_count)
    outcomes = executor.map(
        partial(_predict, fit, index, solver),
        systems,
        on_done=progress.counter("Leaving out a system", len(systems)),
    )
    warnings = [f"A leave-one-out fit failed: {o.error}" for o in outcomes if o.error is not None]
    parts = [outcome.unwrap() for outcome in outcomes if outcome.ok]
    summary: dict[str, Any] = {**result.summary, "warnings": [*result.warnings, *warnings]}
    if not parts:
        return replace(result, summary=summary)
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    miss = np.hypot(table["predicted_x"] - table["x"], table["predicted_y"] - table["y"])
    found = miss[np.isfinite(miss)]
    summary["leave_one_out_rms_arcsec"] = float(np.sqrt(np.mean(found**2))) if len(found) else None
    summary["leave_one_out_median_arcsec"] = float(np.median(found)) if len(found) else None
    summary["leave_one_out_missed"] = len(miss) - len(found)
    return replace(result, summary=summary, tables={**result.tables, f"{_TABLE}_left_out": table})


def _predict(fit: Fit, index: int, solver: Solver, system: int) -> dict[str, Any]:
    links = list(fit.problem.links)
    whole = links[index]
    links[index] = whole.with_weights((np.arange(len(whole.weights)) != system).astype(float))
    without = refit(fit, links, copy.deepcopy(solver), LOOSE)
    if not without.converged:
        raise InputError(f"the fit without system number {system + 1} did not converge.")
    unknowns = whole.with_best_parameters(without.unknowns)
    maps = Raster(fit.problem.geometry).maps(unknowns)
    table = whole.term.report(whole.lensing(unknowns), maps).tables[_TABLE]
    return {
        name: np.asarray(column)[whole.likelihood.group == system] for name, column in table.items()
    }
