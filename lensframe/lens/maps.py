"""The lensing fields on a grid, and their values between its points."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lensframe.arguments import in_unit, one_number, positions
from lensframe.arrays import Booleans, Complexes, Floats, Integers
from lensframe.errors import InputError, suggest
from lensframe.lens.hermite import hermite_basis, intervals, slope_down_rows
from lensframe.lens.masses import ALPHA, Mass, mean_kappa_image
from lensframe.lens.quantities import CURVATURES

FIELDS = ("psi", "alpha1", "alpha2", "kappa", "gamma1", "gamma2")
_UNITS = {"psi": "arcsec2", **dict.fromkeys(("xs", "ys", *ALPHA), "arcsec")}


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

    With mass components, the arrays hold the whole lens, and κ is their mean over each point's
    cell. The methods interpolate the grid's part alone and add the components at the very position.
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
    unconstrained: Booleans | None = None
    """True where no data constrain the map. None if there is no such ground."""
    grid: "Maps | None" = None
    """The lens without its components. None if it has none."""
    components: tuple[Mass, ...] = ()

    def __post_init__(self) -> None:
        marks = ("observed",) if self.unconstrained is None else ("observed", "unconstrained")
        for name in ("xs", "ys", *FIELDS, "piece", *marks):
            dtype = bool if name in marks else np.int32 if name == "piece" else float
            given = getattr(self, name)
            if hasattr(given, "unit"):
                object.__setattr__(self, name, in_unit(given, _UNITS.get(name, ""), name))
            array = read_only(getattr(self, name), dtype)
            object.__setattr__(self, name, array)
            if name in ("xs", "ys"):
                if array.ndim != 1 or array.size < 2 or not np.all(np.diff(array) > 0):
                    raise InputError(f"{name} must hold two or more increasing coordinates.")
            elif array.shape != (shape := (self.ys.size, self.xs.size)):
                raise InputError(f"{name} has shape {array.shape}; the axes ask for {shape}.")
        if (self.grid is None) == bool(self.components):
            raise InputError("Give both `grid` and `components`, or neither.")

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which can outweigh the rest."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _plus(self, components: Sequence[Mass]) -> Self:
        """This plain grid with components added."""
        if not components:
            return self
        sums = {name: getattr(self, name).copy() for name in FIELDS}
        for mass in components:
            values = mass.image(FIELDS, self.xs, self.ys)
            for name, part in zip(FIELDS, values, strict=True):
                mean = name == "kappa"
                sums[name] += mean_kappa_image(mass, part, self.xs, self.ys) if mean else part
        return replace(self, **sums, grid=self, components=tuple(components))

    @cached_property
    def _memory(self) -> dict[Any, Any]:
        """What other modules have derived from these maps at some cost."""
        return {}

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
        """One of the six fields, bilinear between the points and NaN outside the field.

        Beside components the grid may be coarse, so its ψ and α are then bicubic.
        """
        if name not in FIELDS:
            raise InputError(f"There is no map '{name}'. {suggest(name, FIELDS)}")
        if self.grid is None:
            return self.interpolate(getattr(self, name), x, y)
        if name == "psi":
            return self._potential(x, y)
        if name in ALPHA:
            alpha = self.deflection(x, y)
            return alpha.real if name == "alpha1" else alpha.imag
        return np.asarray(self.grid.at(name, x, y) + self._of_components((name,), x, y)[0])

    def interpolate(self, values: ArrayLike, x: ArrayLike, y: ArrayLike) -> Floats:
        """Any (…, ny, nx) array, bilinear between the points. The positions' axes come last."""
        if getattr(values, "unit", None) is not None:
            raise InputError("`values` has a unit, which would be lost. Pass plain numbers.")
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
        efficiency = (
            one_number(efficiency, "", "efficiency") if hasattr(efficiency, "unit") else efficiency
        )
        shear = efficiency * np.hypot(self.gamma1, self.gamma2)
        with np.errstate(divide="ignore"):
            return np.asarray(1 / ((1 - efficiency * self.kappa) ** 2 - shear**2))

    def deflection(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        """α₁ + iα₂, bicubic, with the slopes that κ and γ give at the grid points."""
        if self.grid is None:
            return self._hermite(self._locate(x, y), 0, 0)
        alpha1, alpha2 = self._of_components(ALPHA, x, y)
        return np.asarray(self.grid.deflection(x, y) + alpha1 + 1j * alpha2)

    def jacobian(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
        """∂α₁/∂x, ∂α₁/∂y, ∂α₂/∂x and ∂α₂/∂y of `deflection`."""
        grid = self.grid or self
        place = grid._locate(x, y)
        along_x, along_y = grid._hermite(place, 1, 0), grid._hermite(place, 0, 1)
        if self.components:
            kappa, gamma1, gamma2 = self._of_components(CURVATURES, x, y)
            along_x = along_x + (kappa + gamma1 + 1j * gamma2)
            along_y = along_y + (gamma2 + 1j * (kappa - gamma1))
        return along_x.real, along_y.real, along_x.imag, along_y.imag

    def with_sheet(self, scale: ArrayLike, pivot: float = 1.0) -> Self:
        """The mass sheet: κ → scale κ + (1 - scale) pivot, with one scale or one a piece."""
        factor, pieces = in_unit(scale, "", "scale"), self.piece.max() + 1
        pivot = one_number(pivot, "", "pivot")
        if self.grid is not None:
            if np.ptp(factor) > 0:
                raise InputError("Mass components span all pieces of the field. Give one scale.")
            scaled = [each.scaled(float(factor.flat[0])) for each in self.components]
            moved = self.grid.with_sheet(factor, pivot)._plus(scaled)
            return replace(self, **moved.__getstate__())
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

    def _of_components(self, quantities: Sequence[str], x: ArrayLike, y: ArrayLike) -> Floats:
        """Their sum as (quantities, *positions). NaN beyond the axes."""
        x, y = positions(x, y)
        room = 1e-6 * (self.xs[-1] - self.xs[0])
        within = (x >= self.xs[0] - room) & (x <= self.xs[-1] + room)
        within &= (y >= self.ys[0] - room) & (y <= self.ys[-1] + room)
        total = np.full((len(quantities), *x.shape), np.nan)
        x, y = x[within], y[within]
        total[:, within] = sum(each.evaluate(quantities, x, y) for each in self.components)
        return total

    def _potential(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """ψ, bicubic as in the fit."""
        grid = self.grid or self
        psi = grid._hermite(grid._locate(x, y), 0, 0, grid._psi_knots).real
        return psi + self._of_components(("psi",), x, y)[0] if self.components else psi

    def _rays(self, x: Floats, y: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """`deflection`, and its derivatives along x and y, in one pass."""
        grid = self.grid or self
        place = grid._locate(x, y)
        alpha, along_x, along_y = (
            grid._hermite(place, *order) for order in ((0, 0), (1, 0), (0, 1))
        )
        if self.components:
            alpha1, alpha2, kappa, gamma1, gamma2 = self._of_components(FIELDS[1:], x, y)
            alpha += alpha1 + 1j * alpha2
            along_x += kappa + gamma1 + 1j * gamma2
            along_y += gamma2 + 1j * (kappa - gamma1)
        return alpha, along_x, along_y

    def _locate(self, x: ArrayLike, y: ArrayLike) -> _Place:
        x, y = positions(x, y)
        column, across, other_column = intervals(self.xs, x.ravel())
        row, up, other_row = intervals(self.ys, y.ravel())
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
        cross1 = slope_down_rows(d1_alpha1, self.ys, self.piece)
        cross2 = slope_down_rows(d2_alpha2.T, self.xs, self.piece.T).T
        knots = [
            [self.alpha1 + 1j * self.alpha2, d1_alpha1 + 1j * self.gamma2],
            [self.gamma2 + 1j * d2_alpha2, cross1 + 1j * cross2],
        ]
        return np.ascontiguousarray(np.moveaxis(np.array(knots), (0, 1), (2, 3)))

    @cached_property
    def _psi_knots(self) -> Complexes:
        """As `_knots`, for ψ."""
        knots = np.array([[self.psi, self.alpha1], [self.alpha2, self.gamma2]], complex)
        return np.ascontiguousarray(np.moveaxis(knots, (0, 1), (2, 3)))

    def _hermite(
        self, place: _Place, order_x: int, order_y: int, table: Complexes | None = None
    ) -> Complexes:
        table = self._knots if table is None else table
        row, column, up, across = place
        along_x = hermite_basis(across, self.xs[column + 1] - self.xs[column], order_x)
        along_y = hermite_basis(up, self.ys[row + 1] - self.ys[row], order_y)
        total = np.zeros(row.shape, complex)
        for j, (value_y, slope_y) in enumerate(along_y):
            for i, (value_x, slope_x) in enumerate(along_x):
                knots = table[row + j, column + i]
                total += value_y * (value_x * knots[..., 0, 0] + slope_x * knots[..., 0, 1])
                total += slope_y * (value_x * knots[..., 1, 0] + slope_x * knots[..., 1, 1])
        return total
