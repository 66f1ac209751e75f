"""What the plugins of a run have read so far, as one immutable value."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from lensframe.data.catalog import Catalog
from lensframe.data.field import Bounds, Region
from lensframe.frame import Frame
from lensframe.inputs.advice import respell
from lensframe.inputs.catalogs.distribution import Distribution
from lensframe.inputs.masks.mask import Mask

# Reasons for dropping galaxies.
MASKED = "masked"
OFF_GRID = "outside the grid"


class AppliedMask(NamedTuple):
    """The run's mask, and the bounds of the first galaxies before it removed any."""

    mask: Mask
    bounds: Bounds


@dataclass(frozen=True)
class Loaded:
    """Each plugin's setup takes one and gives the next. The mappings are by the plugins' labels."""

    frame: Frame | None = None
    """The tangent plane. Unless it is given, the first table on the field defines it."""
    on_grid: Region | None = None
    """Where galaxies are kept, if the grid is laid already."""
    xy_unit: float | None = None
    mask: AppliedMask | None = None
    galaxies: Mapping[str, Catalog] = field(default_factory=dict)
    images: tuple[Catalog, ...] = ()
    dropped: Mapping[str, dict[str, int]] = field(default_factory=dict)
    chosen: frozenset[str] = frozenset({MASKED})
    """The reasons for dropping rows that are the user's own choice, not faults of the data."""
    efficiency_sums: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Σ⟨w⟩ and Σ⟨w²⟩ over each plugin's sources."""
    sheet_is_fixed: bool = False
    roles: frozenset[str] = frozenset()
    """Every role that a plugin has asked for."""
    columns: Mapping[str, Mapping[str, Mapping[str, str]]] = field(default_factory=dict)
    """`Catalog.columns`, by the tables' names."""
    warnings: tuple[str, ...] = ()

    def warned(self, texts: Iterable[str]) -> Self:
        """With these warnings, each held once."""
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *texts])))

    def with_rows(self, label: str, catalog: Catalog) -> Self:
        """With the count of the rows that this plugin's table has lost."""
        dropped = {**self.dropped, label: catalog.dropped}
        return replace(self, dropped=dropped, chosen=self.chosen | set(catalog.cuts))

    def with_table(self, table: Catalog | Distribution, key: str) -> Self:
        """With the warnings and columns of the table whose options stand under this config key.

        The key tells it from another table of the same name.
        """
        name, known = table.name, self.columns.get(table.name, {})
        if any(known.get(role, entry) != entry for role, entry in table.columns.items()):
            name = f"{name} ({key})"
        columns = {**self.columns, name: {**self.columns.get(name, {}), **table.columns}}
        return replace(self, columns=columns).warned(respell(text, key) for text in table.warnings)

    def with_efficiencies(self, label: str, first: float, second: float) -> Self:
        """With Σ⟨w⟩ and Σ⟨w²⟩ of more of this plugin's sources."""
        before = self.efficiency_sums.get(label, (0.0, 0.0))
        sums = (before[0] + float(first), before[1] + float(second))
        return replace(self, efficiency_sums={**self.efficiency_sums, label: sums})

    def pivot(self, labels: Collection[str] | None = None) -> float:
        """The map's κ that is critical for a typical source of these plugins, or of all.

        It is ⟨w⟩/⟨w²⟩: a mass sheet that leaves it in place leaves the sources' mean reduced
        shear unchanged to second order (Seitz & Schneider 1997).
        """
        sums = [s for label, s in self.efficiency_sums.items() if labels is None or label in labels]
        first, second = sum(s[0] for s in sums), sum(s[1] for s in sums)
        return first / second if second else 1.0

    @property
    def shapes(self) -> dict[str, Catalog]:
        """The galaxies of the plugins that have read ellipticities."""
        return {label: c for label, c in self.galaxies.items() if "e1" in c and "e2" in c}
