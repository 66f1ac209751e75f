"""From a run's config to the fit with components."""

from dataclasses import replace
from typing import cast

from lensframe.contracts.regularizer import Regularizer
from lensframe.fit.hybrid import stages
from lensframe.fit.newton.solver import Solver
from lensframe.fit.strategy.stages import Solution
from lensframe.registry import Registry
from lensframe.run.config.defaults import DEFAULTS
from lensframe.run.loading.scene import Scene


def field_prior(registry: Registry) -> Regularizer:
    """The zero-mean prior under which halos are sought, whatever the run's own regularizer."""
    return cast(Regularizer, registry.find("regularizer", DEFAULTS[False, True].regularizer)())


def fit_with_components(
    scene: Scene, regularizer: Regularizer, default_prior: Regularizer, solver: Solver
) -> Solution:
    config = scene.config
    prior = regularizer if regularizer.zero_mean else default_prior
    given = config.weight if regularizer.zero_mean and not isinstance(config.weight, str) else None
    task = stages.Task(scene.geometry, scene.halo, config.halos, given, solver)
    return stages.solve(scene.terms, prior, scene.pivot, scene.components, task)
