"""Plugins from the names, classes and objects that a config holds, and back."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from lensframe.contracts.plugin import Plugin
from lensframe.errors import InputError
from lensframe.options import Options, comma_list
from lensframe.registry import KINDS, Registry
from lensframe.run.config.settings import LABELLED_PLUGINS, SINGLE_PLUGINS, merged
from lensframe.run.config.sums import is_sum, summed


class Builder:
    """Makes the plugins of one run: those handed in as classes or objects, else the registry's."""

    def __init__(self, registry: Registry) -> None:
        self.registry = registry
        self._given: dict[tuple[str, str], Any] = {}

    def with_names(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The settings with names in place of plugin classes and objects, which are kept here."""
        settings = dict(given)
        for key in SINGLE_PLUGINS:
            settings[key] = self._name_of(key, settings.get(key))
        for key, kind in LABELLED_PLUGINS.items():
            plugins = comma_list(settings.get(key))
            if isinstance(plugins, Plugin | type):
                plugins = [plugins]
            if isinstance(plugins, Mapping):
                settings[key] = {
                    label: {} if self._keep(key, label, plugin) else plugin
                    for label, plugin in plugins.items()
                }
            elif isinstance(plugins, list | tuple):
                settings[key] = names = [self._name_of(key, plugin) for plugin in plugins]
                for name in names:
                    if not isinstance(name, str):
                        raise InputError(
                            f"{key}: {name!r} is not a {kind} or its name. "
                            f"In TOML, write a table [{key}.NAME] for each."
                        )
                    if names.count(name) > 1:
                        raise InputError(
                            f"{key}: two are called '{name}'. Give one another `name`."
                        )
        return settings

    def single(self, key: str, table: Mapping[str, Any], default: str) -> Any:
        """The plugin of a table like [regularizer]."""
        options = dict(table)
        name = options.pop("name", default)
        given, find = (
            self._given.get((key, str(name))),
            partial(self.registry.find, SINGLE_PLUGINS[key]),
        )
        if key == "regularizer" and is_sum(name, given):
            return summed(name, options, find, given)
        return _made(given or find(name), options, key)

    def labelled(self, key: str, tables: Mapping[str, Mapping[str, Any]]) -> tuple[Any, ...]:
        """The plugins of tables like [terms.LABEL], each called by its label."""
        kind, plugins = LABELLED_PLUGINS[key], []
        for label, table in tables.items():
            options = dict(table)
            found = self._given.get((key, label)) or self.registry.classes[kind].get(label)
            # A plugin may have an option of its own that is called `name`.
            if found is None or "name" not in found.Config.model_fields:
                name = options.pop("name", label)
                if found is None or name not in (label, _class_of(found).name):
                    found = self.registry.find(kind, name)
            made = _made(found, options, f"{key}.{label}")
            plugins.append(made if made.name == label else made.replace(name=label))
        return tuple(plugins)

    def _name_of(self, key: str, given: Any) -> Any:
        return given.name if self._keep(key, getattr(given, "name", ""), given) else given

    def _keep(self, key: str, name: str, given: Any) -> bool:
        """Whether this is a plugin class or object; if so, it is kept under this name."""
        plugin, kind = _class_of(given), (SINGLE_PLUGINS | LABELLED_PLUGINS)[key]
        if not issubclass(plugin, Plugin):
            return False
        if not issubclass(plugin, KINDS[kind]):
            raise InputError(f"{plugin.__name__} is given as a {kind}, but is not one.")
        self._given[key, name] = given
        return True


def with_component_defaults(plugin: Plugin, by_value: bool = False) -> Any:
    """The plugin with its `defaults_with_components` for the options that were not given.

    With `by_value`, for those at their plain default: a saved config gives every option.
    """
    config, defaults = plugin.config, getattr(plugin, "defaults_with_components", {})
    given = config.model_fields_set
    if by_value:
        given = {k for k in defaults if getattr(config, k) != type(config).model_fields[k].default}
    silent = {key: value for key, value in defaults.items() if key not in given}
    return plugin.replace(config=plugin.config.model_copy(update=silent)) if silent else plugin


def named_options(plugin: Plugin) -> dict[str, Any]:
    """The table from which `Builder.single` makes this plugin."""
    return {"name": plugin.name, **plugin.config.plain()}


def labelled_options(plugin: Plugin) -> dict[str, Any]:
    """The table from which `Builder.labelled` makes this plugin."""
    name = type(plugin).name
    return ({} if plugin.name == name else {"name": name}) | plugin.config.plain()


def _class_of(given: Any) -> Any:
    return given if isinstance(given, type) else type(given)


def _made(found: Any, options: Mapping[str, Any], where: str) -> Any:
    if not isinstance(found, Plugin):
        return found(**_given_options(found.Config.parse(options, where)))
    if not options:
        return found
    changed = merged(_given_options(found.config), options)
    return found.replace(config=found.Config.parse(changed, where))


def _given_options(config: Options) -> dict[str, Any]:
    return {key: value for key, value in config if key in config.model_fields_set}
