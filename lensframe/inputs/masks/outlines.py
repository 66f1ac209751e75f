"""Plane figures that can tell quickly which of many points they hold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from lensframe.arrays import Booleans, Floats

PointMap: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Polygon:
    """A polygon under the even-odd rule."""

    x: Floats
    y: Floats

    @classmethod
    def box(cls, x: float, y: float, width: float, height: float, angle: float) -> Self:
        offsets = np.array([-1, 1, 1, -1]) * width + 1j * np.array([-1, -1, 1, 1]) * height
        corners = x + 1j * y + offsets / 2 * np.exp(1j * angle)
        return cls(corners.real, corners.imag)

    @property
    def y_range(self) -> tuple[float, float]:
        return float(self.y.min()), float(self.y.max())

    def mapped(self, move: PointMap) -> Self:
        return type(self)(*move(self.x, self.y))

    def contains(self, x: Floats, y: Floats) -> Booleans:
        """The points come sorted by y, so each edge meets only one run of them."""
        inside = np.zeros(len(x), bool)
        places = np.searchsorted(y, self.y)
        for end in np.flatnonzero(places != np.roll(places, 1)):
            run = slice(*sorted((places[end - 1], places[end])))
            slope = (self.x[end] - self.x[end - 1]) / (self.y[end] - self.y[end - 1])
            inside[run] ^= x[run] < self.x[end] + slope * (y[run] - self.y[end])
        return inside


@dataclass(frozen=True, eq=False)
class Ellipse:
    """An ellipse by its centre and the ends of two conjugate radii, which affine maps preserve."""

    x: Floats
    y: Floats

    @classmethod
    def box(cls, x: float, y: float, width: float, height: float, angle: float) -> Self:
        """The ellipse that fits in this box."""
        points = x + 1j * y + np.array([0, width, 1j * height]) / 2 * np.exp(1j * angle)
        return cls(points.real, points.imag)

    @property
    def y_range(self) -> tuple[float, float]:
        reach = np.hypot(*(self.y[1:] - self.y[0]))
        return float(self.y[0] - reach), float(self.y[0] + reach)

    def mapped(self, move: PointMap) -> Self:
        return type(self)(*move(self.x, self.y))

    def contains(self, x: Floats, y: Floats) -> Booleans:
        (ax, bx), (ay, by) = self.x[1:] - self.x[0], self.y[1:] - self.y[0]
        dx, dy = x - self.x[0], y - self.y[0]
        squared = (by * dx - bx * dy) ** 2 + (ax * dy - ay * dx) ** 2
        return np.asarray(squared <= (ax * by - ay * bx) ** 2)


@dataclass(frozen=True, eq=False)
class Ring:
    outer: Polygon | Ellipse
    inner: Polygon | Ellipse

    @property
    def y_range(self) -> tuple[float, float]:
        return self.outer.y_range

    def mapped(self, move: PointMap) -> Self:
        return type(self)(self.outer.mapped(move), self.inner.mapped(move))

    def contains(self, x: Floats, y: Floats) -> Booleans:
        return self.outer.contains(x, y) & ~self.inner.contains(x, y)


Outline: TypeAlias = Polygon | Ellipse | Ring


def covered(outlines: tuple[Outline, ...], x: Floats, y: Floats) -> Booleans:
    """Which points, sorted by y, lie in any outline."""
    inside = np.zeros(len(x), bool)
    for outline in outlines:
        low, high = outline.y_range
        run = slice(np.searchsorted(y, low), np.searchsorted(y, high, "right"))
        inside[run] |= outline.contains(x[run], y[run])
    return inside
