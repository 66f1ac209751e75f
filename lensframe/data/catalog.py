"""The clean catalogue on the tangent plane, which is all that the rest of the code sees."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from lensframe.arrays import Booleans, Complexes, Floats, Integers
from lensframe.frame import Frame


@dataclass(frozen=True, eq=False)
class Catalog:
    """Positions in arcsec on the tangent plane, and an array for each role that was asked for."""

    x: Floats
    y: Floats
    frame: Frame
    name: str
    rows: Integers
    """The number of each data row in the source, from 1."""
    values: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    ellipticity: Literal["epsilon", "chi"] = "epsilon"
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    xy_unit: float | None = None
    """Arcsec per unit of the file's x and y; None where the file is tied to the sky."""
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each role, the file's `column` that filled it, with its `unit` and `convention`."""
    cuts: tuple[str, ...] = ()
    """Those reasons in `dropped` that are the user's own choice, and no fault of the data."""
    positions_in_doubt: bool = False
    """Whether a warning questions the unit of the positions."""

    def __len__(self) -> int:
        return len(self.x)

    def __contains__(self, role: object) -> bool:
        return role in ("x", "y") or role in self.values

    def __getitem__(self, role: str) -> NDArray[Any]:
        if (values := self.get(role)) is None:
            raise KeyError(f"the role '{role}' was not read from {self.name}")
        return values

    def get(self, role: str) -> NDArray[Any] | None:
        """The values of a role, with one entry or one vector a row; None if it was not read."""
        return {"x": self.x, "y": self.y, **self.values}.get(role)

    @property
    def epsilon(self) -> Complexes:
        """e1 + i e2 as ε, whichever ellipticity the file holds."""
        e = self["e1"] + 1j * self["e2"]
        return np.asarray(
            e if self.ellipticity == "epsilon" else e / (1 + np.sqrt(1 - abs(e) ** 2))
        )

    def select(self, keep: Booleans, reason: str) -> Self:
        """The rows where `keep` is true. The others are counted under `reason`."""
        keep = np.asarray(keep)
        if keep.dtype != bool or keep.shape != self.x.shape:
            raise ValueError("keep must hold one boolean for each row.")
        dropped = dict(self.dropped)
        if count := int((~keep).sum()):
            dropped[reason] = dropped.get(reason, 0) + count
        return replace(self._take(np.flatnonzero(keep)), dropped=dropped)

    def _take(self, order: Integers) -> Self:
        values = {role: column[order] for role, column in self.values.items()}
        return replace(self, x=self.x[order], y=self.y[order], rows=self.rows[order], values=values)
