"""The entry point: compose plugins, run them, get a result."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from lensframe.errors import InputError
from lensframe.executor import Executor
from lensframe.files import expanded
from lensframe.inputs.toml import read_toml
from lensframe.options import anchored
from lensframe.registry import ExtraPlugin
from lensframe.results.measure.measurements import measured
from lensframe.results.result import Result
from lensframe.run.config.composition import Composition
from lensframe.run.config.settings import RunConfig, overridden
from lensframe.run.error_bars import error_bars
from lensframe.run.loading.facts import drop_warnings
from lensframe.run.loading.inputs import Inputs
from lensframe.run.loading.loaded import Loaded
from lensframe.run.loading.terms import read_terms, require_on_grid
from lensframe.run.pipeline import Pipeline, one_thread
from lensframe.run.progress import Progress
from lensframe.run.rescaling import UNKNOWN_PIVOT, pivot_of, require_rescalable, rescaled
from lensframe.run.selection import best_of, candidates, try_regularizers


class Reconstruction:
    """One geometry, any terms and a regularizer, with the data to fit.

    Args:
        catalog: A path, an astropy Table, a mapping of arrays, or `CatalogOptions`.
        terms: Names, classes or objects; or a mapping from labels to objects or options.
            Default: shear.
        components: The mass components beside the grid, given like `terms`.
        regularizer: A name, class or object; or a mapping with `name` and options.
        geometry: Likewise.
        mask: A path, a `Mask`, or a mapping of mask options.
        images: Multiple images, given like `catalog`. Adds the term `images`.
        delays: Images with their time delays, given like `catalog`. Adds the term `delays`;
            `fit_h0=True` makes the Hubble constant its parameter.
        members: Cluster galaxies, given like `catalog`. Adds the component `members`, and
            implies `halos="auto"`.
        plugins: More plugins to know by name: classes, or paths of Python files.
        **options: Any other config key. `pixel` and the catalogue's keys (`columns`, `ra_unit`, …)
            may stand here too, and an astropy `cosmology` for `h0` and `omega_m`. Positions may be
            SkyCoords, and angles quantities.
    """

    def __init__(
        self,
        catalog: Any = None,
        *,
        terms: Sequence[Any] | Mapping[str, Any] | None = None,
        components: Sequence[Any] | Mapping[str, Any] | None = None,
        regularizer: Any = None,
        geometry: Any = None,
        mask: Any = None,
        images: Any = None,
        delays: Any = None,
        members: Any = None,
        plugins: Iterable[ExtraPlugin] = (),
        **options: Any,
    ) -> None:
        options |= {"catalog": catalog, "mask": mask, "images": images, "members": members}
        options |= {"delays": delays, "components": components}
        options |= {"terms": terms, "regularizer": regularizer, "geometry": geometry}
        self._composition = Composition.of(options, plugins)

    @classmethod
    def from_config(
        cls,
        config: str | Path | Mapping[str, Any],
        plugins: Iterable[ExtraPlugin] = (),
        *changes: Mapping[str, Any],
        **options: Any,
    ) -> Self:
        """From a TOML file or a mapping, overridden by each of `changes` and then by `options`.

        Relative paths start from the file's folder.
        """
        if isinstance(config, Mapping):
            settings, folder = dict(config), Path()
        else:
            settings, folder = read_toml(expanded(config)), expanded(config).parent
        if "plugins" in settings:
            raise InputError("plugins: a config runs no code. Name plugin files with --plugin.")
        for change in (*changes, options):
            settings = overridden(settings, change)
        with anchored(folder):
            return cls(plugins=plugins, **settings)

    @property
    def config(self) -> dict[str, Any]:
        """The validated config with its defaults, as `config.toml` records it."""
        return self._composition.recorded(self._composition.regularizer)

    def run(
        self, executor: Executor | None = None, progress: Callable[[str], None] | None = None
    ) -> Result:
        """Fit the map. `executor` shares out any ensemble; `progress` is told each stage."""
        started, composition = time.perf_counter(), self._composition
        executor, report = executor or Executor(workers=1), Progress(progress)
        facts: dict[str, Any] = {}
        if composition.needs_ensemble:  # the workers start while this process reads and fits
            modules = (type(term).__module__ for term in composition.terms)
            member = Pipeline if composition.regularizer is None else error_bars
            executor.prepare(member.__module__, *modules)
        with one_thread():
            pipeline = Pipeline(composition, report)
            if composition.regularizer is not None:
                solution = pipeline.solve(composition.regularizer, report)
            else:
                trials = try_regularizers(pipeline, candidates(composition), executor, report)
                solution, facts = best_of(trials)
            result = pipeline.finish(solution, executor, report, self.config)
        summary = {**result.summary, **facts, "seconds": time.perf_counter() - started}
        return replace(result, summary=summary)

    def rescale(self, result: Result) -> Result:
        """Fit only the mass sheet of a finished map to this reconstruction's terms (eq. 4.2)."""
        config = self._composition.config
        config = _with_distances_of(result, config)

        def on_map(x: Any, y: Any) -> Any:
            return np.isfinite(result.kappa_at(x, y))

        require_rescalable(result)
        start = Loaded(result.frame, on_grid=on_map)
        terms, loaded = read_terms(self._composition.terms, Inputs(config), start)
        require_on_grid(terms, on_map, "Fit a map that covers them")
        if (pivot := pivot_of(result)) is None:
            pivot, loaded = loaded.pivot(), loaded.warned([UNKNOWN_PIVOT])
        result = rescaled(result, terms, pivot, loaded.dropped, config.seed)
        warnings = [*result.warnings, *loaded.warnings, *drop_warnings(loaded, config)]
        changes = {
            "warnings": list(dict.fromkeys(warnings)),
            "columns": {**loaded.columns, **result.summary.get("columns", {})},
            "rescaled_with": self.config,
        }
        return measured(replace(result, summary={**result.summary, **changes}))


def _with_distances_of(result: Result, config: RunConfig) -> RunConfig:
    """The map's own cosmology and, unless others are given, its stand-ins for redshifts."""
    own = asdict(result.distances) if result.distances else {"z_lens": None}
    for key in config.model_fields_set & set(own):
        if getattr(config, key) != own[key]:
            raise InputError(
                f"{key} = {getattr(config, key)}, but the map was fitted with {own[key]}. "
                "Leave it out: the map's own value applies."
            )
    if config.z_source is None and config.z_distribution is None:
        own |= {key: result.config.get(key) for key in ("z_source", "z_distribution")}
    return RunConfig.parse({**dict(config), **own})
