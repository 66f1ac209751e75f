"""Regularizers and direct methods on the same data, the same grid and the same folds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.executor import Executor
from lensframe.inputs.kappa_image import sample_image
from lensframe.reconstruction import Reconstruction
from lensframe.results.result import Result
from lensframe.run.pipeline import Pipeline, one_thread
from lensframe.run.progress import Progress
from lensframe.run.selection import Trial, best_of, candidates, try_regularizers
from lensframe.studies import comparison_files
from lensframe.studies.baselines import direct_maps, errors_against
from lensframe.studies.comparison_halos import HALOS, halo_trial

Truth = str | Path | Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` returns."""

    table: list[dict[str, Any]]
    """A row for each method: the regularizers by rising held-out loss, the model with halos, and
    the direct methods."""
    results: Mapping[str, Result]
    """By regularizer, and 'halos' for that model. Only the best has errors and a B mode."""
    best: str
    """The name of the regularizer that `auto` would choose."""
    maps: Mapping[str, Floats]
    """κ of every method, and the truth if given, on the grid of the results."""
    warnings: tuple[str, ...]

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write the best result's files, with the comparison's own report, table and pictures."""
        parts = (self.table, self.results, self.best, self.maps, self.warnings)
        comparison_files.save(*parts, Path(folder).expanduser(), overwrite)


def compare(
    reconstruction: Reconstruction,
    regularizers: Sequence[Any] | None = None,
    truth: Truth | None = None,
    executor: Executor | None = None,
    progress: Callable[[str], None] | None = None,
) -> Comparison:
    """Fit each regularizer at its own best weight, and judge all by held-out likelihood.

    Args:
        reconstruction: The data, terms and geometry.
        regularizers: Names, classes or objects. Default: those that `auto` tries, and then also
            a model with halos.
        truth: A FITS image of the true κ, or a function of x and y.
        executor: Shares out the fits. Default: this process.
        progress: Is told each stage.
    """
    composition = reconstruction._composition
    executor, report = executor or Executor(workers=1), Progress(progress)
    wanted = (
        candidates(composition) if regularizers is None else composition.regularizers(regularizers)
    )
    with one_thread():
        pipeline = Pipeline(composition, report)
        true_kappa = _sampled(truth, pipeline)
        trials = try_regularizers(pipeline, wanted, executor, report)
        failures = [f"Regularizer '{key}' failed: {error}" for key, error in trials.failed.items()]
        best, results = trials.chosen, {}
        for trial in trials.done:
            config = composition.recorded(trial.regularizer)
            finisher = pipeline if trial is best else pipeline.without_errors()
            if trial is not best:
                config |= {"errors": "none", "b_mode": False, "leave_one_out": False}
            results[trial.regularizer.name] = finisher.finish(
                trial.solution, executor, report, config
            )
        name = best.regularizer.name
        results[name] = replace(
            results[name], summary={**results[name].summary, **best_of(trials)[1]}
        )

        rows = [
            _row(trial, trials.done[0], results[trial.regularizer.name]) for trial in trials.done
        ]
        if regularizers is None and HALOS not in results:
            try:
                if found := halo_trial(composition, pipeline, executor, report):
                    trial, results[HALOS] = found
                    row = _row(trial, trials.done[0], results[HALOS])
                    rows.append(row | {"method": HALOS, "kind": "components"})
            except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
                failures.append(f"The model with halos failed: {error}")
        maps = {method: result.maps.kappa for method, result in results.items()}
        for method, (kappa, seconds) in direct_maps(results[name]).items():
            maps[method] = kappa
            rows.append({"method": method, "kind": "direct", "seconds": seconds})
    if true_kappa is not None:
        grid, pivot = results[name].maps, pipeline.scene.pivot
        rows = [row | errors_against(true_kappa, maps[row["method"]], grid, pivot) for row in rows]
        maps = {"truth": np.where(grid.piece >= 0, true_kappa, np.nan), **maps}
    warnings = failures + [
        f"'{row['method']}' did not converge." for row in rows if row.get("converged") is False
    ]
    if not isinstance(composition.config.weight, str):
        warnings.append(
            "One fixed weight means something else to each regularizer. Use --weight cv."
        )
    return Comparison(rows, results, name, maps, (*warnings, *results[name].warnings))


def _sampled(truth: Truth | None, pipeline: Pipeline) -> Floats | None:
    if truth is None:
        return None
    x, y = np.meshgrid(*pipeline.scene.geometry.axes)
    kappa = truth(x, y) if callable(truth) else sample_image(truth, pipeline.scene.frame, x, y)
    if not np.isfinite(kappa).any():
        raise InputError("The truth map does not overlap the field. Check its WCS.")
    return kappa


def _row(trial: Trial, leader: Trial, result: Result) -> dict[str, Any]:
    excess, error = trial.behind(leader)
    return {
        "method": trial.regularizer.name,
        "kind": "regularizer",
        "weight": result.summary["weight"],
        "held_out_nll": float(trial.losses.sum()),
        "held_out_excess": excess,
        "held_out_excess_error": error,
        "goodness_of_fit": next(iter(result.summary["terms"].values()))["goodness_of_fit"],
        "effective_dof": trial.degrees_of_freedom,
        "roughness": trial.roughness,
        "seconds": trial.seconds,
        "converged": result.converged,
    }
