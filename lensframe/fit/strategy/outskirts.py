"""The ground beyond the data.

Around multiple images alone, the grid reaches far beyond them. There a regularizer asks only for a
smooth map, and a massive clump is the cheapest source of any shear that the images want. But κ > 1
makes multiple images of its own, and a cluster's mass falls off outwards. So beyond the images κ
should be below 1, and fall as it does in a halo.
"""

from typing import Self

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.contracts.geometry import Geometry
from lensframe.fit.objective.ceiling import Ceiling
from lensframe.fit.objective.problem import Problem
from lensframe.fit.strategy.near_exact import noisy_links

_DIRECTIONS = 256
"""So many tangents give the distance from a convex hull to about 1% of its size."""
_OVERHANG = 1.5
"""In cells: a grid may overhang its data by a cell's diagonal."""
_SLOPE = 1.5
"""Beyond its scale radius, the κ of an NFW halo steepens from about 1/r to 1/r²."""
_NEAR = 2.0
"""In the hull's radius. Further out, the halo's κ is within the error of the assumed sheet."""
_EXCESS = 0.05
"""By how much of itself κ may exceed the ceiling at 1σ, over a patch as wide as its distance from
the centre. Set by hand to make a firm limit, which a clump that the images need can still break."""


class Outskirts:
    """How far each node lies beyond the convex hull of some points, in arcsec."""

    def __init__(self, x: Floats, y: Floats, geometry: Geometry) -> None:
        self.distance: Floats = np.zeros(len(geometry.x))
        self._area, node_x, node_y = geometry.area, geometry.x, geometry.y
        reaches = []
        for angle in np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False):
            cos, sin = np.cos(angle), np.sin(angle)
            reaches.append(np.max(cos * x + sin * y))
            self.distance = np.maximum(self.distance, cos * node_x + sin * node_y - reaches[-1])
        self.radius = float(np.mean(reaches))
        """That of a circle with the hull's perimeter (Cauchy's formula)."""
        self.margin = self.radius * float(np.sqrt(np.pi / len(x)))
        """The points' mean separation: by so much they may fall short of the region they sample."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Beyond the points of all terms, and the probes of their functionals."""
        terms = [link.term for link in problem.links]
        owners = [*terms, *(each for term in terms for each in term.functionals.values())]
        x, y = (np.concatenate([np.ravel(getattr(o, axis)) for o in owners]) for axis in "xy")
        outskirts = cls(x, y, problem.geometry)
        if noisy_links(problem):  # they reach the grid's edge, where its cells are largest
            widest = max(np.diff(axis).max() for axis in problem.geometry.axes)
            outskirts.margin += _OVERHANG * float(widest)
        return outskirts

    @property
    def unconstrained(self) -> Booleans:
        """The nodes that are too far out for the data to say much about them."""
        return np.asarray((self.distance > self.margin) & (self.radius > 0))

    def are_too_massive(self, kappa: Floats) -> bool:
        """Whether κ, near the data, exceeds that of a halo which has 1 where their margin ends."""
        near = self.unconstrained & (self.distance < _NEAR * self.radius)
        falling = ((self.radius + self.margin) / (self.radius + self.distance[near])) ** _SLOPE
        return bool(np.any(kappa[near] > falling))

    def ceiling(self, sheet: float = 0.0) -> Ceiling:
        """The prior: 1 on the hull, and `sheet` far out.

        It leaves no margin, because a fit that needs it will lean on it.
        """
        from_centre = self.radius + self.distance
        falling = (self.radius / from_centre) ** _SLOPE
        precision = (self.distance > 0) * self._area / (_EXCESS * falling * from_centre) ** 2
        return Ceiling(sheet + (1 - sheet) * falling, precision)
