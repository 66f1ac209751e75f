"""Predicting each image system from a fit that has not seen it."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.executor import Executor
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.objective.link import Link
from lensframe.fit.strategy.near_exact import may_hold_images
from lensframe.fit.uncertainty import refit
from lensframe.lens.maps import Maps
from lensframe.results.result import Result
from lensframe.run.fitted_lens import lens_maps
from lensframe.run.progress import Progress

_ROLE = "images"
_PLACES = ("x", "y", "predicted_x", "predicted_y")


def with_left_out(
    result: Result, fit: Fit, solver: Solver, executor: Executor, progress: Progress
) -> Result:
    """The result with the table `images_left_out`, and its misses in arcsec in the summary.

    Each system of every term of images costs one fit, at the weight and sheet of the whole fit.
    Mass components are refitted too, but no halos are sought anew.
    """
    systems = [
        (index, system)
        for index, link in enumerate(fit.problem.links)
        if may_hold_images(link.term) and _image_table(link, fit.unknowns, result.maps)
        for system in range(link.likelihood.group_count)
    ]
    if not systems:
        raise InputError(
            "leave_one_out predicts multiple images, but no term reports a table with the role "
            f"'{_ROLE}' and the columns {', '.join(_PLACES)}. Give some images with --images."
        )
    outcomes = executor.map(
        partial(_predict, fit, solver),
        systems,
        on_done=progress.counter("Leaving out a system", len(systems)),
    )
    warnings = [f"A leave-one-out fit failed: {o.error}" for o in outcomes if o.error is not None]
    parts = [outcome.unwrap() for outcome in outcomes if outcome.ok]
    summary: dict[str, Any] = {**result.summary, "warnings": [*result.warnings, *warnings]}
    if not parts:
        return replace(result, summary=summary)
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    table = {name: np.concatenate([part[name] for part in parts]) for name in shared}
    miss = np.hypot(table["predicted_x"] - table["x"], table["predicted_y"] - table["y"])
    found = miss[np.isfinite(miss)]
    summary["leave_one_out_rms_arcsec"] = float(np.sqrt(np.mean(found**2))) if len(found) else None
    summary["leave_one_out_median_arcsec"] = float(np.median(found)) if len(found) else None
    summary["leave_one_out_missed"] = len(miss) - len(found)
    return replace(result, summary=summary, tables={**result.tables, "images_left_out": table})


def _image_table(link: Link, unknowns: Floats, maps: Maps) -> Mapping[str, Any]:
    """The term's table of observed and predicted images, a row for each point; or an empty one."""
    report = link.term.report(link.lensing(unknowns), maps)
    for name, table in report.tables.items():
        complete = set(_PLACES) <= table.keys() and len(table["x"]) == len(link.term.x)
        if complete and report.roles.get(name, name) == _ROLE:
            return table
    return {}


def _predict(fit: Fit, solver: Solver, left_out: tuple[int, int]) -> dict[str, Any]:
    index, system = left_out
    links = list(fit.problem.links)
    whole = links[index]
    links[index] = whole.with_weights((np.arange(len(whole.weights)) != system).astype(float))
    without = refit(fit, links, copy.deepcopy(solver), LOOSE)
    if not without.converged:
        raise InputError(
            f"the fit without system number {system + 1} of '{whole.term.name}' did not converge."
        )
    unknowns = whole.with_best_parameters(without.unknowns)
    table = _image_table(whole, unknowns, lens_maps(fit.problem, unknowns))
    return {
        name: np.asarray(column)[whole.likelihood.group == system] for name, column in table.items()
    }
