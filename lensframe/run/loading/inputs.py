"""The files of a run, each read once however many plugins ask for it."""

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.data.catalog import Catalog
from lensframe.data.field import Region
from lensframe.data.footprint import Footprint, find_footprint
from lensframe.frame import Frame
from lensframe.inputs.advice import addressed_to
from lensframe.inputs.catalogs.distribution import Distribution, read_distribution
from lensframe.inputs.masks.mask import Mask, read_mask
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.raw import RawTable
from lensframe.inputs.tables.reading import read_table
from lensframe.run.config.settings import RunConfig

T = TypeVar("T")


class Inputs:
    """Every answer is immutable and depends only on the config and the question."""

    def __init__(self, config: RunConfig) -> None:
        self.config = config
        self.distances = config.distances
        self._answers: dict[Hashable, Any] = {}

    def table(self, options: CatalogOptions) -> RawTable:
        """The table that these options name, as its file has it."""
        file = options.file if isinstance(options.file, Path) else id(options.file)
        key = ("table", file, options.format, options.hdu, options.decimal)
        # Holding the source keeps its id from passing to another table.
        return self._once(key, lambda: (read_table(options.file, options), options.file))[0]

    def mask(self, frame: Frame, xy_unit: float | None) -> Mask | None:
        """The run's mask on this plane, if it has one."""
        if (options := self.config.mask) is None:
            return None
        return self._once(("mask", frame, xy_unit), partial(read_mask, options, frame, xy_unit))

    @cached_property
    def distribution(self) -> Distribution | None:
        """The n(z) of `z_distribution`, if there is one."""
        if self.config.z_distribution is None:
            return None
        with addressed_to("z_distribution"):
            return read_distribution(self.config.z_distribution)

    def footprint(self, galaxies: Catalog, mask: Mask | None, on_grid: Region | None) -> Footprint:
        """The area that these galaxies cover, within the mask and the grid."""
        key = ("footprint", places_of(galaxies), id(mask), on_grid)
        allowed = partial(_allowed, mask, on_grid)
        return self._once(key, partial(find_footprint, galaxies.x, galaxies.y, allowed))

    def _once(self, key: Hashable, answer: Callable[[], T]) -> T:
        if key not in self._answers:
            self._answers[key] = answer()
        found: T = self._answers[key]
        return found


def places_of(catalog: Catalog) -> Hashable:
    """Equal for catalogues that hold the same positions."""
    return len(catalog), float(catalog.x.sum()), float(catalog.y.sum())


def _allowed(mask: Mask | None, on_grid: Region | None, x: Floats, y: Floats) -> Booleans:
    allowed = np.ones(x.shape, bool) if mask is None else mask.observed(x, y)
    if on_grid is not None:
        allowed = allowed & on_grid(x.ravel(), y.ravel()).reshape(x.shape)
    return allowed
