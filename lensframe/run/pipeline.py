"""The stages of a run, which `run`, `auto` and `compare` put together in different ways."""

import copy
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self

from threadpoolctl import ThreadpoolController

from lensframe.contracts.regularizer import Regularizer
from lensframe.contracts.term import LikelihoodTerm
from lensframe.errors import InputError
from lensframe.executor import Executor
from lensframe.fit.newton.solver import Solver
from lensframe.fit.objective.problem import Problem
from lensframe.fit.refinement import refined
from lensframe.fit.strategy.near_exact import (
    is_near_exact,
    may_hold_images,
    wants_strong_lensing_defaults,
)
from lensframe.fit.strategy.stages import Solution, solve
from lensframe.inputs.sky_image import check_sky_image
from lensframe.results.measure.apertures import parse_aperture
from lensframe.results.measure.measurements import measured
from lensframe.results.result import Result
from lensframe.run.config.composition import Composition
from lensframe.run.error_bars import ErrorBars, error_bars, survived
from lensframe.run.finishing import assemble
from lensframe.run.leave_one_out import with_left_out
from lensframe.run.loading.scene import Scene, build_scene
from lensframe.run.modelling import field_prior, fit_with_components, halo_model
from lensframe.run.progress import Progress
from lensframe.run.rescaling import rescaled


@cache
def _controller() -> Any:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """BLAS threads only slow these small blocks, and would make results depend on the cores."""
    limits: AbstractContextManager[Any] = _controller().limit(limits=1, user_api="blas")
    return limits


def _require_a_start(leading: Sequence[LikelihoodTerm], joint: Sequence[LikelihoodTerm]) -> None:
    for term in joint:
        if not leading or (is_near_exact(term) and not any(map(is_near_exact, leading))):
            raise InputError(
                f"Term '{term.name}' refines a lens that multiple images have fitted. Give some "
                "with --images; knots of the arc itself will do."
            )


def _scene_builder(given: Composition) -> Callable[[], Scene]:
    """It holds no registry, so that a pipeline can go to a worker."""
    plugins = (given.terms, given.geometry, given.components, given.halo_profile)
    return partial(build_scene, given.config, *plugins)


class Pipeline:
    """The data of one run, ready to be fitted under any regularizer."""

    def __init__(self, composition: Composition, progress: Progress) -> None:
        config = composition.config
        apertures = [parse_aperture(text) for text in config.apertures]
        if config.leave_one_out and not any(may_hold_images(term) for term in composition.terms):
            raise InputError("leave_one_out predicts multiple images. Give some with --images.")
        progress("Reading the data")
        scene = _scene_builder(composition)()
        # Beside halos, multiple images have other errors and another grid.
        strong = wants_strong_lensing_defaults(composition.terms)
        self._build_halo_scene = _scene_builder(composition.with_halos()) if strong else None
        self._joint_terms = tuple(term for term in scene.terms if term.joint)
        leading = tuple(term for term in scene.terms if not term.joint)
        _require_a_start(leading, self._joint_terms)
        warnings = (*scene.warnings, *composition.registry.broken)
        self.scene = replace(scene, terms=leading, warnings=warnings)
        self._field_prior = field_prior(composition.registry)
        if config.overlay:
            check_sky_image(config.overlay, scene.frame, scene.geometry.x, scene.geometry.y)
        for aperture in apertures:
            aperture.check(scene.frame, config.distances)

    def without_errors(self) -> Self:
        """The same data for a bare map: no errors, no B mode and no M200."""
        plain = copy.copy(self)
        extras = {
            "errors": "none",
            "b_mode": False,
            "leave_one_out": False,
            "halos": self.scene.config.halos or 0,
        }
        plain.scene = replace(self.scene, config=self.scene.config.model_copy(update=extras))
        return plain

    def solver(self, progress: Progress | None = None) -> Solver:
        """A new solver with the run's tolerances."""
        options = self.scene.config.solver
        on_step = progress.counter("Fitting, Newton step") if progress else None
        return Solver(options.tolerance, options.max_steps, on_step)

    def solve(self, regularizer: Regularizer, progress: Progress | None = None) -> Solution:
        """Fit the lens: the grid alone, or components and a field."""
        scene, config, solver = self.scene, self.scene.config, self.solver(progress)
        if regularizer.zero_mean or config.has_components:
            return fit_with_components(scene, regularizer, self._field_prior, solver)
        if (mean := config.mean_kappa) is not None and mean >= scene.pivot:
            raise InputError(
                f"mean_kappa = {mean} is critical for these sources. "
                f"It must be below {scene.pivot:.2f}."
            )
        regularizer = regularizer.replace()
        regularizer.setup(scene.geometry)
        problem = Problem.of(
            scene.geometry, scene.terms, regularizer, scene.pivot, (), config.priors.edge_shear
        )
        return solve(problem, config.weight, mean, solver, config.priors.sheet)

    def finish(
        self, solution: Solution, executor: Executor, progress: Progress, config: dict[str, Any]
    ) -> Result:
        """From a fit to its result: arcs, errors, M200, global terms and measurements."""
        scene = self.scene
        if self._joint_terms:
            solution = refined(solution, self._joint_terms, self.solver(progress))
        bars = error_bars(solution, scene.config, executor, progress)
        modelled = None
        if scene.halo is not None and scene.config.halos is None and not solution.modelled:
            progress("Fitting halos for M200")
            with survived("There is no M200", bars.warnings):
                modelled = self._halo_model(executor, progress)
        progress("Measuring the map")
        result = assemble(scene, solution, bars, config, modelled)
        if scene.config.leave_one_out:
            result = with_left_out(result, solution.fit, self.solver(), executor, progress)
        if scene.global_terms:
            seed = scene.config.seed
            result = rescaled(result, scene.global_terms, scene.pivot, scene.dropped, seed)
        return measured(result)

    def _halo_model(self, executor: Executor, progress: Progress) -> tuple[Solution, ErrorBars]:
        """Beside a map of the grid alone: halos for M200, and the sheet that they imply."""
        config = self.scene.config
        scene = self._build_halo_scene() if self._build_halo_scene else self.scene
        solution = halo_model(scene, self._field_prior, self.solver())
        quick = config.model_copy(update={"errors": "none" if config.errors == "none" else "auto"})
        return solution, error_bars(solution, quick, executor, progress, maps=False)
