"""The promised names of the installed release: members, arguments, flags and config keys."""

import inspect
from functools import cached_property
from importlib import import_module

import typer

import lensframe
import lensframe_plugins
from lensframe.cli import app

MODULES = ("lensframe", "lensframe.simulate", "lensframe.strong", "lensframe.testing")


def arguments(function):
    """Those that may be given by position, in order; all names; and those that are required."""
    given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in given if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": {str(n): p.name for n, p in enumerate(named) if p.kind != p.KEYWORD_ONLY},
        "named": {p.name: True for p in named},
        "required": {"at most": [p.name for p in named if p.default is p.empty]},
    }


def options(model):
    """The keys of a config, each with whether it is required."""
    return {key: field.is_required() for key, field in model.model_fields.items()}


def members(thing):
    if inspect.isfunction(thing):
        return arguments(thing)
    if not isinstance(thing, type) or issubclass(thing, Exception):
        return {}
    if issubclass(thing, lensframe.Options):
        return options(thing)
    declared = [name for base in thing.__mro__ for name in vars(base).get("__annotations__", ())]
    found = {}
    for name in sorted({*dir(thing), *declared}):
        member = getattr(thing, name, None)
        is_method = inspect.isroutine(member) and not isinstance(member, cached_property)
        if not name.startswith("_"):
            found[name] = arguments(member) if is_method else {}
    if thing is not lensframe.Context:  # only the run makes one
        found["__init__"] = arguments(thing)
    abstract = {"at most": sorted(getattr(thing, "__abstractmethods__", ()))}
    return found if thing is lensframe.Context else found | {"to define": abstract}


def interface():
    commands = typer.main.get_command(app)
    return {
        "names": {
            f"{module}.{name}": members(getattr(import_module(module), name))
            for module in MODULES
            for name in import_module(module).__all__
        },
        "built-ins": {
            plugin.__name__: {"name": plugin.name, "options": options(plugin.Config)}
            for plugin in lensframe_plugins.lensframe_plugins()
            if getattr(lensframe_plugins, plugin.__name__) is plugin
        },
        "flags": {
            name: {flag: each.required for each in command.params for flag in each.opts}
            for name, command in {"": commands, **commands.commands}.items()
        },
    }
