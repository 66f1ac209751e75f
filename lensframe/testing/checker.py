"""From a name, class or object to the checks of its kind."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from lensframe.contracts.component import MassComponent
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.plugin import Plugin
from lensframe.contracts.regularizer import Regularizer
from lensframe.contracts.term import LikelihoodTerm
from lensframe.errors import InputError, suggest
from lensframe.options import Options
from lensframe.registry import Registry, kind_of
from lensframe.run.config.sums import is_sum, summed
from lensframe.run.pipeline import one_thread
from lensframe.testing.common import check_config
from lensframe.testing.components import check_component
from lensframe.testing.findings import Findings, require
from lensframe.testing.geometries import check_geometry
from lensframe.testing.regularizers import check_regularizer
from lensframe.testing.terms import check_term


def check(
    plugin: Plugin | type[Plugin] | str,
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> list[str]:
    """Check a plugin of any kind, and return the names of the checks that it passed.

    Args:
        plugin: A class, an object, or a registered name. A sum of regularizers is one too.
        options: The plugin's own options, for a class or a name.
        **settings: Keywords of `Reconstruction`. A term or a component takes those that it needs
            (`catalog`, `images`, `z_lens`, …). A geometry is laid over the data if any are
            given, else over mock fields. A regularizer needs none.

    Raises:
        PluginCheckError: With every fault that was found, and its cure.
        InputError: If the name, the options or the settings are wrong.
    """
    if isinstance(plugin, str):
        registry = Registry(settings.get("plugins", ()))
        if is_sum(plugin):
            find = partial(registry.find, "regularizer")
            plugin, options = summed(plugin, options or {}, find), None
        else:
            plugin = _named(plugin, registry)
    made = plugin if isinstance(plugin, type) else type(plugin)
    findings = Findings(f"The {kind_of(made)} '{plugin.name}'")
    if not findings.run("definition", _check_definition, made):
        return findings.verdict()
    if isinstance(plugin, type):
        plugin = plugin(**_with_table(plugin, options or {}, settings))
    elif options:
        raise InputError("An object has its options already. Give them to its class instead.")

    findings.run("config", check_config, plugin)
    # The checks look for values that are not finite, and say more than numpy's warnings would.
    with one_thread(), np.errstate(all="ignore"):
        if isinstance(plugin, LikelihoodTerm):
            check_term(plugin, settings, findings)
        elif isinstance(plugin, Regularizer):
            check_regularizer(plugin, settings, findings)
        elif isinstance(plugin, Geometry):
            check_geometry(plugin, settings, findings)
        elif isinstance(plugin, MassComponent):
            check_component(plugin, settings, findings)
    return findings.verdict()


def _named(name: str, registry: Registry) -> type[Plugin]:
    found = [known[name] for known in registry.classes.values() if name in known]
    if len(found) > 1:
        raise InputError(f"Plugins of several kinds are called '{name}'. Give the class instead.")
    if not found:
        names = sorted(each for known in registry.classes.values() for each in known)
        advice = " ".join([suggest(name, names), *registry.broken])
        raise InputError(f"There is no plugin '{name}'. {advice}")
    return found[0]


def _check_definition(made: type[Plugin]) -> None:
    missing = ", ".join(sorted(made.__abstractmethods__))
    require(not inspect.isabstract(made), f"the class is still abstract. Define: {missing}.")
    require(
        isinstance(made.Config, type) and issubclass(made.Config, Options),
        "`Config` is not a set of options. Derive it from lensframe.Options.",
    )


def _with_table(
    made: type[Plugin], options: Mapping[str, Any], settings: dict[str, Any]
) -> dict[str, Any]:
    """A plugin that must have a catalogue of its own takes the one among the settings."""
    field = made.Config.model_fields.get("catalog")
    if field and field.is_required() and "catalog" not in options:
        for key in ("delays", "images", "catalog"):
            if key in settings:
                return {**options, "catalog": settings.pop(key)}
    return dict(options)
