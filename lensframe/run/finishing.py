"""From a finished fit to a `Result`."""

from typing import Any

import numpy as np

from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.objective.sheet import EMPTIEST_FRACTION
from lensframe.fit.strategy.stages import Solution
from lensframe.grids.raster import Raster
from lensframe.lens.maps import Maps
from lensframe.lens.quantities import Lensing
from lensframe.results.result import Result
from lensframe.run.error_bars import ErrorBars
from lensframe.run.loading.scene import Scene

_POOR_FIT = 1.5


def add_report(
    summary: dict[str, Any],
    tables: dict[str, Any],
    term: LikelihoodTerm,
    lens: Lensing,
    maps: Maps,
    dropped: dict[str, int],
) -> None:
    report, goodness = term.report(lens, maps), float(term.goodness_of_fit(lens))
    entry = {"goodness_of_fit": goodness, "count": term.count, "dropped": dropped}
    summary["terms"] = {**summary["terms"], term.name: {**entry, **report.figures}}
    summary["warnings"] = [*summary["warnings"], *report.warnings]
    summary.update(report.headlines)
    tables.update(report.tables)
    if goodness > _POOR_FIT + 5 / np.sqrt(term.count):
        summary["warnings"].append(
            f"Term '{term.name}' is fitted poorly (goodness of fit {goodness:.2f}, where about 1 "
            "is expected). Its errors may be too small, or the weight too large."
        )


def assemble(scene: Scene, solution: Solution, bars: ErrorBars, config: dict[str, Any]) -> Result:
    fit, search = solution.fit, solution.search
    problem, geometry = fit.problem, scene.geometry
    raster = Raster(geometry)
    maps = raster.maps(fit.unknowns)
    scale = problem.sheets.scale_to(fit.unknowns, problem.working_mean)
    summary: dict[str, Any] = {
        "converged": fit.converged,
        **scene.facts,
        "weight": problem.weight,
        "weight_method": scene.config.weight if search else "fixed",
        "regularizer": problem.regularizer.name,
        # The regularizer sees a multiple of κ + offset.
        "offset": float(scene.pivot * (1 / scale[0] - 1)),
        "geometry": geometry.name,
        "grid": _grid_facts(maps),
        "normalisation": _normalisation(scene, solution, maps),
        "terms": {},
        "steps": len(solution.history),
        **bars.facts,
        "warnings": [*_fit_warnings(scene, solution), *scene.warnings, *bars.warnings],
    }
    steps = np.arange(1, len(solution.history) + 1)
    tables: dict[str, Any] = {"history": {"step": steps, "decrement": solution.history}}
    if search and scene.config.weight == "cv":
        tables["weight_curve"] = {"weight": search.weights, "score": search.scores}
    for link in problem.links:
        dropped = scene.dropped.get(link.term.name, {})
        add_report(summary, tables, link.term, link.lensing(fit.unknowns), maps, dropped)
    samples, significance, b_mode = (
        None if values is None else raster.image(values)
        for values in (bars.samples, bars.significance, bars.b_mode)
    )
    return Result(
        maps=maps,
        frame=scene.frame,
        distances=scene.config.distances,
        summary=summary,
        config=config,
        samples=None if samples is None else samples.astype(np.float32),
        significance=significance,
        b_mode=b_mode,
        tables=tables,
    )


def mean_kappa(maps: Maps) -> float:
    return float(np.nansum(maps.kappa * maps.area) / maps.area.sum())


def _grid_facts(maps: Maps) -> dict[str, Any]:
    return {
        "columns": len(maps.xs),
        "rows": len(maps.ys),
        "finest_cell_arcsec": float(np.diff(maps.xs).min()),
        "pieces": int(maps.piece.max()) + 1,
        "area_arcmin2": float(maps.area.sum()) / 3600,
        "bridged_arcmin2": float(maps.area[~maps.observed].sum()) / 3600,
    }


def _normalisation(scene: Scene, solution: Solution, maps: Maps) -> dict[str, Any]:
    problem, given = solution.fit.problem, scene.config.mean_kappa
    free = solution.fitted_sheets
    fixing = " and ".join(
        link.term.name
        for link in problem.links
        if link.term.fixes_sheet or solution.sheet_swing is not None
    )
    if free.all():
        description = f"The mass sheet is fitted to the data of: {fixing}."
    elif given is None:
        description = (
            "The normalisation is assumed: no data fix the level of the whole field, so κ is "
            f"set to 0 where {EMPTIEST_FRACTION:.0%} of the area lies lower."
        )
    else:
        description = f"The normalisation is assumed: the mean κ is set to {given:g}, as given."
    if not free.all() and any(
        link.term.must_fit and link.term.fixes_sheet for link in problem.links
    ):
        description += " Among the images the mass hardly depends on this; further out it does."
    if free.any() and not free.all():
        description += f" This holds for the {np.sum(~free)} pieces without data of: {fixing}."
    return {"assumed": not free.all(), "description": description, "mean_kappa": mean_kappa(maps)}


def _fit_warnings(scene: Scene, solution: Solution) -> list[str]:
    problem, warnings = solution.fit.problem, []
    if not solution.fit.converged:
        warnings.append(
            "The fit did not converge: its last step still promised a gain of "
            f"{solution.history[-1]:.2g} in χ². Do not publish this map. Try a larger --weight, "
            "or raise solver.max_steps."
        )
    if solution.search and solution.search.warning:
        warnings.append(solution.search.warning)
    if problem.sheets.count > 1:
        warnings.append(
            f"The field falls into {problem.sheets.count} disconnected pieces. Each has a mass "
            "sheet of its own, so shear says nothing about their levels relative to each other."
        )
    if scene.config.mean_kappa is not None and solution.fitted_sheets.all():
        warnings.append("The given mean κ is not used, since the data fix the mass sheet.")
    return warnings
