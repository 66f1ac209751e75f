"""Lists of lensed sources whose magnifications are wanted."""

from typing import Any

from numpy.typing import NDArray

from lensframe.arrays import Floats, Integers
from lensframe.data.catalog import Catalog
from lensframe.frame import Frame
from lensframe.inputs.catalogs.cleaning import known_redshifts
from lensframe.inputs.catalogs.images import with_image_names
from lensframe.inputs.catalogs.positions import Positions
from lensframe.inputs.catalogs.reading import Reading
from lensframe.inputs.catalogs.rivals import note_rivals
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.reading import read_table
from lensframe.inputs.tables.roles import Roles


class _Anywhere(Positions):
    def _reject_strays(self, rows: Integers, points: Floats) -> None:
        """No grid is laid over these positions, so a far one does no harm."""


def read_sources(source: Any, options: CatalogOptions, frame: Frame) -> Catalog:
    """Positions in the file's order, with the roles `z` (NaN if unknown) and `image` if present.

    A file without a header has the layout of a list of images.
    """
    raw = with_image_names(read_table(source, options), options)
    reading = Reading(Roles(raw, options.columns), options)
    positions = _Anywhere.read(reading)
    reading.sieve.cut(options, reading.roles)
    positions.screen(reading.sieve)
    rows = reading.sieve.survivors()
    values: dict[str, NDArray[Any]] = {}
    if column := reading.roles.find("image"):
        values["image"] = raw.labels(column)[rows]
    if column := reading.roles.find("z"):
        values["z"] = known_redshifts(raw.numbers(column)[rows], f"{raw.name}: '{column.name}'")
        reading.use("z", column)
    x, y, _, frame = positions.place(rows, frame, None)
    note_rivals(reading, ("z",), rows)
    return reading.catalog(x, y, frame, rows, values, positions.xy_unit)
