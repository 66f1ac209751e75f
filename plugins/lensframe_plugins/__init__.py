"""The built-in plugins. They use only the public API, and load like anyone else's."""

from typing import Any

from lensframe import Geometry, LikelihoodTerm, MassComponent, Regularizer, hookimpl
from lensframe_plugins.components import COMPONENTS
from lensframe_plugins.geometries import GEOMETRIES
from lensframe_plugins.regularizers import REGULARIZERS
from lensframe_plugins.terms import TERMS

_Kind = type[LikelihoodTerm | Regularizer | Geometry | MassComponent]
_ALL: list[_Kind] = [*TERMS, *REGULARIZERS, *GEOMETRIES, *COMPONENTS]


@hookimpl
def lensframe_plugins() -> list[_Kind]:
    """Every built-in plugin."""
    return list(_ALL)


def __getattr__(name: str) -> Any:
    """The plugin classes by their own names, as in `from lensframe_plugins import Shear`."""
    for plugin in _ALL:
        if plugin.__name__ == name:
            return plugin
    raise AttributeError(f"module 'lensframe_plugins' has no attribute '{name}'")
