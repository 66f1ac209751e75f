"""Linear functionals of the lens, for data that do not belong to one point."""

from collections.abc import Mapping
from dataclasses import dataclass

from lensframe.arrays import Floats


@dataclass(frozen=True)
class Functional:
    """For each point of a term, a weighted sum of lensing quantities over some probes."""

    x: Floats
    """(points, probes): where the sum looks, in arcsec. Every probe must lie on the grid."""
    y: Floats
    weights: Mapping[str, Floats]
    """For each quantity in the sum, weights that broadcast to (points, probes)."""
