"""Summing many small halos at many points, without visiting every pair.

As in particle-mesh codes, a window splits each halo's field in two. The near part is evaluated at
the few points inside the window. The far part is smooth, so it is evaluated on a coarse mesh and
interpolated. The split depends on positions alone, which keeps the sum smooth in the parameters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Integers, Sparse

# Mesh cells in the window's radius. With five, the rms error is about 10⁻³ of the field's rms.
_CELLS = 5
# With fewer points the mesh saves too little.
_LEAST_POINTS = 2000
# Pairs of a halo and a point whose values are held at once without a mesh.
_PAIRS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class AllPairs:
    """Every halo at every point. `values` are one quantity's (halos, places), at `x` and `y`."""

    x: Floats
    y: Floats

    def total(self, values: Floats, weights: Floats) -> Floats:
        """(points, sums), for weights of shape (sums, halos)."""
        return (weights @ values).T

    def single(self, values: Floats, halos: Integers) -> Floats:
        """(points, these halos)."""
        return values[halos].T


@dataclass(frozen=True, eq=False)
class NearAndFar(AllPairs):
    """Each halo at places of its own: its nearest points, then the mesh's nodes."""

    nearest: Integers
    """(halos, near places): their numbers among the points."""
    window: Floats
    """(halos, places): the share of the field that each place carries."""
    interpolation: Sparse
    """(points, nodes)."""

    def total(self, values: Floats, weights: Floats) -> Floats:
        near, far = np.split(values * self.window, [self.nearest.shape[1]], axis=1)
        found: Floats = self.interpolation @ (weights @ far).T
        for column, row in enumerate(weights):
            shares = (row[:, None] * near).ravel()
            found[:, column] += np.bincount(self.nearest.ravel(), shares, len(found))
        return found

    def single(self, values: Floats, halos: Integers) -> Floats:
        near, far = np.split(values[halos] * self.window[halos], [self.nearest.shape[1]], axis=1)
        found: Floats = self.interpolation @ far.T
        found[self.nearest[halos], np.arange(len(halos))[:, None]] += near
        return found


def pairings(
    quantities: Sequence[str], centres: Floats, x: Floats, y: Floats
) -> Iterator[tuple[slice, AllPairs]]:
    """The points in parts, each with the cheapest way to sum over the halos.

    ψ and α are always exact: multiple images and arcs measure them far more finely than shear does.
    """
    if len(x) >= _LEAST_POINTS and {"kappa", "gamma1", "gamma2"}.issuperset(quantities):
        points = np.column_stack([x, y]).astype(float)
        if split := _split(centres.tobytes(), points.tobytes()):
            yield slice(None), split
            return
    width = max(1, _PAIRS_AT_ONCE // len(centres))
    for start in range(0, len(x), width):
        part = slice(start, start + width)
        yield part, AllPairs(x[part], y[part])


@lru_cache(maxsize=2)
def _split(centre_bytes: bytes, point_bytes: bytes) -> NearAndFar | None:
    """None where it would not halve the work. A fit asks for the same points many times."""
    from scipy.spatial import KDTree

    centres, points = (np.frombuffer(raw).reshape(-1, 2) for raw in (centre_bytes, point_bytes))
    sides = np.ptp(points, axis=0)
    if not (np.isfinite(sides).all() and sides.all()):
        return None
    tree = KDTree(points)
    radii = sides.max() * np.geomspace(0.02, 0.4, 12)
    counts = [max(2, tree.query_ball_point(centres, r, return_length=True).max()) for r in radii]
    work = np.prod(np.outer(_CELLS / radii, sides) + 4, axis=1) + counts
    best = work.argmin()
    if work[best] > len(points) / 2:
        return None
    nearest = tree.query(centres, counts[best])[1]
    nodes, interpolation = _mesh(points, radii[best] / _CELLS)
    places = np.hstack([points[nearest], np.broadcast_to(nodes, (len(centres), *nodes.shape))])
    t = np.minimum(np.sum((places - centres[:, None]) ** 2, axis=2) / radii[best] ** 2, 1)
    window = (1 - t) ** 4 * (1 + 4 * t)  # Wendland's function, in r² to be flat at the centre
    window[:, counts[best] :] = 1 - window[:, counts[best] :]
    x, y = np.moveaxis(places, 2, 0).copy()
    return NearAndFar(x, y, nearest, window, interpolation)


def _mesh(points: Floats, cell: float) -> tuple[Floats, Sparse]:
    """The nodes around the points, and bicubic Lagrange interpolation from them."""
    corner = points.min(axis=0) - 1.5 * cell
    index, t = np.divmod((points - corner) / cell, 1)
    weights = np.array(
        [
            -t * (t - 1) * (t - 2) / 6,
            (t + 1) * (t - 1) * (t - 2) / 2,
            -(t + 1) * t * (t - 2) / 2,
            (t + 1) * t * (t - 1) / 6,
        ]
    ).T
    columns, rows = index.T.astype(int)[:, :, None] + np.arange(-1, 3)
    width = columns.max() + 1
    used, numbers = np.unique(rows[:, :, None] * width + columns[:, None], return_inverse=True)
    entries = (weights[1][:, :, None] * weights[0][:, None]).ravel()
    matrix = sparse.csr_array((entries, numbers.ravel(), 16 * np.arange(len(points) + 1)))
    return corner + cell * np.column_stack([used % width, used // width]), matrix
