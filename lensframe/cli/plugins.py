"""The command that shows what is installed."""

import inspect
import json
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from lensframe.cli import console
from lensframe.cli.flags import Plugins
from lensframe.errors import InputError, suggest


def plugins(
    name: Annotated[
        str | None, typer.Argument(help="A plugin; or config, catalog, mask-file or simulate.")
    ] = None,
    schema: Annotated[bool, typer.Option("--schema", help="Print the JSON Schema.")] = False,
    plugin: Plugins = None,
) -> None:
    """List the terms, components, regularizers and geometries, or show the options of one."""
    from lensframe.options import descriptions
    from lensframe.registry import Registry
    from lensframe.run.config.schema import json_schema

    registry = Registry(plugin or ())
    console.warn(registry.broken)
    found = [(kind, p) for kind, known in registry.classes.items() for p in known.values()]
    if name is None and schema:
        print(json.dumps(json_schema(registry), indent=2))
    elif name is None:
        notes = dict.fromkeys(registry.replaced, " (replaces the built-in)")
        rows = [
            (p.name, kind, registry.origins[p] + notes.get(p, ""), _headline(p))
            for kind, p in found
        ]
        console.table(("name", "kind", "from", "what"), rows)
    else:
        sections = _sections()
        models = [
            (f"{kind} {name}: {_headline(p)}", p.Config) for kind, p in found if p.name == name
        ]
        models += [(_headline(sections[name]), sections[name])] if name in sections else []
        if not models:
            known = [*(p.name for _, p in found), *sections]
            raise InputError(f"There is no plugin '{name}'. {suggest(name, known)}")
        for title, model in models:
            if schema:
                print(json.dumps(model.model_json_schema(), indent=2))
            else:
                print(title)
                texts, fields = descriptions(model), model.model_fields
                rows = [_option(key, field, texts.get(key, "")) for key, field in fields.items()]
                console.table(("option", "default", "values", "meaning"), rows)


def _sections() -> dict[str, Any]:
    from lensframe.inputs.options import CatalogOptions, MaskOptions
    from lensframe.run.config.settings import RunConfig
    from lensframe.simulate import MockOptions

    return {
        "config": RunConfig,
        "catalog": CatalogOptions,
        "mask-file": MaskOptions,
        "simulate": MockOptions,
    }


def _headline(thing: type) -> str:
    return inspect.cleandoc(thing.__doc__ or "").partition("\n")[0]


def _option(key: str, field: Any, meaning: str) -> tuple[str, str, str, str]:
    default = "required" if field.is_required() else field.get_default(call_default_factory=True)
    kinds = (field.annotation, *get_args(field.annotation))
    values = [str(v) for kind in kinds if get_origin(kind) is Literal for v in get_args(kind)]
    for limit in field.metadata:
        signs = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
        values += [f"{s} {getattr(limit, n)}" for n, s in signs.items() if hasattr(limit, n)]
    shown = "" if default in (None, (), {}) else str(default)
    return key, shown, ", ".join(values), " ".join(meaning.split())
