"""The lens equation for a lens with cusps, from rays that are traced once for all sources.

The field's cells are quartered towards every cusp. Each tile knows α at its corners and a bound on
how far α departs from the bilinear map between them, so that a source picks its few tiles without
a new ray. Tiles that a critical curve may fold are quartered further, and Newton's method finishes.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from lensframe.arrays import Booleans, Complexes, Floats, Integers

Trace: TypeAlias = Callable[[Floats, Floats], tuple[Complexes, Complexes, Complexes]]
"""From x and y to α₁ + iα₂, and its derivatives along x and along y."""

_CUSP_TILE = 0.3
"""Arcsec: the largest tile at a cusp. A galaxy's critical curve is 0.6 arcsec across or more."""
_LEAST_TILE = 2e-3
_MOST_TILES = 5000
"""For each source. It bounds the work where a whole ring nearly solves the equation."""
_FAINTEST = 1e-3
"""The least |μ|. Fainter images lie in the cores of galaxies, which no data constrain."""
_NEWTON_STEPS = 30
_TOLERANCE = 1e-7
"""Arcsec."""


class _Tiles(NamedTuple):
    """Arrays of (corners, tiles). The corners count along x first."""

    theta: Complexes
    alpha: Complexes
    along_x: Complexes
    along_y: Complexes

    @classmethod
    def traced(cls, trace: Trace, theta: Complexes) -> "_Tiles":
        """The tiles between points given as (…, rows, columns)."""
        points, inverse = np.unique(theta.ravel(), return_inverse=True)
        rays = (part[inverse].reshape(theta.shape) for part in trace(points.real, points.imag))
        ends = (slice(None, -1), slice(1, None))
        return cls._make(
            np.stack([part[..., j, i].ravel() for j in ends for i in ends])
            for part in (theta, *rays)
        )

    def select(self, chosen: Booleans | Integers) -> "_Tiles":
        return _Tiles._make(part[:, chosen] for part in self)

    def quartered(self, trace: Trace) -> "_Tiles":
        """The quarters of each tile follow each other."""
        low, high = self.theta[0, :, None, None], self.theta[3, :, None, None]
        x, y = (
            np.concatenate([a, (a + b) / 2, b], 2)
            for a, b in ((low.real, high.real), (low.imag, high.imag))
        )
        return _Tiles.traced(trace, x + 1j * y.swapaxes(1, 2))

    @property
    def size(self) -> Complexes:
        return np.asarray(self.theta[3] - self.theta[0])

    @property
    def bend(self) -> Floats:
        """A bound on α's distance from its bilinear map: twice what a cubic α would reach."""
        bend = np.zeros(self.theta.shape[1])
        for slope, length, sides in (
            (self.along_x, self.size.real, ((0, 1), (2, 3))),
            (self.along_y, self.size.imag, ((0, 2), (1, 3))),
        ):
            misses = [
                abs(slope[end] * length - (self.alpha[b] - self.alpha[a]))
                for a, b in sides
                for end in (a, b)
            ]
            bend += np.max(misses, axis=0) / 2
        return bend


class RayMesh:
    """Rays through the cells of a grid, and through smaller tiles around `centres`."""

    def __init__(
        self, trace: Trace, xs: Floats, ys: Floats, cells: Booleans, centres: Complexes
    ) -> None:
        self._trace = trace
        tiles, finished = _Tiles.traced(trace, xs + 1j * ys[:, None]).select(cells.ravel()), []
        while len(centres) and (near := _near(tiles, centres)).any():
            finished.append(tiles.select(~near))
            tiles = tiles.select(near).quartered(trace)
        self._tiles = tiles = _Tiles._make(map(np.hstack, zip(*finished, tiles, strict=True)))
        middle, alpha, bend = tiles.theta.mean(axis=0), tiles.alpha.mean(axis=0), tiles.bend
        self._ranges = [
            (part(middle).copy(), part(alpha).copy(), part(tiles.size) / 2, spread + bend)
            for part in (np.real, np.imag)
            for spread in [abs(part(tiles.alpha - alpha)).max(axis=0)]
        ]

    def images(self, sources: Complexes, efficiencies: Floats) -> list[tuple[Complexes, Floats]]:
        """For each source, the positions of its images, sorted by x, and their signed μ."""
        chosen = [self._candidates(*pair) for pair in zip(sources, efficiencies, strict=True)]
        owner = np.repeat(np.arange(len(sources)), [len(rows) for rows in chosen])
        tiles = self._tiles.select(np.concatenate([owner[:0], *chosen]))
        found: list[tuple[Complexes, Floats, Integers]] = []
        with np.errstate(all="ignore"):
            while True:
                holds, settled, guess = _examined(tiles, sources[owner], efficiencies[owner])
                settled |= (np.bincount(owner, holds) > _MOST_TILES)[owner]
                found.append(
                    (
                        guess[holds & settled],
                        abs(tiles.size)[holds & settled],
                        owner[holds & settled],
                    )
                )
                if not (going := holds & ~settled).any():
                    break
                tiles, owner = tiles.select(going).quartered(self._trace), owner[going].repeat(4)
            theta, reach, owner = map(np.concatenate, zip(*found, strict=True))
            theta, mu = newton(self._trace, theta, sources[owner], efficiencies[owner], reach)
        good = abs(mu) >= _FAINTEST
        own = ((owner == number) & good for number in range(len(sources)))
        return [_distinct(theta[rows], mu[rows]) for rows in own]

    def _candidates(self, source: complex, efficiency: float) -> Integers:
        """The tiles whose bounding box in the source plane holds the source."""
        rows: slice | Integers = slice(None)
        for (middle, alpha, half, spread), at in zip(
            self._ranges, (source.real, source.imag), strict=True
        ):
            gap = abs(middle[rows] - efficiency * alpha[rows] - at)
            kept = np.flatnonzero(gap <= half[rows] + efficiency * spread[rows])
            rows = kept if isinstance(rows, slice) else rows[kept]
        return np.asarray(rows)


def newton(
    trace: Trace, start: Complexes, source: Complexes, efficiency: Floats, reach: Floats
) -> tuple[Complexes, Floats]:
    """The image near each start, and its μ; NaN if none is met within three times `reach`."""
    theta, mu = start.copy(), np.full(len(start), np.nan)
    rows = np.arange(len(start))
    for _ in range(_NEWTON_STEPS):
        if not len(rows):
            break
        alpha, along_x, along_y = trace(theta[rows].real, theta[rows].imag)
        own = efficiency[rows]
        miss, a, b = source[rows] - theta[rows] + own * alpha, 1 - own * along_x, 1j - own * along_y
        step = solved(a, b, miss)
        # Near a singularity the step is small although the ray misses. The far field's
        # polynomials change with the points asked for, which limits how small a miss can get.
        done = (abs(miss) < _TOLERANCE) | (np.maximum(abs(miss), abs(step)) < 1e3 * _TOLERANCE)
        theta[rows] += step / np.maximum(1, abs(step) / reach[rows])
        mu[rows[done]] = 1 / _cross(a, b)[done]
        rows = rows[~done & (abs(theta[rows] - start[rows]) < 3 * reach[rows])]
    return np.where(np.isnan(mu), np.nan, theta), mu


def solved(a: Complexes, b: Complexes, target: Complexes) -> Complexes:
    """u + iv, for real u and v with u a + v b = target."""
    return np.asarray((_cross(target, b) + 1j * _cross(a, target)) / _cross(a, b))


def _cross(a: Complexes, b: Complexes) -> Floats:
    return np.asarray(a.real * b.imag - a.imag * b.real)


def _near(tiles: _Tiles, centres: Complexes) -> Booleans:
    """The tiles that a cusp lies in or beside, and that are not yet small."""
    from scipy.spatial import KDTree

    middle, side = tiles.theta.mean(axis=0), np.maximum(tiles.size.real, tiles.size.imag)
    tree = KDTree(np.c_[centres.real, centres.imag])
    distance = tree.query(np.c_[middle.real, middle.imag], p=np.inf)[0]
    return np.asarray((distance < side) & (side > _CUSP_TILE))


def _examined(
    tiles: _Tiles, source: Complexes, efficiency: Floats
) -> tuple[Booleans, Booleans, Complexes]:
    """Whether each tile may hold an image, whether it can hold one at most, and where."""
    beta, bend = tiles.theta - efficiency * tiles.alpha - source, efficiency * tiles.bend
    a, b = (beta[1] - beta[0] + beta[3] - beta[2]) / 2, (beta[2] - beta[0] + beta[3] - beta[1]) / 2
    holds = np.ones(len(source), bool)
    # Separating axes: beside a critical curve a tile maps to a sliver, far thinner than its box.
    for axis in (a, 1j * a, b, 1j * b):
        along, margin = (beta * axis.conj()).real, (bend + 1e-4) * abs(axis)
        holds &= (along.min(axis=0) <= margin) & (along.max(axis=0) >= -margin)
    thickness = abs(_cross(a, b)) / np.maximum(abs(a), abs(b))
    twist = abs(beta[0] - beta[1] - beta[2] + beta[3]) / 4
    # No visible image lies where a cusp spreads a tile over a hundred times its size.
    least = np.where(abs(a) + abs(b) > 100 * abs(tiles.size), 10, 1) * _LEAST_TILE
    settled = (bend + twist < thickness / 8) | (abs(tiles.size) < least)
    place = np.nan_to_num(0.5 + 0.5j + solved(a, b, -beta.mean(axis=0)))
    inside = (
        np.clip(place.real, 0, 1) * tiles.size.real
        + 1j * np.clip(place.imag, 0, 1) * tiles.size.imag
    )
    return holds, settled, tiles.theta[0] + inside


def _distinct(theta: Complexes, mu: Floats) -> tuple[Complexes, Floats]:
    """One of each group that lies closer than the tiles resolve and has one parity."""
    kept, rows = [], np.argsort(theta)
    while len(rows):
        kept.append(first := rows[0])
        rows = rows[
            (abs(theta[rows] - theta[first]) > 2 * _LEAST_TILE) | (mu[rows] * mu[first] < 0)
        ]
    return theta[kept], mu[kept]
