"""A grid for strong lensing."""

import math
from types import MappingProxyType

import numpy as np
from pydantic import Field

from lensframe import Arcsec, DataField, InputError
from lensframe.arrays import Floats
from lensframe_plugins.geometries.mask import MaskedGrid

_CORE_CELLS = 64
_CORE_CELLS_WITH_COMPONENTS = 40
"""Components hold the cores exactly, and leave the grid only a smooth residual."""


class Graded(MaskedGrid):
    """Fine cells around the multiple images, which grow smoothly towards the edge."""

    class Config(MaskedGrid.Config):
        pixel: Arcsec | None = None
        """The largest cell in arcsec. Default: two galaxy separations, or 16 core cells."""
        core_pixel: Arcsec | None = None
        """The cell size among the images, in arcsec. Default: 1/64 of their extent, or 1/40
        with mass components."""
        growth: float = Field(1.12, gt=1, le=1.5)
        """The ratio of neighbouring cells outside the core. Default with mass components: 1.25."""

    config: Config
    defaults_with_components = MappingProxyType({"growth": 1.25})

    def choose_axes(self, field: DataField) -> tuple[Floats, Floats]:
        """Even cells over the fine points, and beyond them a geometric series up to `pixel`."""
        if not field.fine.any():
            raise InputError(
                "Geometry 'graded' is fine where the multiple images are, and this run has none. "
                "Add --images, or use the geometry 'mask'."
            )
        x, y = field.x[field.fine], field.y[field.fine]
        extent = max(np.sqrt(np.ptp(x) * np.ptp(y)), max(np.ptp(x), np.ptp(y)) / 2)
        across = _CORE_CELLS_WITH_COMPONENTS if field.has_components else _CORE_CELLS
        fine = self.config.core_pixel or extent / across
        default = 16 * fine if field.separation is None else 2 * field.default_pixel
        coarse = self.config.pixel or default
        fine = min(fine or coarse, coarse)
        left, right, bottom, top = field.bounds
        spans = [(left, x.min(), x.max(), right), (bottom, y.min(), y.max(), top)]
        cause = f"Cells of {fine:.3g} arcsec among the images, and up to {coarse:.3g} around them,"
        cure = "Choose a larger geometry.core_pixel, geometry.growth or --pixel."
        columns, rows = (self._fewest_cells(*span, fine, coarse) for span in spans)
        field.check_grid(columns, rows, cause, cure)
        xs, ys = (self._axis(*span, fine, coarse) for span in spans)
        field.check_grid(len(xs) - 1, len(ys) - 1, cause, cure)
        return xs, ys

    def _fewest_cells(
        self, start: float, low: float, high: float, end: float, fine: float, coarse: float
    ) -> float:
        """At least half of the cells of `_axis`, and no more than all, without making them."""
        growth, count = self.config.growth, float(high - low) / fine
        for side in (low - start, end - high):
            distance = max(float(side) - 3 * fine, 0)
            growing = math.log1p(distance / fine * (1 - 1 / growth)) / math.log(growth)
            count += max(growing, distance / coarse)
        return float(np.floor(count)) + 4

    def _axis(
        self, start: float, low: float, high: float, end: float, fine: float, coarse: float
    ) -> Floats:
        count = np.ceil((high - low) / fine - 1e-9) + 4
        core = (low + high) / 2 + fine * (np.arange(count + 1) - count / 2)
        before, after = (self._outward(d, fine, coarse) for d in (core[0] - start, end - core[-1]))
        return np.asarray(np.r_[core[0] - before[::-1], core, core[-1] + after])

    def _outward(self, distance: float, fine: float, coarse: float) -> Floats:
        """Offsets from the core that cover this distance."""
        offsets, cell = [0.0], fine
        while offsets[-1] < distance:
            cell = min(cell * self.config.growth, coarse)
            offsets.append(offsets[-1] + cell)
        return np.array(offsets[1:])
