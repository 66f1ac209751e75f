"""The module paths of release 1.0, which keep importing with a DeprecationWarning."""

import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

MOVED = {
    "contracts.lensing": "lens.quantities",
    "inputs.catalog": "inputs.catalogs.building",
    "inputs.cleaning": "inputs.catalogs.cleaning",
    "inputs.containers": "inputs.tables.containers",
    "inputs.delimited": "inputs.tables.delimited",
    "inputs.ds9": "inputs.masks.ds9",
    "inputs.ellipticities": "inputs.catalogs.ellipticities",
    "inputs.fields": "inputs.tables.fields",
    "inputs.headers": "inputs.tables.headers",
    "inputs.images": "inputs.catalogs.images",
    "inputs.lenstool": "inputs.tables.lenstool",
    "inputs.masks": "inputs.masks.mask",
    "inputs.numbers": "inputs.tables.numbers",
    "inputs.outlines": "inputs.masks.outlines",
    "inputs.pixels": "inputs.masks.pixels",
    "inputs.positions": "inputs.catalogs.positions",
    "inputs.raw": "inputs.tables.raw",
    "inputs.roles": "inputs.tables.roles",
    "inputs.tables": "inputs.tables.reading",
    "numerics.branches": "fit.strategy.critical_start",
    "numerics.cholesky": "linalg.cholesky",
    "numerics.conventions": "direct.sign_check",
    "numerics.critical": "lens.critical",
    "numerics.crossvalidation": "fit.strategy.crossvalidation",
    "numerics.differentiate": "linalg.differentiate",
    "numerics.direct": "direct.inversions",
    "numerics.factor": "fit.newton.preconditioner",
    "numerics.field": "data.field",
    "numerics.fitting": "fit.strategy.stages",
    "numerics.footprint": "data.footprint",
    "numerics.grid": "grids.rectilinear",
    "numerics.krylov": "linalg.krylov",
    "numerics.lens_equation": "lens.lens_equation",
    "numerics.likelihood": "fit.objective.likelihood",
    "numerics.linearisation": "fit.objective.linearisation",
    "numerics.link": "fit.objective.link",
    "numerics.maps": "lens.maps",
    "numerics.pilot": "fit.strategy.pilot",
    "numerics.problem": "fit.objective.problem",
    "numerics.sampling": "grids.raster",
    "numerics.sheet": "fit.objective.sheet",
    "numerics.sheet_search": "fit.strategy.sheet_search",
    "numerics.smoothed_shear": "direct.smoothed_shear",
    "numerics.smoothness": "fit.strategy.smoothness",
    "numerics.solver": "fit.newton.solver",
    "numerics.sources": "lens.sources",
    "numerics.stencils": "grids.stencils",
    "numerics.uncertainty": "fit.uncertainty",
    "numerics.weights": "fit.strategy.weights",
    "results.apertures": "results.measure.apertures",
    "results.diagnostics": "results.plots.diagnostics",
    "results.drawing": "results.plots.drawing",
    "results.ds9": "results.storage.ds9",
    "results.figures": "results.plots.figures",
    "results.fits_file": "results.storage.fits_file",
    "results.fits_tables": "results.storage.fits_tables",
    "results.measurements": "results.measure.measurements",
    "results.pages": "results.plots.pages",
    "results.peaks": "results.measure.peaks",
    "results.pixels": "results.measure.pixels",
    "results.positions": "results.measure.positions",
    "results.profiles": "results.measure.profiles",
    "results.report": "results.plots.report",
    "results.saving": "results.storage.saving",
    "run.composition": "run.config.composition",
    "run.config": "run.config.settings",
    "run.context": "contracts.context",
    "run.ledger": "run.loading.loaded",
    "run.redshifts": "run.loading.redshifts",
    "run.scene": "run.loading.scene",
    "run.schema": "run.config.schema",
    "run.shape_checks": "run.loading.shape_checks",
}
"""Old path → present path, both below `lensframe`."""
_GONE_PACKAGE = "lensframe.numerics"


def _present(old: str, stacklevel: int) -> ModuleType:
    new = "lensframe." + MOVED[old.removeprefix("lensframe.")]
    warnings.warn(f"{old} has moved to {new}.", DeprecationWarning, stacklevel=stacklevel)
    return import_module(new)


def former_module(package: str) -> Callable[[str], Any]:
    """The `__getattr__` of a package that took the name of a module."""

    def forward(name: str) -> Any:
        # The import system asks a package for a submodule before it looks for the file.
        folder = sys.modules[package].__path__
        if name.startswith("__") or PathFinder.find_spec(f"{package}.{name}", folder):
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        return getattr(_present(package, 3), name)

    return forward


class _Finder:
    """Answers for the old paths, after the ordinary finders have found no file."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if name == _GONE_PACKAGE or (package == "lensframe" and rest in MOVED):
            return ModuleSpec(name, self, is_package=name == _GONE_PACKAGE)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """An ordinary empty module will do."""

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ != _GONE_PACKAGE:
            sys.modules[module.__name__] = _present(module.__name__, 3)


def install() -> None:
    """Make the old paths importable."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.append(_Finder())
