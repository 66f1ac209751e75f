"""Finding plugins: installed packages through pluggy, and files or classes given directly."""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterable
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

import pluggy

from lensframe.contracts.component import MassComponent
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.plugin import Plugin
from lensframe.contracts.regularizer import Regularizer
from lensframe.contracts.term import LikelihoodTerm
from lensframe.errors import InputError, suggest
from lensframe.files import existing_file

KINDS: dict[str, type[Plugin]] = {
    "term": LikelihoodTerm,
    "regularizer": Regularizer,
    "geometry": Geometry,
    "component": MassComponent,
}
_CONTRACTS = "LikelihoodTerm, Regularizer, Geometry or MassComponent"
_BUILT_IN_PACKAGE = "lensframe_plugins"
ExtraPlugin: TypeAlias = type[Plugin] | str | Path

hookimpl = pluggy.HookimplMarker("lensframe")


class _Hooks:
    @pluggy.HookspecMarker("lensframe")
    def lensframe_plugins(self) -> Iterable[type[Plugin]]:
        """The terms, regularizers, geometries and components that a package offers, as classes."""
        return ()


def kind_of(plugin: object) -> str:
    """The key in `KINDS` of the contract that a plugin class follows."""
    for kind, base in KINDS.items():
        if isinstance(plugin, type) and issubclass(plugin, base):
            return kind
    raise InputError(f"{plugin!r} is not a subclass of {_CONTRACTS}.")


class Registry:
    """The plugins that one run can name. Nothing is global, and importing registers nothing.

    A user's plugin takes the place of a built-in one of the same kind and name, so that a new
    built-in never breaks a setup that worked. Two of the user's with one name are an error.
    """

    def __init__(self, extras: Iterable[ExtraPlugin] = ()) -> None:
        self.classes: dict[str, dict[str, type[Plugin]]] = {kind: {} for kind in KINDS}
        self.origins: dict[type[Plugin], str] = {}
        self.broken: list[str] = []
        """A sentence about each installed plugin that failed to load, or offers nothing."""
        self.replaced: dict[type[Plugin], type[Plugin]] = {}
        """The user's plugins that took the name of a built-in one, each with that built-in."""
        self._manager = pluggy.PluginManager("lensframe")
        self._manager.add_hookspecs(_Hooks)
        folders = tuple((f, Path(f).stat().st_mtime_ns) for f in filter(os.path.isdir, sys.path))
        for origin, entry in _installed(folders):
            try:
                offered = self._offered(entry.load(), f"{origin}:{entry.name}")
            except (Exception, SystemExit) as error:
                self.broken.append(
                    f"Plugin '{entry.name}' of package {origin} failed to load, and is left out "
                    f"({type(error).__name__}: {error}). Mend or uninstall the package."
                )
                continue
            if not offered:
                self.broken.append(
                    f"Plugin '{entry.name}' of package {origin} offers nothing: {entry.value} "
                    f"defines no {_CONTRACTS}. Name the module that defines the classes, or "
                    "return them from the hook `lensframe_plugins`."
                )
            for plugin in offered:
                self.add(plugin, origin)
        for extra in extras:
            if isinstance(extra, str | Path):
                self._add_file(Path(extra))
            else:
                self.add(extra, getattr(extra, "__module__", "Python"))

    def add(self, plugin: type[Plugin], origin: str) -> None:
        """Make a class known by its name. `origin` says in messages where it came from."""
        kind = _usable_kind(plugin)
        known = self.classes[kind].setdefault(plugin.name, plugin)
        if known is not plugin:
            if is_built_in(known) == is_built_in(plugin):
                raise InputError(
                    f"Two plugins are called '{plugin.name}': the {kind} from "
                    f"{self.origins[known]} and the one from {origin}. "
                    "Give one another `name`, or uninstall it."
                )
            own, built_in = (plugin, known) if is_built_in(known) else (known, plugin)
            self.classes[kind][plugin.name] = own
            self.replaced[own] = built_in
        self.origins.setdefault(plugin, origin)

    def find(self, kind: str, name: str, *, built_in: bool = False) -> type[Plugin]:
        """The class of this kind and name, or an InputError that suggests the nearest name.

        With `built_in`, the built-in one even where a user's plugin has taken its name.
        """
        if isinstance(name, str) and name in self.classes[kind]:
            found = self.classes[kind][name]
            return self.replaced.get(found, found) if built_in else found
        advice = self.broken or ["A plugin in a file needs --plugin FILE."]
        known = suggest(str(name), sorted(self.classes[kind]))
        raise InputError(f"There is no {kind} '{name}'. {known} {' '.join(advice)}")

    def _offered(self, module: ModuleType | type[Plugin], name: str) -> list[type[Plugin]]:
        """What the module's hook returns or, without a hook, the plugins that it defines."""
        if isinstance(module, type):  # an entry point may name one class: `package:Class`
            _usable_kind(module)
            return [module]
        if not self._manager.is_registered(module):
            self._manager.register(module, name)
        others = [other for other in self._manager.get_plugins() if other is not module]
        answers = self._manager.subset_hook_caller("lensframe_plugins", others)()
        offered = [plugin for answer in answers for plugin in answer]
        if not answers:
            offered = _defined_in(module)
        for plugin in offered:
            _usable_kind(plugin)
        return offered

    def _add_file(self, path: Path) -> None:
        path = existing_file(path)
        try:
            module = _import_file(path)
            offered = self._offered(module, module.__name__)
        except (Exception, SystemExit) as error:
            raise InputError(f"{path} failed to load: {type(error).__name__}: {error}") from error
        if not offered:
            raise InputError(f"{path} defines no {_CONTRACTS}.")
        for plugin in offered:
            self.add(plugin, str(path))


def is_built_in(plugin: type[Plugin]) -> bool:
    """Whether the class comes with lensframe. A user's subclass of such a class does not."""
    return plugin.__module__.partition(".")[0] == _BUILT_IN_PACKAGE


@lru_cache(maxsize=1)
def _installed(folders: object) -> list[tuple[str, EntryPoint]]:
    """The search is slow, so it is repeated only when the import folders have changed."""
    return [(e.dist.name if e.dist else e.name, e) for e in entry_points(group="lensframe")]


def _usable_kind(plugin: type[Plugin]) -> str:
    kind = kind_of(plugin)
    if inspect.isabstract(plugin):
        missing = ", ".join(sorted(plugin.__abstractmethods__))
        raise InputError(f"The {kind} {plugin.__name__} must still define: {missing}.")
    return kind


def _defined_in(module: ModuleType) -> list[type[Plugin]]:
    """Its public plugin classes, less the abstract bases of others among them."""
    own = [
        found
        for name, found in vars(module).items()
        if isinstance(found, type) and issubclass(found, Plugin)
        if found.__module__ == module.__name__ and not name.startswith("_")
    ]
    return [found for found in own if not (inspect.isabstract(found) and found.__subclasses__())]


def _import_file(path: Path) -> ModuleType:
    import importlib.util

    import cloudpickle

    identity = hashlib.sha256(str(path.resolve()).encode() + path.read_bytes()).hexdigest()
    name = f"lensframe_file_{identity[:12]}"
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise InputError("a plugin file must be Python source that ends in .py")
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    cloudpickle.register_pickle_by_value(module)  # workers cannot import it
    return module
