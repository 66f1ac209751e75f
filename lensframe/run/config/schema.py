"""The JSON Schema of a config file."""

from typing import Any, Literal

from pydantic import create_model

from lensframe.options import Options
from lensframe.registry import Registry
from lensframe.run.config.settings import AUTO, RunConfig


def json_schema(registry: Registry) -> dict[str, Any]:
    """With the options of every registered plugin."""
    terms = {
        name: (_model(f"{name} term", plugin.Config) | None, None)
        for name, plugin in registry.classes["term"].items()
    }
    automatic = _model(AUTO, Options, name=Literal["auto"])
    run = _model(
        "lensframe",
        RunConfig,
        terms=(_model("terms", Options, **terms) | list[str] | None, None),
        regularizer=(_choice(registry, "regularizer") | automatic | None, None),
        geometry=(_choice(registry, "geometry") | None, None),
    )
    return dict(run.model_json_schema())


def _model(title: str, base: type[Options], **fields: Any) -> Any:
    return create_model(title, __base__=base, **fields)


def _choice(registry: Registry, kind: str) -> Any:
    """A plugin's name alone, or its name and options."""
    union: Any = str
    for name, plugin in registry.classes[kind].items():
        union |= _model(f"{name} {kind}", plugin.Config, name=(Literal[name], name))
    return union
