"""From names, classes and objects to validated plugins and a validated config."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from lensframe.contracts.component import MassComponent
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.regularizer import Regularizer
from lensframe.contracts.term import LikelihoodTerm
from lensframe.errors import InputError
from lensframe.fit.strategy.near_exact import wants_strong_lensing_defaults
from lensframe.options import Options
from lensframe.registry import ExtraPlugin, Registry
from lensframe.run.config.building import (
    Builder,
    labelled_options,
    named_options,
    with_component_defaults,
)
from lensframe.run.config.defaults import DEFAULTS, SURROUNDINGS
from lensframe.run.config.settings import AUTO, RunConfig, spelled_out
from lensframe.run.config.shorthands import with_files


@dataclass(frozen=True)
class Composition:
    """A validated config, and the plugins that it names, not yet set up."""

    config: RunConfig
    terms: tuple[LikelihoodTerm, ...]
    regularizer: Regularizer | None
    """None stands for `auto`."""
    geometry: Geometry
    registry: Registry
    components: tuple[MassComponent, ...] = ()
    halo_profile: MassComponent | None = None
    """None where the run has neither halos nor a lens redshift."""
    surroundings: tuple[MassComponent, ...] = ()
    """What a model of halos would hold beside them, where the run's own lens has no halos."""

    @classmethod
    def of(cls, given: Mapping[str, Any], plugins: Iterable[ExtraPlugin]) -> Self:
        """From config keys and their shorthands, in which plugins may be classes or objects."""
        builder = Builder(Registry(plugins))
        settings = spelled_out(builder.with_names(given))
        settings = {"regularizer": {}, "geometry": {}} | with_files(settings)
        config = RunConfig.parse(settings)
        if not config.terms:
            raise InputError("terms: a run needs at least one, such as shear.")
        terms = builder.labelled("terms", config.terms)
        if config.has_components:
            terms = tuple(map(with_component_defaults, terms))
        components = builder.labelled("components", config.components)

        defaults = DEFAULTS[wants_strong_lensing_defaults(terms), config.has_components]
        regularizer = halo = None
        if config.regularizer.get("name") == AUTO:
            Options.parse(
                {k: v for k, v in config.regularizer.items() if k != "name"}, "regularizer"
            )
        else:
            regularizer = builder.single("regularizer", config.regularizer, defaults.regularizer)
        geometry = builder.single("geometry", config.geometry, defaults.geometry)
        if config.has_components:
            geometry = with_component_defaults(geometry)
        if config.has_halos or config.halo_profile or config.z_lens:
            halo = builder.single("halo_profile", config.halo_profile, defaults.halo_profile)
        surroundings = () if halo is None else _surroundings(builder, terms, components)
        if config.has_halos:
            components, surroundings = (*components, *surroundings), ()

        # Only a prior that describes the field gives the evidence a meaning.
        weight = "evidence" if regularizer is not None and regularizer.zero_mean else "cv"
        if "weight" not in config.model_fields_set:
            config = config.model_copy(update={"weight": weight})
        return cls(
            config, terms, regularizer, geometry, builder.registry, components, halo, surroundings
        )

    def with_halos(self) -> Self:
        """From a run of the grid alone, the same run with `halos = "auto"` and no global terms."""
        return replace(
            self,
            config=self.config.model_copy(update={"halos": "auto", "global_terms": ()}),
            terms=tuple(with_component_defaults(term, by_value=True) for term in self.terms),
            geometry=with_component_defaults(self.geometry, by_value=True),
            components=self.surroundings,
            surroundings=(),
        )

    @property
    def needs_ensemble(self) -> bool:
        """Whether the run makes many fits, which an executor can share out."""
        refits = self.config.errors in ("bootstrap", "resimulate") or self.config.leave_one_out
        return refits or self.regularizer is None

    def regularizers(self, chosen: Sequence[Any]) -> list[Regularizer]:
        """From names, classes or objects. The run's own keeps its options."""
        found: dict[str, Regularizer] = {}
        for given in chosen:
            if isinstance(given, str):
                own = self.regularizer is not None and self.regularizer.name == given
                given = (
                    self.regularizer
                    if own
                    else Builder(self.registry).single("regularizer", {}, given)
                )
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
        """The config that repeats the run, with the defaults of all that it uses written out."""
        config = self.config
        plugins = {"terms", "components", "halo_profile", "regularizer", "geometry"}
        recorded = config.plain(exclude=plugins | (set() if config.halo else {"halo"}))
        recorded["terms"] = {term.name: labelled_options(term) for term in self.terms}
        if self.components:
            recorded["components"] = {c.name: labelled_options(c) for c in self.components}
        if self.halo_profile is not None and (config.has_halos or config.halo_profile):
            recorded["halo_profile"] = named_options(self.halo_profile)
        return recorded | {
            "regularizer": {"name": AUTO} if regularizer is None else named_options(regularizer),
            "geometry": named_options(self.geometry),
        }


def _surroundings(
    builder: Builder, terms: Sequence[LikelihoodTerm], components: Sequence[MassComponent]
) -> tuple[MassComponent, ...]:
    """The default component for images alone, unless the config has it."""
    alone = all(wants_strong_lensing_defaults([term]) for term in terms)
    held = any(SURROUNDINGS in (each.name, type(each).name) for each in components)
    return builder.labelled("components", {SURROUNDINGS: {}}) if alone and not held else ()
