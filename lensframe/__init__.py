"""Mass maps of galaxy clusters from gravitational lensing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lensframe import aliases as _aliases

if TYPE_CHECKING:
    from lensframe.contracts.component import MassComponent as MassComponent
    from lensframe.contracts.context import Context as Context
    from lensframe.contracts.functional import Functional as Functional
    from lensframe.contracts.geometry import Geometry as Geometry
    from lensframe.contracts.regularizer import PilotMap as PilotMap
    from lensframe.contracts.regularizer import Regularizer as Regularizer
    from lensframe.contracts.term import LikelihoodTerm as LikelihoodTerm
    from lensframe.contracts.term import Parameter as Parameter
    from lensframe.contracts.term import Report as Report
    from lensframe.data.catalog import Catalog as Catalog
    from lensframe.data.field import DataField as DataField
    from lensframe.data.footprint import Footprint as Footprint
    from lensframe.errors import InputError as InputError
    from lensframe.executor import Executor as Executor
    from lensframe.grids.rectilinear import GridGeometry as GridGeometry
    from lensframe.inputs.kappa_image import sample_image as sample_image
    from lensframe.inputs.masks.mask import Mask as Mask
    from lensframe.inputs.options import CatalogOptions as CatalogOptions
    from lensframe.lens.maps import Maps as Maps
    from lensframe.lens.profiles import Clumps as Clumps
    from lensframe.lens.quantities import Lensing as Lensing
    from lensframe.lens.report_image import ReportImage as ReportImage
    from lensframe.options import Arcsec as Arcsec
    from lensframe.options import Options as Options
    from lensframe.reconstruction import Reconstruction as Reconstruction
    from lensframe.registry import hookimpl as hookimpl
    from lensframe.results.result import Result as Result
    from lensframe.studies.batch import run_batch as run_batch
    from lensframe.studies.comparison import Comparison as Comparison
    from lensframe.studies.comparison import compare as compare

_aliases.install()

# Names load on first use, so that `lensframe --help` does not wait for scipy.
_HOMES = {
    "Arcsec": "options",
    "Catalog": "data.catalog",
    "CatalogOptions": "inputs.options",
    "Clumps": "lens.profiles",
    "Comparison": "studies.comparison",
    "Context": "contracts.context",
    "Executor": "executor",
    "DataField": "data.field",
    "Footprint": "data.footprint",
    "Functional": "contracts.functional",
    "Geometry": "contracts.geometry",
    "GridGeometry": "grids.rectilinear",
    "InputError": "errors",
    "Lensing": "lens.quantities",
    "LikelihoodTerm": "contracts.term",
    "Maps": "lens.maps",
    "Mask": "inputs.masks.mask",
    "MassComponent": "contracts.component",
    "Options": "options",
    "Parameter": "contracts.term",
    "PilotMap": "contracts.regularizer",
    "Reconstruction": "reconstruction",
    "Regularizer": "contracts.regularizer",
    "Report": "contracts.term",
    "ReportImage": "lens.report_image",
    "Result": "results.result",
    "compare": "studies.comparison",
    "hookimpl": "registry",
    "run_batch": "studies.batch",
    "sample_image": "inputs.kappa_image",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'lensframe' has no attribute '{name}'")
        return getattr(import_module(f"lensframe.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
