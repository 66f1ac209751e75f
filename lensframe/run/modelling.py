"""From a run's config to the fit with components."""

from dataclasses import replace
from typing import cast

import numpy as np

from lensframe.contracts.regularizer import Regularizer
from lensframe.fit.hybrid import stages
from lensframe.fit.newton.solver import Solver
from lensframe.fit.strategy.near_exact import is_near_exact
from lensframe.fit.strategy.stages import Solution, solve_from
from lensframe.fit.strategy.weights import SEARCHES
from lensframe.registry import Registry
from lensframe.run.config.defaults import DEFAULTS
from lensframe.run.loading.scene import Scene


def field_prior(registry: Registry) -> Regularizer:
    """The zero-mean prior under which halos are sought, whatever the run's own regularizer."""
    name = DEFAULTS[False, True].regularizer
    return cast(Regularizer, registry.find("regularizer", name, built_in=True)())


def fit_with_components(
    scene: Scene, regularizer: Regularizer, default_prior: Regularizer, solver: Solver
) -> Solution:
    """The fit of the run's components and halos, beside a grid under this regularizer.

    Halos are always sought beside a zero-mean field, which also sets the grid's mean. Another
    regularizer, or another way to choose the weight, then refits the lens from there.
    """
    weight = scene.config.weight if regularizer.weight is None else regularizer.weight
    prior = regularizer if regularizer.zero_mean else default_prior
    given = weight if regularizer.zero_mean and not isinstance(weight, str) else None
    task = stages.Task(scene.geometry, scene.halo, scene.config.halos, given, solver)
    found = stages.solve(scene.terms, prior, scene.pivot, scene.components, task)
    if not regularizer.zero_mean:
        regularizer = regularizer.replace()
        regularizer.setup(scene.geometry)
        refitted = solve_from(found.fit, regularizer, weight, solver)
        return replace(found, fit=refitted.fit, search=refitted.search, history=refitted.history)
    if weight in ("cv", "discrepancy"):
        search = SEARCHES[weight](found.fit, solver)
        fit = solver.minimise(search.fit.problem, search.fit.unknowns)
        return replace(found, fit=fit, search=search, history=np.array(solver.history))
    method = "fixed" if given else "evidence"
    return replace(found, facts={**found.facts, "weight_method": method})


def halo_model(scene: Scene, prior: Regularizer, solver: Solver) -> Solution:
    """A fit of halos beside a map of the grid alone. It gives M200 and a modelled sheet.

    For noisy data it is quick, on the grid of the search. Near-exact data would bend the halos to
    make up for that grid, and move the masses by several times their errors.
    """
    task = stages.Task(scene.geometry, scene.halo, "auto", None, solver)
    terms = [term for term in (*scene.terms, *scene.global_terms) if not term.joint]
    coarse = not any(map(is_near_exact, terms))
    return stages.solve(terms, prior, scene.pivot, scene.components, task, coarse)
