"""The lines on which a function is zero, from a lattice that is fine only along them.

Marching squares, with the cells that a line crosses quartered level by level. At each level the
lines are followed into neighbouring cells until they close, so the result is what the finest
lattice would give if it were filled, at a small part of the cost.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from lensframe.arrays import Booleans, Complexes, Floats, Integers

Functions: TypeAlias = Callable[[Floats, Floats], Floats]
"""From x and y to (functions, points); NaN where they are not defined."""

_FIRST_CELLS = 96
_MOST_CELLS = 40_000
"""Once the lines cross this many cells, they are fine enough."""
_ROW = 1 << 30
"""A lattice point is the integer row · _ROW + column, counted on the finest level."""
_CORNERS = np.array([0, 1, _ROW + 1, _ROW])[:, None]
"""Counter-clockwise. Side k of a cell runs from corner k to the next."""
_ACROSS = np.array([-_ROW, 1, _ROW, -1])[:, None]
_AROUND = np.add.outer(_ROW * np.arange(-1, 2), np.arange(-1, 2)).reshape(-1, 1)


class Loop(NamedTuple):
    """The closed outline of a negative region, which lies to its left."""

    points: Complexes
    """x + iy. The first is repeated at the end."""
    cut: Booleans
    """Where the outline follows the edge of the function's domain, and not a zero."""


class _Lattice:
    """The functions on a lattice, each point evaluated once. They are NaN around the box."""

    def __init__(self, functions: Functions, low: complex, high: complex, finest: float) -> None:
        cell = max((high - low).real, (high - low).imag) / _FIRST_CELLS
        self.first_step = 1 << int(np.clip(np.ceil(np.log2(cell / finest)), 0, 20))
        self.unit = min(finest, cell) if cell < finest * 2**20 else cell / 2**20
        self._functions, self._low, self._high = functions, low, high
        # An irrational offset keeps lattice points off cusps at round coordinates.
        self._origin = low - (3 - 0.5**0.5) * (1 + 1j) * self.unit * self.first_step
        self._keys: Integers = np.empty(0, np.int64)
        self._values: Floats | None = None

    def place(self, keys: Integers) -> Complexes:
        row, column = np.divmod(keys, _ROW)
        return np.asarray(self._origin + self.unit * (column + 1j * row))

    def cells_at(self, places: Complexes, step: int) -> Integers:
        """The lower left corners of the cells that hold these places."""
        index = (places - self._origin) / (self.unit * step)
        return np.asarray(step * (index.imag.astype(np.int64) * _ROW + index.real.astype(np.int64)))

    def first_cells(self) -> Integers:
        corners = self.cells_at(np.array([self._low, self._high]), self.first_step)
        rows, columns = (np.arange(a, b + 1, self.first_step) for a, b in np.divmod(corners, _ROW))
        return np.asarray(np.add.outer(rows * _ROW, columns).ravel())

    def at(self, keys: Integers) -> Floats:
        """(functions, *keys.shape)."""
        wanted = np.unique(keys)
        slots = np.searchsorted(self._keys, wanted)
        new = np.append(self._keys, -1)[slots] != wanted
        if new.any():
            place = self.place(wanted[new])
            inside = np.minimum((place - self._low).real, (place - self._low).imag) >= 0
            inside &= np.minimum((self._high - place).real, (self._high - place).imag) >= 0
            values = np.where(inside, self._functions(place.real, place.imag), np.nan)
            self._keys = np.insert(self._keys, slots[new], wanted[new])
            known = values[:, :0] if self._values is None else self._values
            self._values = np.insert(known, slots[new], values, axis=1)
        return np.asarray(np.asarray(self._values)[:, np.searchsorted(self._keys, keys)])


def zero_lines(
    functions: Functions, low: complex, high: complex, seeds: Complexes, finest: float
) -> list[list[Loop]]:
    """For each function, the outlines of its negative regions in the box from `low` to `high`.

    Args:
        functions: They must be finite wherever they are defined.
        low: x + iy of the box's lower left corner.
        high: That of its upper right corner.
        seeds: Places in the box around which loops may be too small for the first lattice.
        finest: The spacing of the last lattice.
    """
    lattice = _Lattice(functions, low, high, finest)
    step, cells = lattice.first_step, lattice.first_cells()
    count = len(lattice.at(cells))
    while True:
        around = (lattice.cells_at(seeds, step) + step * _AROUND).ravel()
        cells = _crossed(lattice, np.union1d(cells, around), step)
        if step == 1 or len(cells) > _MOST_CELLS:
            break
        step //= 2
        cells = (cells + step * _CORNERS).ravel()
    if not len(cells):
        return [[] for _ in range(count)]
    corners = cells + step * _CORNERS
    return [list(_loops(lattice, corners, values)) for values in lattice.at(corners)]


def _crossed(lattice: _Lattice, cells: Integers, step: int) -> Integers:
    """Those of the cells that a line crosses, and all others that these lines lead to."""
    seen, found = cells, [cells[:0]]
    while len(cells):
        negative = lattice.at(cells + step * _CORNERS) < 0
        sides = np.any(negative != np.roll(negative, -1, axis=1), axis=0)
        found.append(cells[sides.any(axis=0)])
        beyond = np.unique((cells + step * _ACROSS)[sides])
        slots = np.searchsorted(seen, beyond)
        new = np.append(seen, -1)[slots] != beyond
        cells, seen = beyond[new], np.insert(seen, slots[new], beyond[new])
    return np.concatenate(found)


def _loops(lattice: _Lattice, corners: Integers, values: Floats) -> Iterator[Loop]:
    """Join the crossed sides of cells, given the keys and values of their (4, cells) corners."""
    negative = values < 0
    entries = negative & ~np.roll(negative, -1, axis=0)
    exits = ~negative & np.roll(negative, -1, axis=0)
    side, cell = np.nonzero(entries)
    # In a saddle cell, the mean says whether the two negative corners are joined.
    joined = (exits.sum(axis=0) == 2) & (values.mean(axis=0) < 0)
    behind = np.argmax([exits[(side - k) % 4, cell] for k in (1, 2, 3)], axis=0) + 1
    leaving = np.where(joined[cell], side + 1, side - behind) % 4
    names = corners + np.roll(corners, -1, axis=0)
    order = np.argsort(names[side, cell])
    following = order[np.searchsorted(names[side, cell][order], names[leaving, cell])].tolist()

    inner, outer = values[side, cell], values[(side + 1) % 4, cell]
    start, end = lattice.place(corners[side, cell]), lattice.place(corners[(side + 1) % 4, cell])
    points, cut = start + (end - start) * np.nan_to_num(inner / (inner - outer)), np.isnan(outer)
    for first in range(len(following)):
        path = [first]
        while following[path[-1]] >= 0:
            path.append(following[path[-1]])
            following[path[-2]] = -1
        if len(path) > 1:
            yield Loop(points[path], cut[path])
