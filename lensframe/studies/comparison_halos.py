"""The model with halos, as one more row of a comparison."""

from dataclasses import replace
from typing import cast

from lensframe.contracts.component import MassComponent
from lensframe.executor import Executor
from lensframe.results.result import Result
from lensframe.run.config.composition import Composition
from lensframe.run.config.defaults import DEFAULTS
from lensframe.run.modelling import field_prior
from lensframe.run.pipeline import Pipeline
from lensframe.run.progress import Progress
from lensframe.run.selection import Trial, try_regularizer

HALOS = "halos"


def halo_trial(
    composition: Composition, pipeline: Pipeline, executor: Executor, progress: Progress
) -> tuple[Trial, Result] | None:
    """What `--halos auto` makes of the pipeline's data, on its grid and with its folds.

    None if every row has components already, or the run asks for no halos.
    """
    config, registry = composition.config, composition.registry
    if config.has_components or config.halos == 0:
        return None
    progress("Fitting halos")
    if composition.halo_profile is None:
        profile = registry.find("component", DEFAULTS[False, True].halo_profile)()
        composition = replace(composition, halo_profile=cast(MassComponent, profile))
        pipeline = Pipeline(composition, progress)
    pipeline = pipeline.without_errors()
    config = pipeline.scene.config.model_copy(update={"halos": "auto", "weight": "evidence"})
    pipeline.scene = replace(pipeline.scene, config=config)
    trial = try_regularizer(pipeline, field_prior(registry))
    recorded = replace(composition, config=config).recorded(trial.regularizer)
    return trial, pipeline.finish(trial.solution, executor, progress, recorded)
