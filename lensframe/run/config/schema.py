"""The JSON Schema of a config file."""

from typing import Any, Literal

from pydantic import ConfigDict, create_model

from lensframe.inputs.options import CatalogOptions
from lensframe.options import Options
from lensframe.registry import Registry
from lensframe.run.config.settings import AUTO, FILE_KEYS, RunConfig


def json_schema(registry: Registry) -> dict[str, Any]:
    """With the options of every registered plugin."""
    automatic = _model(AUTO, Options, name=Literal["auto"])
    run = _model(
        "lensframe",
        RunConfig,
        terms=(_labelled(registry, "term") | list[str] | None, None),
        components=(_labelled(registry, "component") | list[str] | None, None),
        halo_profile=(_choice(registry, "component", "halo profile") | None, None),
        **dict.fromkeys(FILE_KEYS, (CatalogOptions | str | None, None)),
        cosmology=(str | None, None),
        fit_h0=(bool | None, None),
        regularizer=(_choice(registry, "regularizer") | automatic | None, None),
        geometry=(_choice(registry, "geometry") | None, None),
    )
    return dict(run.model_json_schema())


def _model(title: str, base: type[Options], **fields: Any) -> Any:
    return create_model(title, __base__=base, **fields)


def _labelled(registry: Registry, kind: str) -> Any:
    """A table of options under each plugin's name, and tables with a `name` under other labels."""
    plugins = registry.classes[kind]
    labelled: Any = None
    for name, plugin in plugins.items():
        labelled |= _model(f"labelled {name} {kind}", plugin.Config, name=Literal[name])

    class Labels(Options):
        model_config = ConfigDict(extra="allow")
        __pydantic_extra__: dict[str, labelled]

    fields = {n: (_model(f"{n} {kind}", p.Config) | None, None) for n, p in plugins.items()}
    return _model(f"{kind}s", Labels, **fields)


def _choice(registry: Registry, kind: str, role: str = "") -> Any:
    """A plugin's name alone, or its name and options."""
    union: Any = str
    for name, plugin in registry.classes[kind].items():
        union |= _model(f"{name} {role or kind}", plugin.Config, name=(Literal[name], name))
    return union
