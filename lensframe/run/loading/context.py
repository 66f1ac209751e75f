"""What a term may ask of the run while it reads its data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Booleans, Floats
from lensframe.cosmology import Distances
from lensframe.data.catalog import Catalog
from lensframe.data.field import Bounds
from lensframe.data.footprint import Footprint
from lensframe.direct.sign_check import check_signs
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.catalogs.building import build_catalog
from lensframe.inputs.catalogs.images import read_images
from lensframe.inputs.masks.mask import read_mask
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.reading import read_table
from lensframe.lens.sources import Sources
from lensframe.results.measure.positions import parse_center
from lensframe.run.loading.ledger import Ledger
from lensframe.run.loading.redshifts import sources_of
from lensframe.run.loading.shape_checks import require_area

MASKED = "masked"
_LEAST_GALAXIES = 10


class Context:
    """Reads a term's tables onto the run's tangent plane, clean and with conventions settled.

    A `source` is a path, a table, or `CatalogOptions` that name one.
    """

    def __init__(self, ledger: Ledger, term: str) -> None:
        self._ledger, self._term = ledger, term

    @property
    def distances(self) -> Distances | None:
        """The lens's cosmological distances; None without a lens redshift."""
        return self._ledger.config.distances

    @property
    def frame(self) -> Frame:
        return self._ledger.frame or Frame(self._ledger.config.center)

    @property
    def has_components(self) -> bool:
        return self._ledger.config.has_components

    def place(self, position: str) -> tuple[float, float]:
        return parse_center(position).on_plane(self.frame)

    def members(self, source: Any) -> Catalog:
        return self.table("mag", source=source)

    def warn(self, text: str) -> None:
        """Add a warning to every output of the run."""
        if text not in self._ledger.warnings:
            self._ledger.warnings.append(text)

    def table(
        self, *columns: str, source: Any, optional: Sequence[str] = (), on_field: bool = True
    ) -> Catalog:
        """Positions and these columns. The mask does not apply.

        With `on_field` false, the table may lie anywhere on the sky and keeps a plane of its own.
        """
        ledger, options = self._ledger, self._options(source)
        ledger.roles.update(columns, optional)
        file = options.file if isinstance(options.file, Path) else id(options.file)
        key = (file, options.format, options.hdu, options.decimal)
        if key not in ledger.raw_tables:
            ledger.raw_tables[key] = read_table(options.file, options)
        place = (ledger.frame, ledger.config.center) if on_field else (None, None)
        catalog = build_catalog(ledger.raw_tables[key], options, columns, optional, *place)
        return self._entered(catalog, on_field)

    def galaxies(self, *columns: str, source: Any = None, optional: Sequence[str] = ()) -> Catalog:
        """The run's catalogue, or another, less what the mask covers. Galaxies define the field."""
        ledger = self._ledger
        source = ledger.config.catalog if source is None else source
        if source is None:
            raise InputError(f"Term '{self._term}' needs a catalogue. Name one, or change --terms.")
        catalog = self.table(*columns, source=source, optional=optional)
        if ledger.config.mask is not None:
            if ledger.mask is None:
                x, y = catalog.x, catalog.y
                ledger.unmasked_bounds = (x.min(), x.max(), y.min(), y.max())
            ledger.mask = ledger.mask or read_mask(
                ledger.config.mask, catalog.frame, ledger.xy_unit
            )
            for text in ledger.mask.warnings:
                self.warn(text)
            catalog = catalog.select(ledger.mask.observed(catalog.x, catalog.y), MASKED)
        on_grid = np.ones(len(catalog), bool)
        if ledger.on_grid is not None:
            on_grid = ledger.on_grid(catalog.x, catalog.y)
        catalog = self.keep(catalog, on_grid, "outside the grid")
        if "e1" in catalog and "e2" in catalog:
            self._check_shapes(catalog)
        return catalog

    def keep(self, galaxies: Catalog, keep: Booleans, reason: str) -> Catalog:
        """Drop more of the galaxies, and have them counted under this reason."""
        galaxies = galaxies.select(keep, reason)
        if len(galaxies) < _LEAST_GALAXIES:
            gone = ", ".join(f"{n} {why}" for why, n in galaxies.dropped.items()) or "none"
            cure = "the mask's polarity and place" if MASKED in galaxies.dropped else "the file"
            raise InputError(
                f"{galaxies.name}: {len(galaxies)} usable galaxies are too few for a map, which "
                f"needs {_LEAST_GALAXIES}. Dropped: {gone}. Check {cure}."
            )
        require_area(galaxies.name, galaxies.x, galaxies.y)
        self._ledger.galaxies[self._term] = galaxies
        self._ledger.dropped[self._term] = galaxies.dropped
        return galaxies

    def images(self, source: Any) -> Catalog:
        """Multiple images, with the columns system, image, z and perhaps sigma."""
        ledger, options = self._ledger, self._options(source)
        catalog = read_images(options.file, options, ledger.frame, ledger.config.center)
        return self._entered(catalog, True)

    def footprint(self, galaxies: Catalog) -> Footprint:
        """The area that these galaxies cover."""
        return self._ledger.footprint(galaxies)

    @property
    def galaxy_bounds(self) -> Bounds | None:
        """Left, right, bottom and top of the galaxies that other terms have read, if any have."""
        first = next(iter(self._ledger.galaxies.values()), None)
        return None if first is None else self.footprint(first).bounds

    def sources(self, galaxies: Catalog, individually: bool = True) -> Sources:
        """Efficiencies from the z column, with the run's stand-in where it has no value.

        With `individually` false, every galaxy is drawn from the whole population.
        """
        sources = sources_of(galaxies, self._ledger.config, individually, self.warn)
        self._ledger.efficiency_sums += (sources.moment(1).sum(), sources.moment(2).sum())
        return sources

    def efficiency(self, z: ArrayLike) -> Floats:
        """The factors from the map to sources at these redshifts; 1 without a lens redshift."""
        z = np.atleast_1d(np.asarray(z, float))
        if self.distances is None:
            if np.isfinite(z).any():
                self.warn(
                    f"Term '{self._term}' has source redshifts, but without --z-lens all sources "
                    "are taken to lie on one plane."
                )
            return np.ones(len(z))
        if np.isnan(z).any():
            raise InputError(f"Term '{self._term}' needs a redshift above 0 in every row.")
        efficiency = self.distances.efficiency(z)
        self._ledger.efficiency_sums += (efficiency.sum(), efficiency @ efficiency)
        return efficiency

    def _check_shapes(self, galaxies: Catalog) -> None:
        epsilon = galaxies.epsilon
        if np.all(epsilon == epsilon[0]):
            self.warn(f"{galaxies.name}: all galaxies have one ellipticity. Check the columns.")
        first = self._ledger.shape_readers.setdefault((galaxies.name, len(galaxies)), self._term)
        if first != self._term:
            self.warn(
                f"Terms '{first}' and '{self._term}' both read the shapes of {galaxies.name}. "
                "If both fit them, every galaxy counts twice."
            )
        if any("--ra-unit" in text for text in galaxies.warnings):
            return  # squeezed positions would mislead the check of the signs
        weight = galaxies["weight"] if "weight" in galaxies else np.ones(len(galaxies))
        for text in check_signs(galaxies.x, galaxies.y, epsilon, weight):
            self.warn(f"{galaxies.name}: {text}")

    def _options(self, source: Any) -> CatalogOptions:
        options = CatalogOptions.parse(source, f"terms.{self._term}")
        if options.file is None:
            raise InputError(f"Term '{self._term}': its table has options but no `file`. Name one.")
        main = self._ledger.config.catalog
        if options.xy_unit is None and main is not None and self._ledger.xy_unit is not None:
            # Tables in x and y share the catalogue's axes, and so its unit.
            options = options.model_copy(update={"xy_unit": main.xy_unit})
        return options

    def _entered(self, catalog: Catalog, on_field: bool) -> Catalog:
        ledger = self._ledger
        if on_field and ledger.frame is None:
            ledger.frame = catalog.frame
        if on_field and ledger.xy_unit is None:
            ledger.xy_unit = catalog.xy_unit
        if on_field:
            ledger.dropped[self._term] = catalog.dropped
        for text in catalog.warnings:
            self.warn(text)
        return catalog
