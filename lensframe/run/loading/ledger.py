"""The state that the terms of one run share while they read their data."""

from typing import Any

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.data.catalog import Catalog
from lensframe.data.field import Region
from lensframe.data.footprint import Footprint, find_footprint
from lensframe.errors import InputError, suggest
from lensframe.frame import Frame
from lensframe.inputs.catalogs.building import KNOWN_ROLES
from lensframe.inputs.masks.mask import Mask
from lensframe.inputs.tables.raw import RawTable
from lensframe.run.config.settings import RunConfig


class Ledger:
    """What the terms of one run have read, and what there is to say about it."""

    def __init__(self, config: RunConfig, frame: Frame | None = None) -> None:
        self.config = config
        self.frame = frame
        self.xy_unit: float | None = None
        self.mask: Mask | None = None
        self.unmasked_bounds = (0.0, 0.0, 0.0, 0.0)
        self.on_grid: Region | None = None
        """Set when a geometry turns out to leave galaxies out."""
        self.raw_tables: dict[tuple[Any, ...], RawTable] = {}
        self.galaxies: dict[str, Catalog] = {}
        self.dropped: dict[str, dict[str, int]] = {}
        self.footprints: dict[tuple[int, float], Footprint] = {}
        self.shape_readers: dict[tuple[str, int], str] = {}
        self.roles = set(KNOWN_ROLES)
        self.warnings: list[str] = []
        self.efficiency_sums = np.zeros(2)

    def allowed(self, x: Floats, y: Floats) -> Booleans:
        allowed = np.ones(x.shape, bool) if self.mask is None else self.mask.observed(x, y)
        if self.on_grid is not None:
            allowed &= self.on_grid(x.ravel(), y.ravel()).reshape(x.shape)
        return allowed

    def footprint(self, catalog: Catalog) -> Footprint:
        key = (len(catalog), float(catalog.x.sum()))
        if key not in self.footprints:
            self.footprints[key] = find_footprint(catalog.x, catalog.y, self.allowed)
        return self.footprints[key]

    @property
    def pivot(self) -> float:
        """The map's κ that is critical for a typical source: ⟨w⟩/⟨w²⟩."""
        first, second = self.efficiency_sums
        return float(first / second) if second else 1.0

    def check_roles(self) -> None:
        """Catch a misspelt role, which no term would ever ask for."""
        for role in self.config.catalog.columns if self.config.catalog else ():
            if role not in self.roles:
                raise InputError(
                    f"columns: unknown role '{role}'. {suggest(role, sorted(self.roles))}"
                )
