"""The lens, data and grids on which plugins are tried."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lensframe.arrays import Complexes, Floats
from lensframe.contracts.term import LikelihoodTerm
from lensframe.data.field import DataField
from lensframe.frame import Frame
from lensframe.grids.rectilinear import GridGeometry
from lensframe.lens.maps import Maps
from lensframe.lens.quantities import Lensing

HALF_SIDE = 150.0
"""Of the mock fields, in arcsec."""


@dataclass(frozen=True)
class Bump:
    """The lens ψ = peak · core · √(core² + r²), whose κ at the centre is `peak`."""

    peak: float
    core: float = 45.0
    x: float = 11.0
    y: float = -7.0

    @classmethod
    def amid(cls, x: Floats, y: Floats, peak: float) -> Self:
        """Sized for these points, and off their centre."""
        core = max(np.ptp(x), np.ptp(y)) / 5 or 1.0
        return cls(peak, core, float(x.mean() + 0.23 * core), float(y.mean() - 0.16 * core))

    def __call__(self, x: Floats, y: Floats) -> dict[str, Floats]:
        dx, dy = x - self.x, y - self.y
        square = self.core**2 + dx**2 + dy**2
        slope = self.peak * self.core / np.sqrt(square)
        return {
            "psi": slope * square,
            "alpha1": slope * dx,
            "alpha2": slope * dy,
            "kappa": slope * (square + self.core**2) / (2 * square),
            "gamma1": -slope * (dx**2 - dy**2) / (2 * square),
            "gamma2": -slope * dx * dy / square,
        }

    def maps(self) -> Maps:
        """The lens on 25 × 25 points, out to six core radii."""
        xs, ys = (centre + self.core * np.linspace(-6, 6, 25) for centre in (self.x, self.y))
        x, y = np.meshgrid(xs, ys)
        whole = np.ones(x.shape, bool)
        fields: dict[str, Any] = self(x, y)
        return Maps(xs, ys, **fields, piece=np.zeros(x.shape, int), observed=whole)


WEAK_LENS = Bump(0.4)


def galaxies(x: Floats, y: Floats) -> dict[str, Floats]:
    """A catalogue of nearly round galaxies behind `WEAK_LENS`."""
    lens, noise = WEAK_LENS(x, y), np.random.default_rng(0).normal(0, 0.02, (2, len(x)))
    e1, e2 = np.array([lens["gamma1"], lens["gamma2"]]) / (1 - lens["kappa"]) + noise
    return {"x": x, "y": y, "e1": e1, "e2": e2}


class Shapes(LikelihoodTerm):
    """The reduced shear of `WEAK_LENS` at some points."""

    fixes_sheet = False
    seen: Complexes

    def at(self, x: Floats, y: Floats) -> Self:
        """The term with mock galaxies at these positions."""
        table = galaxies(x, y)
        return self.replace(x=x, y=y, seen=table["e1"] + 1j * table["e2"])

    def nll(self, lens: Lensing) -> Floats:
        return np.asarray(abs((lens.gamma / (1 - lens.kappa) - self.seen) / 0.02) ** 2 / 2)


class FinePoints(Shapes):
    """Stands for multiple images, as far as a geometry can tell."""

    needs_fine_grid = True


class _Grid(GridGeometry):
    def setup(self, field: DataField) -> None:
        """It is laid out by hand."""


def grids(frame: Frame) -> dict[str, GridGeometry]:
    """An even, a masked and a graded grid, under the names that messages use for them."""
    even = np.linspace(-HALF_SIDE, HALF_SIDE, 15)
    graded = HALF_SIDE * np.sinh(np.linspace(-2, 2, 17)) / np.sinh(2)
    cells = np.ones((14, 14), bool)
    cells[:, 9:11] = cells[3:6, 3:5] = cells[11:, :3] = False  # a gap, a hole and a notch
    found: dict[str, GridGeometry] = {}
    for name, layout in (
        ("an even grid", (even, even)),
        ("a masked grid in two pieces", (even, even, cells)),
        ("a graded grid", (graded, graded[1:])),
    ):
        found[name] = grid = _Grid().replace(frame=frame)
        grid.lay_out(*layout)
    return found
