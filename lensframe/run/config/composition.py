"""From names, classes and objects to validated plugins and a validated config."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

from lensframe.contracts.geometry import Geometry
from lensframe.contracts.plugin import Plugin
from lensframe.contracts.regularizer import Regularizer
from lensframe.contracts.term import LikelihoodTerm
from lensframe.errors import InputError
from lensframe.options import Options, comma_list
from lensframe.registry import KINDS, ExtraPlugin, Registry
from lensframe.run.config.settings import AUTO, DEFAULT_TERM, RunConfig, merged, spelled_out

IMAGE_TERM = "images"
# For galaxies alone, and with points that need a fine grid. Entropy flattens a cluster's core.
DEFAULT_REGULARIZERS = ("entropy", "log-curvature")
DEFAULT_GEOMETRIES = ("mask", "graded")


@dataclass(frozen=True)
class Composition:
    config: RunConfig
    terms: tuple[LikelihoodTerm, ...]
    regularizer: Regularizer | None
    """None stands for `auto`."""
    geometry: Geometry
    registry: Registry

    @classmethod
    def of(cls, given: Mapping[str, Any], plugins: Iterable[ExtraPlugin]) -> Self:
        registry = Registry(plugins)
        settings = dict(given)
        objects = _take_objects(settings)
        images = settings.pop("images", None)
        settings = spelled_out(settings)
        has_catalog = settings.get("catalog", {}).get("file") is not None
        settings.setdefault("terms", {DEFAULT_TERM: {}} if has_catalog or images is None else {})
        if images is not None:
            settings = _with_images(settings, images, has_catalog)
        config = RunConfig.parse({"regularizer": {}, "geometry": {}} | settings)
        if not config.terms:
            raise InputError("terms: a run needs at least one, such as shear.")

        def build(kind: str, name: str, options: Mapping[str, Any], key: str) -> Any:
            made = objects.get((kind, str(name))) or registry.find(kind, name)
            if isinstance(made, Plugin):
                if options:
                    parsed = made.Config.parse(merged(dict(made.config), options), key)
                    made = made.replace(config=parsed)
                return made
            return made(**dict(made.Config.parse(options, key)))

        terms = tuple(
            build("term", n, options, f"terms.{n}") for n, options in config.terms.items()
        )
        fine = any(term.needs_fine_grid for term in terms)
        options = dict(config.regularizer)
        if (name := options.pop("name", DEFAULT_REGULARIZERS[fine])) == AUTO:
            Options.parse(options, "regularizer")
        regularizer = None if name == AUTO else build("regularizer", name, options, "regularizer")

        options = dict(config.geometry)
        name = options.pop("name", DEFAULT_GEOMETRIES[fine])
        return cls(
            config, terms, regularizer, build("geometry", name, options, "geometry"), registry
        )

    def regularizers(self, chosen: Sequence[Any] | None = None) -> list[Regularizer]:
        """The chosen ones; or the run's own, and all with a free weight that need no option."""
        if chosen is not None:
            return self._chosen(chosen)
        found = {
            name: cast(Regularizer, plugin())
            for name, plugin in sorted(self.registry.classes["regularizer"].items())
            if not any(field.is_required() for field in plugin.Config.model_fields.values())
            if getattr(plugin, "weight", None) is None
        }
        if self.regularizer is not None:
            found[self.regularizer.name] = self.regularizer
        return list(found.values())

    def _chosen(self, chosen: Sequence[Any]) -> list[Regularizer]:
        found: dict[str, Regularizer] = {}
        for given in chosen:
            if isinstance(given, str):
                own = self.regularizer is not None and self.regularizer.name == given
                given = self.regularizer if own else self.registry.find("regularizer", given)
            made = given() if isinstance(given, type) else given
            if not isinstance(made, Regularizer):
                raise InputError(f"{given!r} is not a regularizer or the name of one.")
            if made.name in found:
                raise InputError(
                    f"Two regularizers are called '{made.name}'. Give one another `name`."
                )
            found[made.name] = made
        if not found:
            raise InputError("Name at least one regularizer to compare.")
        return list(found.values())

    def recorded(self, regularizer: Regularizer | None) -> dict[str, Any]:
        """The config that repeats the run, with every default written out."""

        def named(plugin: Plugin) -> dict[str, Any]:
            return {"name": plugin.name, **plugin.config.plain()}

        return self.config.plain(exclude={"terms", "regularizer", "geometry"}) | {
            "terms": {term.name: term.config.plain() for term in self.terms},
            "regularizer": {"name": AUTO} if regularizer is None else named(regularizer),
            "geometry": named(self.geometry),
        }


def _take_objects(settings: dict[str, Any]) -> dict[tuple[str, str], Any]:
    """Replace plugin classes and objects by their names, and return them by kind and name."""
    objects: dict[tuple[str, str], Any] = {}

    def name_of(kind: str, given: Any) -> Any:
        plugin = given if isinstance(given, type) else type(given)
        if not issubclass(plugin, Plugin):
            return given
        if not issubclass(plugin, KINDS[kind]):
            raise InputError(f"{plugin.__name__} is given as a {kind}, but is not one.")
        objects[kind, given.name] = given
        return given.name

    for kind in ("regularizer", "geometry"):
        settings[kind] = name_of(kind, settings.get(kind))
    terms = comma_list(settings.get("terms"))
    if isinstance(terms, Plugin | type):
        terms = [terms]
    if isinstance(terms, list | tuple):
        settings["terms"] = names = [name_of("term", term) for term in terms]
        for name in names:
            if not isinstance(name, str):
                raise InputError(
                    f"terms: {name!r} is not a term or its name. "
                    "In TOML, write a table [terms.NAME] for each."
                )
            if names.count(name) > 1:
                raise InputError(f"terms: two are called '{name}'. Give one another `name`.")
    return objects


def _with_images(settings: dict[str, Any], images: Any, has_catalog: bool) -> dict[str, Any]:
    """Add the term. Without a catalogue, the reading options are meant for the image file."""
    reading = {} if has_catalog else settings.pop("catalog", {})
    table = merged(reading, spelled_out({"catalog": images})["catalog"])
    return merged(settings, {"terms": {IMAGE_TERM: {"catalog": table}}})
