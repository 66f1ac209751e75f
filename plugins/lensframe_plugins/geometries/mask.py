"""A field of any shape."""

from typing import Literal

import numpy as np

from lensframe import Arcsec, DataField, GridGeometry, Options
from lensframe.arrays import Floats
from lensframe_plugins.geometries.cells import field_cells, observed_cells

_GAP_IN_SEPARATIONS = 6


class MaskedGrid(GridGeometry):
    """Square cells over the observed ground only, found from the mask and the galaxies."""

    name = "mask"

    class Config(Options):
        pixel: Arcsec | None = None
        """The cell size in arcsec. Default: about the mean separation of the galaxies."""
        holes: Literal["bridge", "cut"] = "bridge"
        """Continue ψ through gaps and through holes below 15% of the field, or cut them out."""
        gap: Arcsec | None = None
        """The widest gap to bridge, in arcsec. Default: 6 default cells."""

    config: Config

    def setup(self, field: DataField) -> None:
        xs, ys = self.choose_axes(field)
        observed = observed_cells(field, xs, ys)
        gap = self.config.gap or _GAP_IN_SEPARATIONS * field.default_pixel
        cells = field_cells(field, xs, ys, observed, gap if self.config.holes == "bridge" else 0)
        row, column = np.nonzero(cells)
        low, high, left, right = row.min(), row.max() + 1, column.min(), column.max() + 1
        used = np.s_[low:high, left:right]
        self.lay_out(xs[left : right + 1], ys[low : high + 1], cells[used], observed[used])

    def choose_axes(self, field: DataField) -> tuple[Floats, Floats]:
        return field.even_axes(self.config.pixel)
