"""The run's side of the `Context` contract, which documents the public methods."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Booleans, Floats
from lensframe.contracts.component import MassComponent
from lensframe.contracts.plugin import Plugin
from lensframe.cosmology import Distances
from lensframe.data.catalog import Catalog
from lensframe.data.field import Bounds
from lensframe.data.footprint import Footprint
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.advice import MAIN_TABLE, addressed_to, respell
from lensframe.inputs.catalogs.building import build_catalog
from lensframe.inputs.catalogs.images import read_images
from lensframe.inputs.catalogs.members import read_members
from lensframe.inputs.options import CatalogOptions
from lensframe.lens.sources import Sources
from lensframe.results.measure.positions import parse_center
from lensframe.run.config.shorthands import table_key
from lensframe.run.loading.inputs import Inputs
from lensframe.run.loading.loaded import MASKED, OFF_GRID, AppliedMask, Loaded
from lensframe.run.loading.redshifts import source_roles, sources_of
from lensframe.run.loading.shape_checks import require_galaxies, shape_warnings


class _Table(NamedTuple):
    """A table's options, and the config key under which the user can change them."""

    options: CatalogOptions
    key: str


class TooEarly(BaseException):
    """A term needs what a later one may read. No `except Exception` in a plugin may stop this."""


class RunContext:
    """The context of one plugin's setup. Afterwards `loaded` holds what it has read.

    `to_come` names what later terms may still bring, of "frame" and "shapes". Asking for one of
    those before it is there raises `TooEarly` with its name.
    """

    def __init__(
        self, inputs: Inputs, loaded: Loaded, plugin: Plugin, to_come: Collection[str] = ()
    ) -> None:
        self.loaded, self._to_come = loaded, to_come
        self._inputs, self._config, self._plugin = inputs, inputs.config, plugin
        self._label = plugin.name
        self._kind = "component" if isinstance(plugin, MassComponent) else "term"
        self._tables: dict[str, _Table] = {}

    @property
    def distances(self) -> Distances | None:
        return self._inputs.distances

    @property
    def frame(self) -> Frame:
        if self.loaded.frame is None and "frame" in self._to_come:
            raise TooEarly("frame")
        return self.loaded.frame or Frame(self._config.center)

    @property
    def has_components(self) -> bool:
        return self._config.has_components

    @property
    def sheet_is_fixed(self) -> bool:
        return self.loaded.sheet_is_fixed

    @property
    def galaxy_bounds(self) -> Bounds | None:
        bounds = [self.footprint(each).bounds for each in self.loaded.galaxies.values()]
        if not bounds:
            return None
        left, right, bottom, top = zip(*bounds, strict=True)
        return min(left), max(right), min(bottom), max(top)

    @property
    def shapes(self) -> Catalog | None:
        others = [each for label, each in self.loaded.shapes.items() if label != self._label]
        if not others and "shapes" in self._to_come:
            raise TooEarly("shapes")
        return others[0] if others else None

    @property
    def multiple_images(self) -> tuple[Catalog, ...]:
        return self.loaded.images

    def warn(self, text: str) -> None:
        self.loaded = self.loaded.warned([text])

    def place(self, position: str) -> tuple[float, float]:
        return parse_center(position).on_plane(self.frame)

    def table(
        self, *columns: str, source: Any, optional: Sequence[str] = (), on_field: bool = True
    ) -> Catalog:
        table = self._table(source)
        self.loaded = replace(self.loaded, roles=self.loaded.roles | {*columns, *optional})
        required = (*columns, *source_roles(table.options, self.distances))

        def build(_: Any, options: CatalogOptions, **place: Any) -> Catalog:
            return build_catalog(self._inputs.table(options), options, required, optional, **place)

        return self._read(table, build, on_field)

    def galaxies(self, *columns: str, source: Any = None, optional: Sequence[str] = ()) -> Catalog:
        source = self._config.catalog if source is None else source
        if source is None:
            raise InputError(f"{self._title} needs a catalogue. Name one, or change --terms.")
        catalog = self._masked(self.table(*columns, source=source, optional=optional))
        on_grid = np.ones(len(catalog), bool)
        if self.loaded.on_grid is not None:
            on_grid = self.loaded.on_grid(catalog.x, catalog.y)
        catalog = self.keep(catalog, on_grid, OFF_GRID)
        if "e1" in catalog and "e2" in catalog:
            self._warn_of(catalog, shape_warnings(catalog, self._label, self.loaded.shapes))
        return catalog

    def keep(self, galaxies: Catalog, keep: Booleans, reason: str) -> Catalog:
        galaxies = galaxies.select(keep, reason)
        with addressed_to(self._table_of(galaxies).key):
            require_galaxies(galaxies)
        loaded = self.loaded.with_rows(self._label, galaxies)
        self.loaded = replace(loaded, galaxies={**loaded.galaxies, self._label: galaxies})
        return galaxies

    def images(self, source: Any, optional: Sequence[str] = ()) -> Catalog:
        catalog = self._read(self._table(source), partial(read_images, optional=optional))
        self.loaded = replace(self.loaded, images=(*self.loaded.images, catalog))
        return catalog

    def members(self, source: Any) -> Catalog:
        return self._read(self._table(source), read_members)

    def footprint(self, galaxies: Catalog) -> Footprint:
        applied = self.loaded.mask
        return self._inputs.footprint(galaxies, applied and applied.mask, self.loaded.on_grid)

    def sources(self, galaxies: Catalog, individually: bool = True) -> Sources:
        options, key = self._table_of(galaxies)
        with addressed_to(key):
            sources, warnings, table = sources_of(galaxies, options, self._inputs, individually)
        self._warn_of(galaxies, warnings)
        if table is not None:
            self.loaded = self.loaded.with_table(table, "z_distribution")
        sums = sources.moment(1).sum(), sources.moment(2).sum()
        self.loaded = self.loaded.with_efficiencies(self._label, *sums)
        return sources

    def efficiency(self, z: ArrayLike) -> Floats:
        z = np.atleast_1d(np.asarray(z, float))
        if self.distances is None:
            if np.isfinite(z).any():
                self.warn(
                    f"{self._title} has source redshifts, but without --z-lens all sources "
                    "are taken to lie on one plane."
                )
            return np.ones(len(z))
        if np.isnan(z).any():
            raise InputError(f"{self._title} needs a redshift above 0 in every row.")
        efficiency = self.distances.efficiency(z)
        sums = float(efficiency.sum()), float(np.sum(efficiency**2))
        self.loaded = self.loaded.with_efficiencies(self._label, *sums)
        return efficiency

    @property
    def _title(self) -> str:
        return f"{self._kind.capitalize()} '{self._label}'"

    def _table(self, source: Any) -> _Table:
        options = CatalogOptions.parse(source, f"{self._kind}s.{self._label}")
        if options.file is None:
            raise InputError(f"{self._title}: its table has options but no `file`. Name one.")
        main = self._config.catalog
        if options.xy_unit is None and main is not None and self.loaded.xy_unit is not None:
            # Tables in x and y share the catalogue's axes, and so its unit.
            options = options.model_copy(update={"xy_unit": main.xy_unit})
        option = next((name for name, value in self._plugin.config if value is source), None)
        if option is None:
            return _Table(options, MAIN_TABLE)
        return _Table(options, table_key(f"{self._kind}s", self._label, option, main is not None))

    def _table_of(self, catalog: Catalog) -> _Table:
        return self._tables.get(catalog.name, _Table(CatalogOptions(), MAIN_TABLE))

    def _read(self, table: _Table, build: Callable[..., Catalog], on_field: bool = True) -> Catalog:
        loaded = self.loaded
        frame, center = (loaded.frame, self._config.center) if on_field else (None, None)
        with addressed_to(table.key):
            catalog = build(table.options.file, table.options, frame=frame, center=center)
        if on_field:
            self._tables[catalog.name] = table
            loaded = replace(
                loaded.with_rows(self._label, catalog),
                frame=loaded.frame or catalog.frame,
                xy_unit=loaded.xy_unit or catalog.xy_unit,
            )
        self.loaded = loaded.with_table(catalog, table.key)
        return catalog

    def _masked(self, catalog: Catalog) -> Catalog:
        if (applied := self.loaded.mask) is None:
            if (mask := self._inputs.mask(catalog.frame, self.loaded.xy_unit)) is None:
                return catalog
            x, y = catalog.x, catalog.y
            applied = AppliedMask(mask, (x.min(), x.max(), y.min(), y.max()))
            self.loaded = replace(self.loaded, mask=applied).warned(mask.warnings_for(x, y))
        return catalog.select(applied.mask.observed(catalog.x, catalog.y), MASKED)

    def _warn_of(self, catalog: Catalog, warnings: Iterable[str]) -> None:
        key = self._table_of(catalog).key
        self.loaded = self.loaded.warned(respell(text, key) for text in warnings)
