"""The sum of many clumps' fields at many points, split into a near and a far field.

The points are divided into ever smaller boxes. A clump that lies well outside a box is smooth
within it, so it is evaluated at a few nodes and joins one polynomial for all such clumps. Only
the few near clumps are evaluated at each point.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from lensframe.arrays import Complexes, Floats, Integers
from lensframe.lens import chebyshev

PartialSum: TypeAlias = Callable[[Integers, Floats, Floats], Floats]
"""From the numbers of some clumps, x and y, to their summed fields as (channels, points)."""

ORDER = 8
_GAP = 1.5
"""In half-widths of a box. From there on a round clump's series gains a factor 3.3 an order."""
_DIRECT_PAIRS = 12_000
"""Pairs of clump and point that take about as long to evaluate as a box takes to divide."""


class _Box(NamedTuple):
    """A rectangle, and the series of the clumps that are far from it."""

    middle: complex
    half: complex
    series: Floats | None = None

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
    waiting = [(np.arange(len(x)), near, _Box(0j, 1 + 1j))]
    while waiting:
        points, near, parent = waiting.pop()
        own_x, own_y = x[points], y[points]
        box, near = _box_around(own_x, own_y, parent, near, partial_sum, centres, order)
        divisible = max(box.half.real, box.half.imag) > 1e-5
        if len(near) and divisible and not _is_small(len(points), len(near), order):
            waiting += [(points[part], near, box) for part in _parts(own_x, own_y, box)]
            continue
        values = partial_sum(near, own_x, own_y) if len(near) else 0.0
        if box.series is not None:
            values = values + chebyshev.series_at(box.series, *box.bases(own_x, own_y, order))
        if total is None:
            total = np.empty((np.shape(values)[0], len(x)))
        total[:, points] = values
    return np.asarray(total)


def _is_small(points: int, clumps: int, order: int) -> bool:
    return points <= 2 * order**2 or points * clumps <= _DIRECT_PAIRS * (order / ORDER) ** 4


def _box_around(
    x: Floats,
    y: Floats,
    parent: _Box,
    near: Integers,
    partial_sum: PartialSum,
    centres: Complexes,
    order: int,
) -> tuple[_Box, Integers]:
    """The box of these points, with its parent's series, and the clumps that are still near."""
    low, high = complex(x.min(), y.min()), complex(x.max(), y.max())
    middle, half = (low + high) / 2, (high - low) / 2 + (1e-7 + 1e-7j)
    offset = centres[near] - middle
    gap = np.hypot(*np.maximum([abs(offset.real) - half.real, abs(offset.imag) - half.imag], 0))
    far = gap >= _GAP * max(half.real, half.imag)
    xs = middle.real + half.real * chebyshev.nodes(order)
    ys = middle.imag + half.imag * chebyshev.nodes(order)
    parts = []
    if parent.series is not None:
        along_x, along_y = parent.bases(xs, ys, order)
        parts.append(along_y @ parent.series @ along_x.T)
    if far.any():
        values = partial_sum(near[far], np.tile(xs, order), np.repeat(ys, order))
        parts.append(values.reshape(-1, order, order))
    series = chebyshev.coefficients(sum(parts[1:], parts[0])) if parts else None
    return _Box(middle, half, series), near[~far]


def _parts(x: Floats, y: Floats, box: _Box) -> Iterator[Integers]:
    """The points of each quarter, or of each half of a long box."""
    right = (x > box.middle.real) & (box.half.real > box.half.imag / 2)
    upper = (y > box.middle.imag) & (box.half.imag > box.half.real / 2)
    quarter = right + 2 * upper.view(np.uint8)
    return (part for n in range(4) if len(part := np.flatnonzero(quarter == n)))
