"""Any number of mass clumps of one kind, as plain numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Floats
from lensframe.lens.profiles import dpie, isothermal, nfw, shear

_PROFILES: dict[str, Callable[..., dict[str, Floats]]] = {
    "nfw": nfw.nfw,
    "isothermal": isothermal.isothermal,
    "dpie": dpie.dpie,
}
_SHEAR = "external-shear"
_STRENGTH = 4
_PAIRS = (("alpha1", "alpha2"), ("gamma1", "gamma2"))
# The power of length in each quantity.
_DIMENSION = {"psi": 2, "alpha1": 1, "alpha2": 1, "kappa": 0, "gamma1": 0, "gamma2": 0}
# Numbers in one working array, so that a profile's temporaries stay in the processor's cache.
_BLOCK = 12_000
# Of one-sided differences: in arcsec, in ellipticity, and as a fraction of a length.
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Clumps:
    """Mass clumps with one profile in closed form. Each row of `parameters` is a clump.

    `COLUMNS[kind]` names the columns. Lengths are arcsec. (e1, e2) is ln(a/b) times the cosine and
    sine of twice the major axis's angle from x towards y. `theta_e` is the Einstein radius that
    the clump would have without core or cut.
    """

    kind: str
    parameters: Floats

    COLUMNS: ClassVar[dict[str, tuple[str, ...]]] = {
        "nfw": ("x", "y", "e1", "e2", "kappa_s", "r_s"),
        "isothermal": ("x", "y", "e1", "e2", "theta_e", "core"),
        "dpie": ("x", "y", "e1", "e2", "theta_e", "core", "cut"),
        _SHEAR: ("x", "y", "gamma1", "gamma2"),
    }

    def __init__(self, kind: str, parameters: ArrayLike) -> None:
        if kind not in self.COLUMNS:
            raise ValueError(f"There is no profile '{kind}'. Known: {', '.join(self.COLUMNS)}.")
        rows = np.array(parameters, float, ndmin=2)
        if rows.ndim != 2 or rows.shape[1] != len(self.COLUMNS[kind]):
            raise ValueError(f"Each '{kind}' clump needs {', '.join(self.COLUMNS[kind])}.")
        rows.flags.writeable = False
        object.__setattr__(self, "kind", kind)
        object.__setattr__(self, "parameters", rows)

    def __len__(self) -> int:
        return len(self.parameters)

    def __getitem__(self, column: str) -> Floats:
        """One number of every clump, by its name."""
        return self.parameters[:, self.COLUMNS[self.kind].index(column)]

    @property
    def centres(self) -> Floats:
        """(clumps, 2): x and y of each peak of κ. A shear has none."""
        return self.parameters[: 0 if self.kind == _SHEAR else None, :2]

    @property
    def scales(self) -> Floats:
        """Arcsec, for each centre: about the size of the clump's own critical curve or core."""
        if self.kind == _SHEAR:
            return np.empty(0)
        if self.kind == "nfw":
            # The mean κ is 1 near 2 exp(−1/(2κ_s) − 1/2) r_s. A weak cusp has no such scale.
            inner = 2 * np.exp(-0.5 / np.maximum(self["kappa_s"], 1e-3) - 0.5)
            return np.asarray(self["r_s"] * np.maximum(inner, 0.02))
        return np.maximum(np.abs(self["theta_e"]), self["core"])

    def evaluate(self, quantities: Sequence[str], x: ArrayLike, y: ArrayLike) -> Floats:
        """(quantities, *points): the sum over the clumps.

        The quantities are any of psi, alpha1, alpha2, kappa, gamma1 and gamma2.
        """
        x, y = np.broadcast_arrays(x, y)
        total = np.zeros((len(quantities), x.size))
        for _, points, values in self._blocks(quantities, x.ravel(), y.ravel(), np.matmul):
            total[:, points] += values
        return total.reshape(len(quantities), *x.shape)

    def each(self, quantities: Sequence[str], x: Floats, y: Floats) -> Floats:
        """(quantities, clumps, points): every clump on its own.

        `x` and `y` are (points,), or (clumps, points) where each clump has points of its own.
        """
        found = np.empty((len(quantities), len(self), x.shape[-1]))
        for rows, points, values in self._blocks(quantities, x, y, lambda w, a: w[:, None] * a):
            for row, value in enumerate(values):
                found[row, rows, points] = value
        return found

    def derivatives(self, quantities: Sequence[str], x: Floats, y: Floats) -> Floats:
        """(quantities, points, columns): the derivatives of a single clump by its numbers.

        The strength enters linearly, and the last length follows from the others because scaling
        all lengths only rescales the lens. The rest are one-sided differences.
        """
        (numbers,) = self.parameters
        if self.kind == _SHEAR:
            varied = Clumps(self.kind, numbers + np.vstack([np.zeros(4), np.eye(4) * _STEP]))
            values = varied.each(quantities, x, y)
            return np.moveaxis((values[:, 1:] - values[:, :1]) / _STEP, 1, 2)
        stepped = [0, 1, 2, 3, *range(_STRENGTH + 1, len(numbers) - 1)]
        steps = _STEP * np.r_[1, 1, 1, 1, np.maximum(numbers[_STRENGTH + 1 : -1], 0.1)]
        rows = np.tile(numbers, (len(stepped) + 1, 1))
        rows[:, _STRENGTH] = 1
        rows[np.arange(len(stepped)) + 1, stepped] += steps
        values = Clumps(self.kind, rows).each(quantities, x, y)
        unit, strength = values[:, 0], numbers[_STRENGTH]
        slopes = np.empty((len(quantities), len(numbers), len(x)))
        slopes[:, stepped] = (values[:, 1:] - values[:, :1]) * (strength / steps)[:, None]
        slopes[:, _STRENGTH] = unit
        # Euler's theorem for homogeneous functions. θ_E is itself a length, and κ_s is not.
        degree = np.array([_DIMENSION[name] for name in quantities]) - (self.kind != "nfw")
        rest = (x - numbers[0]) * slopes[:, 0] + (y - numbers[1]) * slopes[:, 1]
        for column in stepped[4:]:
            rest -= numbers[column] * slopes[:, column]
        slopes[:, -1] = (strength * degree[:, None] * unit + rest) / numbers[-1]
        return np.moveaxis(slopes, 1, 2)

    def _blocks(
        self,
        quantities: Sequence[str],
        x: Floats,
        y: Floats,
        weigh: Callable[[Floats, Floats], Floats],
    ) -> Iterator[tuple[slice, slice, list[Floats]]]:
        """Clumps, points and their quantities. `weigh` applies one factor for each clump."""
        pairs = _BLOCK // (nfw.TERMS // 2 if self.kind == "nfw" else 1)
        # Long rows are the fastest for numpy.
        width = max(1, min(x.shape[-1], pairs))
        height = max(1, pairs // width)
        for first in range(0, len(self), height):
            rows = slice(first, first + height)
            for start in range(0, x.shape[-1], width):
                points = slice(start, start + width)
                own = (rows, points) if x.ndim == 2 else (points,)
                found = self._block(set(quantities), rows, x[own], y[own], weigh)
                yield rows, points, [found[name] for name in quantities]

    def _block(
        self,
        wanted: set[str],
        rows: slice,
        x: Floats,
        y: Floats,
        weigh: Callable[[Floats, Floats], Floats],
    ) -> dict[str, Floats]:
        """Turn the points onto each clump's axes, and its quantities back."""
        x0, y0, e1, e2, *rest = self.parameters[rows].T[:, :, None]
        u, v = x - x0, y - y0
        if self.kind == _SHEAR:
            found = shear.uniform_shear(u, v, e1, e2)
            return {name: weigh(np.ones(len(u)), found[name]) for name in wanted}
        wanted = wanted.union(*(pair for pair in _PAIRS if not wanted.isdisjoint(pair)))
        strength, angle = rest[0][:, 0], np.arctan2(e2, e1) / 2
        turned = bool(angle.any())
        if turned:
            cos, sin = np.cos(angle), np.sin(angle)
            u, v = cos * u + sin * v, cos * v - sin * u
        own = _PROFILES[self.kind](wanted, u, v, np.exp(-np.hypot(e1, e2)), *rest[1:])
        if not turned:
            return {name: weigh(strength, own[name]) for name in wanted}
        found = {name: weigh(strength, own[name]) for name in wanted & {"psi", "kappa"}}
        for spin, (one, two) in enumerate(_PAIRS, 1):
            if one in wanted:
                cos, sin = (strength * f(spin * angle[:, 0]) for f in (np.cos, np.sin))
                found[one] = weigh(cos, own[one]) - weigh(sin, own[two])
                found[two] = weigh(sin, own[one]) + weigh(cos, own[two])
        return found
