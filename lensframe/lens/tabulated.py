"""Any potential as polynomials on squares that shrink towards its cusps.

This is how a result keeps a component that has no closed form among the clumps. The squares are
quartered until the last terms of their Chebyshev series are negligible, so the table finds any
number of cusps by itself. α, κ and γ are the series' derivatives.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from lensframe.arrays import Complexes, Floats, Integers
from lensframe.lens import chebyshev
from lensframe.lens.masses import Mass

Potential: TypeAlias = Callable[[Floats, Floats], Floats]

_ORDER, _ROUGH_ORDER = 12, 8
_SMALLEST = 2e-3
"""Arcsec: the least half-width. Below it, rounding in ψ would show in κ."""
_MOST_SQUARES = 4000
"""Enough for about twenty singular cusps. Samples, which take more room, get a quarter."""
_CUSP = 0.25
"""Arcsec. Squares of a smaller half-width mark a place that maps must resolve."""
_MODE_TOLERANCE = 1e-3
_MOST_MODES = 48
_DERIVATIVES = {
    "psi": [(1.0, 0, 0)],
    "alpha1": [(1.0, 1, 0)],
    "alpha2": [(1.0, 0, 1)],
    "kappa": [(0.5, 2, 0), (0.5, 0, 2)],
    "gamma1": [(0.5, 2, 0), (-0.5, 0, 2)],
    "gamma2": [(1.0, 1, 1)],
}
"""For each quantity, its terms: a factor, and the orders of the derivatives along x and y."""


@dataclass(frozen=True, eq=False)
class Squares:
    """A quadtree. The first square holds all others."""

    table: Floats
    """A row for each square: x and y of its middle, its half-width, and the row of the first of
    its four quarters, or 0 for a leaf."""

    @classmethod
    def resolving(
        cls,
        potential: Potential,
        middle: complex,
        half: float,
        order: int,
        tolerance: float,
        most: int,
    ) -> Self:
        """Quartered until the last terms of each series bend it by less than `tolerance`.

        Where the potential bends more than a κ of 1 does, the tolerance is relative. The worst
        squares of a level come first, until there are `most`.
        """
        table, first = np.array([[middle.real, middle.imag, half, 0.0]]), 0
        corners = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])
        while first < len(table):
            level = table[first:]
            series = abs(_series(potential, level, order)) / level[:, 2, None, None] ** 2
            tail = np.maximum(series[:, -2:].max(axis=(1, 2)), series[:, :, -2:].max(axis=(1, 2)))
            bend = series[:, 2, 0] + series[:, 1, 1] + series[:, 0, 2]
            excess = np.nan_to_num(tail * order**2 / np.maximum(1, bend), nan=np.inf) / tolerance
            rows = np.flatnonzero((excess > 1) & (level[:, 2] > 2 * _SMALLEST))
            rows = rows[np.argsort(-excess[rows])][: max(most - len(table), 0) // 4]
            level[rows, 3] = len(table) + 4 * np.arange(len(rows))
            quarters = np.repeat(level[rows], 4, axis=0) * [1, 1, 0.5, 0]
            quarters[:, :2] += np.tile(corners, (len(rows), 1)) * quarters[:, 2:3]
            first, table = len(table), np.vstack([table, quarters])
        return cls(table)

    @cached_property
    def leaves(self) -> Floats:
        """The rows of the squares that are not divided."""
        return np.asarray(self.table[self.table[:, 3] == 0])

    def locate(self, x: Floats, y: Floats) -> Integers:
        """The number of the leaf that holds each point, or lies nearest to it."""
        middle_x, middle_y, _, quarters = self.table.T
        row, moving = np.zeros(len(x), int), np.arange(len(x))
        while len(moving := moving[quarters[row[moving]] > 0]):
            own = row[moving]
            row[moving] = (
                quarters[own] + (x[moving] > middle_x[own]) + 2 * (y[moving] > middle_y[own])
            )
        return np.asarray((np.cumsum(quarters == 0) - 1)[row])

    def evaluate(self, series: Floats, quantities: Sequence[str], x: Floats, y: Floats) -> Floats:
        """(quantities, channels, points) from series as (leaves, channels, order, order)."""
        leaf, order = self.locate(x, y), series.shape[-1]
        found = np.zeros((len(quantities), series.shape[1], len(x)))
        ranked = np.argsort(leaf, kind="stable")
        for points in np.split(ranked, np.flatnonzero(np.diff(leaf[ranked])) + 1)[: len(x)]:
            middle_x, middle_y, half, _ = self.leaves[leaf[points[0]]]
            along_x, along_y = (
                chebyshev.basis(np.clip(offset / half, -1, 1), order)
                for offset in (x[points] - middle_x, y[points] - middle_y)
            )
            derived = _differentiated(series[leaf[points[0]]], quantities, half)
            values = chebyshev.series_at(derived.reshape(-1, order, order), along_x, along_y)
            found[..., points] = values.reshape(len(quantities), -1, len(points))
        return found


@dataclass(frozen=True, eq=False)
class Tabulated(Mass):
    """A component's potential over the field, and a few modes that make up its samples."""

    squares: Squares
    series: Floats
    """(leaves, 1, order, order)."""
    mode_squares: Squares | None = None
    modes: Floats | None = None
    """(leaves, modes, order, order): changes of the potential."""
    amplitudes: Floats | None = None
    """(samples, modes)."""
    shifts: Floats | None = None
    """(samples, 2): how far each sample is moved along x and y, on top of its modes."""
    galaxies: bool = False

    @classmethod
    def of(cls, potential: Potential, middle: complex, half: float) -> Self:
        """The table over a square, good to about 10⁻⁴ in κ."""
        squares = Squares.resolving(potential, middle, half, _ORDER, 1e-4, _MOST_SQUARES)
        return cls(squares, _series(potential, squares.leaves, _ORDER)[:, None])

    def with_samples(
        self,
        changes: Potential,
        amplitudes: Floats | None = None,
        shifts: Floats | None = None,
    ) -> Self:
        """With samples, given their changes of ψ as (samples, points).

        With `amplitudes`, as (samples, modes), `changes` gives modes in place of samples.
        """
        x, y, half, _ = self.squares.table[0]

        def potential(x: Floats, y: Floats) -> Floats:
            return np.asarray(self.evaluate(("psi",), x, y)[0])

        squares = Squares.resolving(
            potential, complex(x, y), half, _ROUGH_ORDER, 1e-2, _MOST_SQUARES // 4
        )
        modes = _series(changes, squares.leaves, _ROUGH_ORDER)
        if amplitudes is None:
            amplitudes, modes = _principal_modes(modes, squares.leaves[:, 2])
        modes = np.ascontiguousarray(modes.swapaxes(0, 1))
        return replace(
            self, mode_squares=squares, modes=modes, amplitudes=amplitudes, shifts=shifts
        )

    @cached_property
    def centres(self) -> Complexes:
        """The smallest square of each group of small ones."""
        leaves = self.squares.leaves[np.argsort(self.squares.leaves[:, 2], kind="stable")]
        limit = max(_CUSP, min(leaves[0, 2], self.squares.table[0, 2] / 64))
        places, halves = leaves[:, 0] + 1j * leaves[:, 1], leaves[:, 2]
        found: list[complex] = []
        for place, half in zip(places[halves <= limit], halves, strict=False):
            if all(abs(place - other) > 12 * half for other in found):
                found.append(place)
        return np.array(found, complex)

    def evaluate(self, quantities: Sequence[str], x: Floats, y: Floats) -> Floats:
        return self.squares.evaluate(self.series, quantities, x, y)[:, 0]

    def changes(
        self,
        quantities: Sequence[str],
        x: Floats,
        y: Floats,
        count: int | None = None,
        rough: bool = False,
    ) -> Floats:
        if self.mode_squares is None or self.modes is None or self.amplitudes is None:
            return np.zeros((len(quantities), 1, len(x)))
        amplitudes = self.amplitudes[:count]
        if self.shifts is None:
            return np.asarray(amplitudes @ self.mode_squares.evaluate(self.modes, quantities, x, y))
        found = np.empty((len(quantities), len(amplitudes), len(x)))
        # Several samples at once, since each call walks through all the squares.
        for rows in np.array_split(np.arange(len(amplitudes)), 1 + found[0].size // 200_000):
            moved = (x - self.shifts[rows, :1]).ravel(), (y - self.shifts[rows, 1:]).ravel()
            shape = (len(quantities), -1, len(rows), len(x))
            modes = self.mode_squares.evaluate(self.modes, quantities, *moved).reshape(shape)
            found[:, rows] = np.einsum("sm,qmsn->qsn", amplitudes[rows], modes)
            found[:, rows] += self.evaluate(quantities, *moved).reshape(shape)[:, 0]
        return np.asarray(found - self.evaluate(quantities, x, y)[:, None])

    def in_place(self, reach: float) -> Self:
        far = self.shifts is not None and np.mean(self.shifts**2) > reach**2
        return replace(self, shifts=None) if far else self

    def scaled(self, factor: float) -> Self:
        modes = None if self.modes is None else factor * self.modes
        return replace(self, series=factor * self.series, modes=modes)


def _series(potential: Potential, squares: Floats, order: int) -> Floats:
    """(…, squares, order, order)."""
    x, y, half, _ = squares.T[:, :, None, None]
    nodes = chebyshev.nodes(order)
    x, y = np.broadcast_arrays(x + half * nodes, y + half * nodes[:, None])
    values = np.asarray(potential(x.flatten(), y.flatten()), float)
    return chebyshev.coefficients(values.reshape(*values.shape[:-1], *x.shape))


def _differentiated(series: Floats, quantities: Sequence[str], half: float) -> Floats:
    """The series of each quantity, from that of ψ."""
    step = chebyshev.differentiation(series.shape[-1]) / half
    powers = [np.eye(len(step)), step, step @ step]
    return np.array(
        [
            sum(factor * powers[j] @ series @ powers[i].T for factor, i, j in _DERIVATIVES[name])
            for name in quantities
        ]
    )


def _principal_modes(series: Floats, halves: Floats) -> tuple[Floats, Floats]:
    """Amplitudes and a few modes that reproduce the samples' series on every square alike."""
    slopes = series.reshape(*series.shape[:2], -1)[..., 1:]
    slopes = slopes / (np.sqrt(np.sum(slopes**2, axis=(0, 2))) + 1e-12 * halves)[:, None]
    flat = slopes.reshape(len(series), -1)
    power, vectors = np.linalg.eigh(flat @ flat.T)
    count = np.clip(np.sum(power > _MODE_TOLERANCE**2 * power[-1]), 1, _MOST_MODES)
    amplitudes = vectors[:, -count:]
    return amplitudes, np.tensordot(amplitudes.T, series, 1)
