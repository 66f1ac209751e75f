"""The lensing fields on a grid, and their values between its points."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lensframe.arrays import Booleans, Complexes, Floats, Integers
from lensframe.errors import InputError, suggest

FIELDS = ("psi", "alpha1", "alpha2", "kappa", "gamma1", "gamma2")
EDGE_TOLERANCE = 1e-7
"""In cells. A position that has been to the sky and back is still on the field's edge."""


def read_only(values: ArrayLike, dtype: Any = None) -> NDArray[Any]:
    """An array that nobody else can write to. Copies unless it is one already."""
    array = np.asarray(values, dtype)
    if array.flags.writeable or array.base is not None:
        array = array.copy()
        array.flags.writeable = False
    return array


class _Place(NamedTuple):
    """The cell of each position, and the fractions of the way across it: NaN outside."""

    row: Integers
    column: Integers
    up: Floats
    across: Floats


@dataclass(frozen=True, eq=False)
class Maps:
    """ψ, α, κ and γ at the points of a grid whose axes need not be evenly spaced.

    The field consists of the cells whose four corners belong to one piece. An `efficiency` is
    the factor from these κ, γ and α to those for a given source.
    """

    xs: Floats
    ys: Floats
    psi: Floats
    alpha1: Floats
    alpha2: Floats
    kappa: Floats
    gamma1: Floats
    gamma2: Floats
    piece: Integers
    """-1 outside the field; 0, 1, … for its disconnected pieces."""
    observed: Booleans
    """False where a hole was bridged, and outside."""

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            dtype = {"piece": np.int32, "observed": bool}.get(name, float)
            array = read_only(getattr(self, name), dtype)
            object.__setattr__(self, name, array)
            if name in ("xs", "ys"):
                if array.ndim != 1 or array.size < 2 or not np.all(np.diff(array) > 0):
                    raise InputError(f"{name} must hold two or more increasing coordinates.")
            elif array.shape != (shape := (self.ys.size, self.xs.size)):
                raise InputError(f"{name} has shape {array.shape}; the axes ask for {shape}.")

    @cached_property
    def cells(self) -> Booleans:
        """(ny - 1, nx - 1): which cells belong to the field."""
        piece, first = self.piece, self.piece[:-1, :-1]
        alike = (piece[1:, :-1] == first) & (piece[:-1, 1:] == first) & (piece[1:, 1:] == first)
        return read_only(alike & (first >= 0))

    @cached_property
    def area(self) -> Floats:
        """The arcsec² that each point stands for, which integrate the bilinear map exactly."""
        quarter = np.pad(self.cells * np.outer(np.diff(self.ys), np.diff(self.xs)) / 4, 1)
        return read_only(quarter[1:, 1:] + quarter[1:, :-1] + quarter[:-1, 1:] + quarter[:-1, :-1])

    def at(self, name: str, x: ArrayLike, y: ArrayLike) -> Floats:
        """One of the six fields, bilinear between the points and NaN outside the field."""
        if name not in FIELDS:
            raise InputError(f"There is no map '{name}'. {suggest(name, FIELDS)}")
        return self.interpolate(getattr(self, name), x, y)

    def interpolate(self, values: ArrayLike, x: ArrayLike, y: ArrayLike) -> Floats:
        """As `at`, for any (…, ny, nx) array. The positions' axes come last."""
        values = np.asarray(values)
        if values.shape[-2:] != self.kappa.shape:
            raise InputError(f"Shape {values.shape} does not end in the grid's {self.kappa.shape}.")
        return np.asarray(sum(values[..., j, i] * share for j, i, share in self.corners(x, y)))

    def corners(self, x: ArrayLike, y: ArrayLike) -> list[tuple[Integers, Integers, Floats]]:
        """Row, column and bilinear weight (NaN outside) of the four points around each position."""
        row, column, up, across = self._locate(x, y)
        return [
            (row + j, column + i, (up if j else 1 - up) * (across if i else 1 - across))
            for j in (0, 1)
            for i in (0, 1)
        ]

    def magnification(self, efficiency: float = 1.0) -> Floats:
        """The signed μ at the grid points."""
        shear = efficiency * np.hypot(self.gamma1, self.gamma2)
        with np.errstate(divide="ignore"):
            return np.asarray(1 / ((1 - efficiency * self.kappa) ** 2 - shear**2))

    def deflection(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        """α₁ + iα₂, bicubic, with the slopes that κ and γ give at the grid points."""
        return self._hermite(self._locate(x, y), 0, 0)

    def jacobian(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
        """∂α₁/∂x, ∂α₁/∂y, ∂α₂/∂x and ∂α₂/∂y of `deflection`."""
        place = self._locate(x, y)
        along_x, along_y = self._hermite(place, 1, 0), self._hermite(place, 0, 1)
        return along_x.real, along_y.real, along_x.imag, along_y.imag

    def with_sheet(self, scale: ArrayLike, pivot: float = 1.0) -> Self:
        """The mass sheet: κ → scale κ + (1 - scale) pivot, with one scale or one a piece."""
        factor, pieces = np.asarray(scale, float), self.piece.max() + 1
        if factor.size == 1:
            factor = factor.reshape(())
        elif factor.shape == (pieces,):
            factor = factor[self.piece]
        else:
            raise InputError(f"Give one scale, or one for each of {pieces} pieces, not {factor}.")
        sheet = (1 - factor) * pivot
        x, y = np.meshgrid(self.xs, self.ys)
        return replace(
            self,
            psi=factor * self.psi + sheet * (x**2 + y**2) / 2,
            alpha1=factor * self.alpha1 + sheet * x,
            alpha2=factor * self.alpha2 + sheet * y,
            kappa=factor * self.kappa + sheet,
            gamma1=factor * self.gamma1,
            gamma2=factor * self.gamma2,
        )

    def _locate(self, x: ArrayLike, y: ArrayLike) -> _Place:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        column, across, other_column = _intervals(self.xs, x.ravel())
        row, up, other_row = _intervals(self.ys, y.ravel())
        # A position on a line of the grid belongs to the cells on both sides; either may be out.
        for rows, columns in ((row, other_column), (other_row, column), (other_row, other_column)):
            move = ~self.cells[row, column] & self.cells[rows, columns]
            up[move] += (row - rows)[move]
            across[move] += (column - columns)[move]
            row[move], column[move] = rows[move], columns[move]
        up[~self.cells[row, column]] = np.nan
        return _Place._make(part.reshape(x.shape) for part in (row, column, up, across))

    @cached_property
    def _knots(self) -> Complexes:
        """α and its derivatives at the points: (ny, nx, order in y, order in x)."""
        d1_alpha1, d2_alpha2 = self.kappa + self.gamma1, self.kappa - self.gamma1
        cross1 = _slope(d1_alpha1, self.ys, self.piece)
        cross2 = _slope(d2_alpha2.T, self.xs, self.piece.T).T
        knots = [
            [self.alpha1 + 1j * self.alpha2, d1_alpha1 + 1j * self.gamma2],
            [self.gamma2 + 1j * d2_alpha2, cross1 + 1j * cross2],
        ]
        return np.ascontiguousarray(np.moveaxis(np.array(knots), (0, 1), (2, 3)))

    def _hermite(self, place: _Place, order_x: int, order_y: int) -> Complexes:
        row, column, up, across = place
        along_x = _hermite_basis(across, self.xs[column + 1] - self.xs[column], order_x)
        along_y = _hermite_basis(up, self.ys[row + 1] - self.ys[row], order_y)
        total = np.zeros(row.shape, complex)
        for j, (value_y, slope_y) in enumerate(along_y):
            for i, (value_x, slope_x) in enumerate(along_x):
                knots = self._knots[row + j, column + i]
                total += value_y * (value_x * knots[..., 0, 0] + slope_x * knots[..., 0, 1])
                total += slope_y * (value_x * knots[..., 1, 0] + slope_x * knots[..., 1, 1])
        return total


def _intervals(axis: Floats, positions: Floats) -> tuple[Integers, Floats, Integers]:
    """Each position's interval, the fraction across it, and the other interval that it touches."""
    last = axis.size - 2
    index = np.clip(np.searchsorted(axis, positions, side="right") - 1, 0, last)
    fraction = (positions - axis[index]) / (axis[index + 1] - axis[index])
    at_start, at_end = abs(fraction) <= EDGE_TOLERANCE, abs(fraction - 1) <= EDGE_TOLERANCE
    within = at_start | at_end | ((fraction > 0) & (fraction < 1))
    other = np.clip(index - at_start + at_end, 0, last)
    return index, np.where(within, np.clip(fraction, 0, 1), np.nan), other


def _hermite_basis(t: Floats, width: Floats, order: int) -> list[tuple[Floats, Floats]]:
    """The weights of the value and the slope at each end of an interval, or their derivatives."""
    s = 1 - t
    if order == 0:
        return [(s * s * (1 + 2 * t), width * t * s * s), (t * t * (1 + 2 * s), -width * t * t * s)]
    return [(-6 * t * s / width, s * (1 - 3 * t)), (6 * t * s / width, t * (1 - 3 * s))]


def _slope(values: Floats, axis: Floats, piece: Integers) -> Floats:
    """The derivative down the rows from a parabola through three points, one-sided at edges."""
    step = np.diff(axis)[:, None]
    chord = np.where(piece[1:] == piece[:-1], np.diff(values, axis=0) / step, np.nan)
    bend = np.diff(chord, axis=0) / (step[1:] + step[:-1])
    slope = np.full(values.shape, np.nan)
    for rows, estimate in (
        (slice(1, -1), chord[:-1] + bend * step[:-1]),
        (slice(0, -2), chord[:-1] - bend * step[:-1]),
        (slice(2, None), chord[1:] + bend * step[1:]),
        (slice(0, -1), chord),
        (slice(1, None), chord),
    ):
        slope[rows] = np.where(np.isnan(slope[rows]), estimate, slope[rows])
    return slope
