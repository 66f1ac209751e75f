"""What a reconstruction returns."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from lensframe.arrays import Floats
from lensframe.results.record import Record


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Record):
    """A finished mass map."""

    def kappa_at(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """κ at the fit's full resolution; NaN outside the field."""
        return self.maps.at("kappa", x, y)
