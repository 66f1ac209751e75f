"""The paper's grid."""

from lensframe import Arcsec, DataField, GridGeometry, Options
from lensframe_plugins.geometries.cells import observed_cells


class Rectangle(GridGeometry):
    """Square cells over the whole bounding box of the data."""

    class Config(Options):
        pixel: Arcsec | None = None
        """The cell size in arcsec. Default: about the mean separation of the galaxies."""

    config: Config

    def setup(self, field: DataField) -> None:
        xs, ys = field.even_axes(self.config.pixel)
        self.lay_out(xs, ys, observed=observed_cells(field, xs, ys))
