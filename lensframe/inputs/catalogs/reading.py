"""The state that the steps of reading one table share."""

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import NDArray

from lensframe.arrays import Floats, Integers
from lensframe.data.catalog import Catalog
from lensframe.frame import Frame
from lensframe.inputs.catalogs.cleaning import Sieve
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.raw import Column
from lensframe.inputs.tables.roles import Roles


class Reading:
    """A table on its way to a catalogue: the rows left, the columns used and the doubts raised."""

    def __init__(self, roles: Roles, options: CatalogOptions, strict: bool = False) -> None:
        self.raw, self.roles, self.options = roles.raw, roles, options
        self.sieve = Sieve(self.raw, strict)
        self.warnings = list(self.raw.warnings)
        self.columns: dict[str, dict[str, str]] = {}
        self.used: dict[str, Column] = {}
        self.positions_in_doubt = False
        self.systems: NDArray[Any] | None = None
        """The system of each row, in a list of images."""

    def use(self, role: str, column: Column, unit: str | None = None, convention: str = "") -> None:
        """Record the column that fills a role. The unit is the file's own unless given."""
        self.used[role] = column
        self.columns[role] = {
            "column": column.heading or column.name,
            "unit": column.unit if unit is None else unit,
            "convention": convention,
        }

    def warn(self, text: str) -> None:
        """Raise a doubt about this table."""
        self.warnings.append(f"{self.raw.name}: {text}")

    def catalog(
        self,
        x: Floats,
        y: Floats,
        frame: Frame,
        rows: Integers,
        values: Mapping[str, NDArray[Any]],
        xy_unit: float | None,
        ellipticity: Literal["epsilon", "chi"] = "epsilon",
    ) -> Catalog:
        """The finished catalogue of these rows, which count from 0."""
        warnings = tuple(dict.fromkeys([*self.warnings, *self.sieve.warnings()]))
        first = [role for role in ("ra", "dec", "x", "y", "e1", "e2") if role in self.columns]
        columns = {role: self.columns[role] for role in (*first, *self.columns)}
        return Catalog(
            x,
            y,
            frame,
            self.raw.name,
            rows + 1,
            values,
            ellipticity,
            self.sieve.dropped,
            warnings,
            xy_unit,
            columns,
            tuple(self.sieve.cuts),
            self.positions_in_doubt,
        )
