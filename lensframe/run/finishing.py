"""From a finished fit to a `Result`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lensframe.contracts.regularizer import RegularizerSum
from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.objective.problem import Problem
from lensframe.fit.objective.sheet import EMPTIEST_FRACTION
from lensframe.fit.strategy.near_exact import is_near_exact
from lensframe.fit.strategy.stages import Solution
from lensframe.grids.raster import Raster
from lensframe.lens.maps import Maps
from lensframe.lens.quantities import Lensing
from lensframe.lens.report_image import ReportImage
from lensframe.results.result import Result
from lensframe.run.error_bars import ErrorBars
from lensframe.run.fitted_lens import Draws, lens_samples, table_warnings
from lensframe.run.fitted_lens import lens_maps as lens_maps
from lensframe.run.fitted_numbers import fitted_numbers
from lensframe.run.loading.scene import Scene

_POOR_FIT = 1.5
_ROLES = ("shear", "images")


def assemble(
    scene: Scene,
    solution: Solution,
    bars: ErrorBars,
    config: dict[str, Any],
    modelled: tuple[Solution, ErrorBars] | None = None,
) -> Result:
    """The result of a fit, before anything is measured on its map.

    `modelled` is a second fit to the same data, with halos, beside a fit of the grid alone. It
    supplies the halos and the masses on the modelled sheet.
    """
    fit, search = solution.fit, solution.search
    problem, lens = fit.problem, _lens(scene, solution, bars)
    scale = problem.working_scale(fit.unknowns)
    summary: dict[str, Any] = {
        "converged": fit.converged,
        **scene.facts,
        "weight": problem.weight,
        "weight_method": scene.config.weight if search else "fixed",
        "regularizer": problem.regularizer.name,
        # The regularizer sees a multiple of κ + offset.
        "offset": float(scene.pivot * (1 / scale[0] - 1)),
        "geometry": problem.geometry.name,
        **lens.summary,
        "terms": {},
        "steps": len(solution.history),
        "warnings": [*lens.warnings, *scene.warnings, *bars.warnings],
    }
    steps = np.arange(1, len(solution.history) + 1)
    tables: dict[str, Any] = {"history": {"step": steps, "decrement": solution.history}}
    if search and scene.config.weight == "cv":
        tables["weight_curve"] = {"weight": search.weights, "score": search.scores}
    images: dict[str, ReportImage] = {}
    for link in problem.links:
        dropped = scene.dropped.get(link.term.name, {})
        add_report(
            summary, tables, link.term, link.lensing(fit.unknowns), lens.maps, dropped, images
        )
    companion = None if modelled is None else _companion(summary, scene, *modelled)
    tables = tables | {name: t for name, t in lens.tables.items() if name not in tables}
    return replace(
        lens, summary=summary, config=config, tables=tables, images=images, modelled=companion
    )


def add_report(
    summary: dict[str, Any],
    tables: dict[str, Any],
    term: LikelihoodTerm,
    lens: Lensing,
    maps: Maps,
    dropped: dict[str, int],
    images: dict[str, ReportImage] | None = None,
) -> None:
    """Enter a term's report. A table or image whose name is taken gets the term's in front."""
    report, goodness = term.report(lens, maps), float(term.goodness_of_fit(lens))
    entry = {"goodness_of_fit": goodness, "count": term.count, "dropped": dropped}
    summary["terms"] = {**summary["terms"], term.name: {**entry, **report.figures}}
    summary["warnings"] = [*summary["warnings"], *report.warnings]
    summary.update(report.headlines)
    for given, table in report.tables.items():
        role = report.roles.get(given, given)
        name = _free_name(given, term.name, tables)
        tables[name] = _with_redshift_errors(table, term, summary) if role == "images" else table
        if role in _ROLES:
            summary["table_roles"] = {**summary.get("table_roles", {}), name: role}
    if images is not None:
        for given, image in report.images.items():
            images[_free_name(given, term.name, images)] = image
    if goodness > _POOR_FIT + 5 / np.sqrt(term.count):
        summary["warnings"].append(
            f"Term '{term.name}' is fitted poorly (goodness of fit {goodness:.2f}, where about 1 "
            "is expected). Its errors may be too small, or the weight too large."
        )


def _free_name(name: str, label: str, taken: Mapping[str, Any]) -> str:
    if name in _ROLES and name in taken:
        name = label
    while name in taken:
        name = f"{label}_{name}"
    return name


def _with_redshift_errors(
    table: Mapping[str, Any], term: LikelihoodTerm, summary: Mapping[str, Any]
) -> Mapping[str, Any]:
    """With `z_error` beside `z`: that of the parameter `z_SYSTEM`, or NaN for a given redshift."""
    if not {"system", "z"} <= table.keys():
        return table
    known = summary.get("parameters", {})
    entries = (
        known.get(f"{term.name}.z_{s}") or known.get(f"z_{s}") or {} for s in table["system"]
    )
    return {**table, "z_error": np.array([entry.get("error") for entry in entries], float)}


def _lens(scene: Scene, solution: Solution, bars: ErrorBars) -> Result:
    """The lens and the parameters of a fit, with their samples."""
    problem, unknowns = solution.fit.problem, solution.fit.unknowns
    raster = Raster(problem.geometry)
    draws = None if bars.draws is None else Draws(bars.draws, bars.linear)
    maps = lens_maps(problem, unknowns, draws)
    if solution.unconstrained is not None and solution.unconstrained.any():
        maps = replace(maps, unconstrained=raster.image(solution.unconstrained * 1.0) > 0.5)
    samples, psi = (None, None) if draws is None else lens_samples(problem, unknowns, draws, maps)
    in_order = bool(scene.config.halo)
    numbers = fitted_numbers(problem, unknowns, bars.parameter_draws, scene.frame, in_order)
    summary = {
        "converged": solution.fit.converged,
        "grid": _grid_facts(maps),
        "normalisation": _normalisation(scene, solution, maps),
        "halos": numbers.halos,
        "halos_from": "fit",
        "parameters": numbers.parameters,
        **solution.facts,
        **bars.facts,
        "warnings": [
            *_fit_warnings(scene, solution),
            *table_warnings(problem, unknowns, maps),
            *numbers.warnings,
        ],
    }
    significance, b_mode = (
        None if values is None else raster.image(values)
        for values in (bars.significance, bars.b_mode)
    )
    return Result(
        maps=maps,
        frame=scene.frame,
        distances=scene.config.distances,
        summary=summary,
        samples=samples,
        psi_samples=psi,
        significance=significance,
        b_mode=b_mode,
        tables=numbers.tables,
    )


def _companion(
    summary: dict[str, Any], scene: Scene, solution: Solution, bars: ErrorBars
) -> Result | None:
    """Enter the halos of the second fit, and return it, unless it failed or found none."""
    if not solution.fit.converged:
        summary["warnings"].append(
            "A second fit with halos did not converge, so there is no M200 and no mass on a "
            "modelled sheet. Try --halos 1, or place the halo with --halo."
        )
        return None
    # A field of zero mean alone would shrink the masses by more than their errors.
    if not solution.fit.problem.components.items:
        if scene.config.apertures:
            summary["warnings"].append(
                "No halo is significant, so there is no M200 and no mass on a modelled sheet. "
                "Give --halo RA,DEC to fit one."
            )
        return None
    second = _lens(scene, solution, bars)
    summary["warnings"] += [f"M200: {text}" for text in (*solution.warnings, *bars.warnings)]
    summary |= {"halos": second.summary["halos"], "halos_from": "companion fit"}
    return second


def mean_kappa(maps: Maps) -> float:
    """The mean over the field."""
    return float(np.nansum(maps.kappa * maps.area) / maps.area.sum())


def _grid_facts(maps: Maps) -> dict[str, Any]:
    unconstrained = False if maps.unconstrained is None else maps.unconstrained
    return {
        "columns": len(maps.xs),
        "rows": len(maps.ys),
        "finest_cell_arcsec": float(np.diff(maps.xs).min()),
        "pieces": int(maps.piece.max()) + 1,
        "area_arcmin2": float(maps.area.sum()) / 3600,
        "bridged_arcmin2": float(maps.area[~maps.observed].sum()) / 3600,
        "unconstrained_arcmin2": float(np.sum(maps.area * unconstrained)) / 3600,
    }


def _normalisation(scene: Scene, solution: Solution, maps: Maps) -> dict[str, Any]:
    """What fixes the mass sheet: data, the model, or an assumption."""
    problem, given = solution.fit.problem, scene.config.mean_kappa
    if solution.modelled:
        return _modelled_sheet(problem, maps)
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
        is_near_exact(link.term) and link.term.fixes_sheet for link in problem.links
    ):
        description += " Among the images the mass hardly depends on this; further out it does."
    if free.any() and not free.all():
        description += f" This holds for the {np.sum(~free)} pieces without data of: {fixing}."
    facts = {"assumed": not free.all(), "modelled": False, "description": description}
    return facts | {"mean_kappa": mean_kappa(maps)}


def _modelled_sheet(problem: Problem, maps: Maps) -> dict[str, Any]:
    parts = "mass components and a field" if maps.components else "a field"
    description = (
        f"The mass sheet is modelled: the lens is {parts} whose mean κ is zero within the scatter "
        "of its prior. The sheet's uncertainty is in every error."
    )
    if fixing := [link.term.name for link in problem.links if link.term.fixes_sheet]:
        description += f" It is also constrained by the data of: {' and '.join(fixing)}."
    facts = {"assumed": False, "modelled": True, "description": description}
    return facts | {"mean_kappa": mean_kappa(maps)}


def _advice_on_plugins(problem: Problem) -> str:
    """A sentence on the plugins that are not built in, if there are any."""
    regularizer = problem.regularizer
    used = [*(link.term for link in problem.links), problem.geometry, *problem.components.items]
    used += regularizer.parts if isinstance(regularizer, RegularizerSum) else [regularizer]
    packages = ("lensframe", "lensframe_plugins")
    outside = [type(p).name for p in used if type(p).__module__.split(".")[0] not in packages]
    if not outside:
        return ""
    names = ", ".join(map(repr, dict.fromkeys(outside)))
    return f"A fault in a plugin can cause this: first run lensframe.testing.check on {names}. "


def _fit_warnings(scene: Scene, solution: Solution) -> list[str]:
    problem, warnings = solution.fit.problem, []
    if not solution.fit.converged:
        warnings.append(
            "The fit did not converge: its last step still promised a gain of "
            f"{solution.history[-1]:.2g} in χ². Do not publish this map. "
            f"{_advice_on_plugins(problem)}Try a larger --weight, or raise solver.max_steps."
        )
    warnings += [*solution.warnings, *problem.regularizer.warnings]
    if solution.search and solution.search.warning:
        warnings.append(solution.search.warning)
    if problem.sheets.count > 1 and not solution.modelled:
        warnings.append(
            f"The field falls into {problem.sheets.count} disconnected pieces. Each has a mass "
            "sheet of its own, so shear says nothing about their levels relative to each other."
        )
    if scene.config.mean_kappa is not None and solution.modelled:
        warnings.append("The given mean κ is not used, since the mass sheet is modelled.")
    elif scene.config.mean_kappa is not None and solution.fitted_sheets.all():
        warnings.append("The given mean κ is not used, since the data fix the mass sheet.")
    return warnings
