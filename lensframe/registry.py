"""Finding plugins: installed packages through pluggy, and files or classes given directly."""

import hashlib
import inspect
import sys
from collections.abc import Iterable
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

import pluggy

from lensframe.contracts.geometry import Geometry
from lensframe.contracts.plugin import Plugin
from lensframe.contracts.regularizer import Regularizer
from lensframe.contracts.term import LikelihoodTerm
from lensframe.errors import InputError, suggest

KINDS: dict[str, type[Plugin]] = {
    "term": LikelihoodTerm,
    "regularizer": Regularizer,
    "geometry": Geometry,
}
ExtraPlugin: TypeAlias = type[Plugin] | str | Path

hookimpl = pluggy.HookimplMarker("lensframe")


class _Hooks:
    @pluggy.HookspecMarker("lensframe")
    def lensframe_plugins(self) -> Iterable[type[Plugin]]:
        """The terms, regularizers and geometries that a package offers, as classes."""
        return ()


def kind_of(plugin: object) -> str:
    for kind, base in KINDS.items():
        if isinstance(plugin, type) and issubclass(plugin, base):
            return kind
    raise InputError(f"{plugin!r} is not a subclass of LikelihoodTerm, Regularizer or Geometry.")


class Registry:
    """The plugins that one run can name. Nothing is global, and importing registers nothing."""

    def __init__(self, extras: Iterable[ExtraPlugin] = ()) -> None:
        self.classes: dict[str, dict[str, type[Plugin]]] = {kind: {} for kind in KINDS}
        self.origins: dict[type[Plugin], str] = {}
        self.broken: list[str] = []
        """A sentence about each installed plugin that failed to load."""
        self._manager = pluggy.PluginManager("lensframe")
        self._manager.add_hookspecs(_Hooks)
        folders = tuple((f, Path(f).stat().st_mtime_ns) for f in sys.path if Path(f).is_dir())
        for origin, entry in _installed(folders):
            try:
                offered = self._offered(entry.load(), f"{origin}:{entry.name}")
            except (Exception, SystemExit) as error:
                self.broken.append(
                    f"Plugin '{entry.name}' of package {origin} failed to load, and is left out "
                    f"({type(error).__name__}: {error}). Mend or uninstall the package."
                )
                continue
            for plugin in offered:
                self.add(plugin, origin)
        for extra in extras:
            if isinstance(extra, str | Path):
                self._add_file(Path(extra))
            else:
                self.add(extra, getattr(extra, "__module__", "Python"))

    def add(self, plugin: type[Plugin], origin: str) -> None:
        kind = _usable_kind(plugin)
        known = self.classes[kind].setdefault(plugin.name, plugin)
        if known is not plugin:
            raise InputError(
                f"Two plugins are called '{plugin.name}': the {kind} from {self.origins[known]} "
                f"and the one from {origin}. Give one another `name`, or uninstall it."
            )
        self.origins.setdefault(plugin, origin)

    def find(self, kind: str, name: str) -> type[Plugin]:
        if isinstance(name, str) and name in self.classes[kind]:
            return self.classes[kind][name]
        advice = self.broken or ["A plugin in a file needs --plugin FILE."]
        known = suggest(str(name), sorted(self.classes[kind]))
        raise InputError(f"There is no {kind} '{name}'. {known} {' '.join(advice)}")

    def _offered(self, module: ModuleType, name: str) -> list[type[Plugin]]:
        """What the module's hook returns or, without a hook, the plugins that it defines."""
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
        if not path.is_file():
            raise InputError(f"The plugin file {path} does not exist.")
        try:
            module = _import_file(path)
            offered = self._offered(module, module.__name__)
        except (Exception, SystemExit) as error:
            raise InputError(f"{path} failed to load: {type(error).__name__}: {error}") from error
        if not offered:
            raise InputError(f"{path} defines no LikelihoodTerm, Regularizer or Geometry.")
        for plugin in offered:
            self.add(plugin, str(path))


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
