"""The sum of many clumps' fields at many points, split into a near and a far field.

The points are divided into ever smaller boxes. A clump that lies well outside a box is smooth
within it, so it is evaluated at a few nodes and joins one polynomial for all such clumps. Only
the few near clumps are evaluated at each point.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from lensframe.arrays import Booleans, Complexes, Floats, Integers
from lensframe.lens import chebyshev

PartialSum: TypeAlias = Callable[[Integers, Floats, Floats], Floats]
"""From the numbers of some clumps, x and y, to their summed fields as (channels, points)."""

ORDER = 8
_GAP = 1.5
"""In half-widths of a box. From there on a round clump's series gains a factor 3.3 an order."""
_DIRECT_PAIRS = 30_000
"""Pairs of clump and point that take about as long to evaluate as a box takes to divide."""


class _Box(NamedTuple):
    """A rectangle, the clumps that are near it, and the series of all others."""

    middle: complex
    half: complex
    near: Integers
    series: Floats | None = None

    def is_leaf(self, points: int, order: int) -> bool:
        tiny = max(self.half.real, self.half.imag) < 1e-5
        return tiny or _is_small(points, len(self.near), order)

    def halves(self, places: Floats, axis: int) -> list[Booleans]:
        """Which places lie in each half along x (0) or y (1). A long box is only cut across."""
        middle, half = (self.middle.real, self.middle.imag), (self.half.real, self.half.imag)
        if half[axis] <= half[1 - axis] / 2:
            return [np.ones(len(places), bool)]
        return [upper := places > middle[axis], ~upper]

    def bases(self, x: Floats, y: Floats, order: int) -> tuple[Floats, Floats]:
        return (
            chebyshev.basis((x - self.middle.real) / self.half.real, order),
            chebyshev.basis((y - self.middle.imag) / self.half.imag, order),
        )


def tree_sum(
    partial_sum: PartialSum, centres: Complexes, x: Floats, y: Floats, order: int = ORDER
) -> Floats:
    """`partial_sum` of all clumps at finite points. A few points get the direct sum.

    At the default order the far field is good to about 10⁻⁵ of each clump's own.
    """
    near = np.arange(len(centres))
    if _is_small(len(x), len(near), order):
        return partial_sum(near, x, y)
    total = None
    waiting = [(np.arange(len(x)), x, y, _Box(0j, 1 + 1j, near))]
    while waiting:
        points, own_x, own_y, parent = waiting.pop()
        box = _box_around(own_x, own_y, parent, partial_sum, centres, order)
        if not box.is_leaf(len(points), order):
            parts = (
                np.flatnonzero(a & b) for a in box.halves(own_x, 0) for b in box.halves(own_y, 1)
            )
            waiting += [(points[p], own_x[p], own_y[p], box) for p in parts if len(p)]
            continue
        values = partial_sum(box.near, own_x, own_y) if len(box.near) else 0.0
        if box.series is not None:
            values = values + chebyshev.series_at(box.series, *box.bases(own_x, own_y, order))
        if total is None:
            total = np.empty((np.shape(values)[0], len(x)))
        total[:, points] = values
    return np.asarray(total)


def tree_image(
    partial_sum: PartialSum, centres: Complexes, xs: Floats, ys: Floats, order: int = ORDER
) -> Floats:
    """`tree_sum` on the points of two increasing axes, as (channels, ny, nx)."""
    near = np.arange(len(centres))
    total = np.zeros((len(partial_sum(near[:1], xs[:1], ys[:1])), len(ys), len(xs)))
    waiting = [(total, xs, ys, _Box(0j, 1 + 1j, near))]
    while waiting:
        image, own_x, own_y, parent = waiting.pop()
        box = _box_around(own_x, own_y, parent, partial_sum, centres, order)
        if not box.is_leaf(image[0].size, order):
            across, up = (
                [slice(*np.flatnonzero(half)[[0, -1]] + (0, 1)) for half in box.halves(axis, n)]
                for n, axis in enumerate((own_x, own_y))
            )
            waiting += [(image[:, j, i], own_x[i], own_y[j], box) for j in up for i in across]
            continue
        if len(box.near):
            image += partial_sum(box.near, *_mesh(own_x, own_y)).reshape(image.shape)
        if box.series is not None:
            along_x, along_y = box.bases(own_x, own_y, order)
            image += along_y @ box.series @ along_x.T
    return total


def _mesh(xs: Floats, ys: Floats) -> tuple[Floats, Floats]:
    return np.concatenate([xs] * len(ys)), ys.repeat(len(xs))


def _is_small(points: int, clumps: int, order: int) -> bool:
    return points <= 2 * order**2 or points * clumps <= _DIRECT_PAIRS * (order / ORDER) ** 4


def _box_around(
    x: Floats,
    y: Floats,
    parent: _Box,
    partial_sum: PartialSum,
    centres: Complexes,
    order: int,
) -> _Box:
    """The box of these points. Its series takes up its parent's, and the clumps now far."""
    near = parent.near
    low, high = complex(x.min(), y.min()), complex(x.max(), y.max())
    middle, half = (low + high) / 2, (high - low) / 2 + (1e-7 + 1e-7j)
    offset = centres[near] - middle
    gap = np.hypot(*np.maximum([abs(offset.real) - half.real, abs(offset.imag) - half.imag], 0))
    far = gap >= _GAP * max(half.real, half.imag)
    xs = middle.real + half.real * chebyshev.nodes(order)
    ys = middle.imag + half.imag * chebyshev.nodes(order)
    parts: list[Floats] = []
    if parent.series is not None:
        along_x, along_y = parent.bases(xs, ys, order)
        parts.append(along_y @ parent.series @ along_x.T)
    if far.any():
        values = partial_sum(near[far], *_mesh(xs, ys))
        parts.append(values.reshape(-1, order, order))
    series = chebyshev.coefficients(sum(parts[1:], parts[0])) if parts else None
    return _Box(middle, half, near[~far], series)
