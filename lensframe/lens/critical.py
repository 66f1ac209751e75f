"""Critical curves, caustics and the Einstein radius."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from contourpy import ContourGenerator, contour_generator

from lensframe.arrays import Booleans, Complexes, Floats, Integers
from lensframe.lens.maps import Maps
from lensframe.lens.zero_lines import Loop, zero_lines

Kind = Literal["tangential", "radial"]
SUBDIVISIONS = 4
MOST_POINTS = 400
"""A side of the subdivided grid."""
_FINEST = 0.1
"""Arcsec: the lattice for a lens with components. It draws a curve of 0.3 arcsec radius to 2%."""
_KINDS: tuple[Kind, Kind] = ("tangential", "radial")


class Curve(NamedTuple):
    """A critical curve or a caustic."""

    points: Complexes
    """x + iy in arcsec. A closed curve repeats its first point."""
    kind: Kind

    @property
    def closed(self) -> bool:
        """False where the field's edge cuts the curve."""
        return bool(self.points[0] == self.points[-1])

    @property
    def area(self) -> float:
        """The arcsec² within a curve that does not cross itself."""
        return _area(self.points)


def is_critical(maps: Maps, efficiency: float = 1.0) -> bool:
    """Whether the tangential eigenvalue 1 - κ - |γ| is negative anywhere."""
    if maps.components:
        return bool(_loops(maps, efficiency)[0])
    return bool(np.any(_tangential_eigenvalue(maps, efficiency) < 0))


def critical_curves(maps: Maps, efficiency: float = 1.0) -> list[Curve]:
    """The curves of infinite magnification: tangential ones first, the largest of each first."""
    curves: list[Curve] = []
    if maps.components:
        for kind, loops in zip(_KINDS, _loops(maps, efficiency), strict=True):
            parts = (part for loop in loops for part in _uncut(loop))
            curves += [Curve(part, kind) for part in sorted(parts, key=_area, reverse=True)]
        return curves
    for kind, eigenvalue in _eigenvalues(maps, efficiency).items():
        lines = (_complex(line) for line in eigenvalue.lines(0.0))
        curves += [Curve(line, kind) for line in sorted(lines, key=_area, reverse=True)]
    return curves


def caustics(maps: Maps, efficiency: float = 1.0) -> list[Curve]:
    """The critical curves traced to the source plane, in the same order."""
    if not (curves := critical_curves(maps, efficiency)):
        return []
    points = np.concatenate([curve.points for curve in curves])
    traced = points - efficiency * maps.deflection(points.real, points.imag)
    parts = np.split(traced, np.cumsum([len(curve.points) for curve in curves])[:-1])
    return [Curve(part, curve.kind) for part, curve in zip(parts, curves, strict=True)]


def main_curve(maps: Maps, efficiency: float = 1.0) -> Loop | None:
    """The outline of the largest region inside a tangential curve, on constrained ground."""
    loops = _loops(maps, efficiency)[0]
    if any(on_unconstrained_ground(maps, loop.points).any() for loop in loops):
        loops = _loops(maps, efficiency, constrained=True)[0]
    return max(loops, key=lambda loop: _area(loop.points), default=None)


def is_cut_by_unconstrained_ground(maps: Maps, efficiency: float = 1.0) -> bool:
    """Whether the region that gives the Einstein radius goes on where no data constrain it."""
    if maps.unconstrained is None or not (loop := main_curve(maps, efficiency)):
        return False
    # On the border of that ground the interpolated mark is one half.
    return bool(
        np.any(maps.interpolate(maps.unconstrained, loop.points.real, loop.points.imag) > 0.45)
    )


def on_unconstrained_ground(maps: Maps, points: Complexes) -> Booleans:
    """Which of these x + iy lie where no data constrain the map."""
    if maps.unconstrained is None:
        return np.zeros(points.shape, bool)
    return maps.interpolate(maps.unconstrained, points.real, points.imag) > 0.5


def einstein_radius(maps: Maps, efficiency: float = 1.0) -> float:
    """√(area / π) of the largest tangential critical curve, in arcsec.

    Zero for a lens that is not critical, and NaN where that curve leaves the field. Ground that no
    data constrain does not count.
    """
    if maps.components or _critical_beyond_data(maps, efficiency):
        if (loop := main_curve(maps, efficiency)) is None:
            return 0.0
        return np.nan if loop.cut.any() else float(np.sqrt(_area(loop.points) / np.pi))
    eigenvalue = _eigenvalues(maps, efficiency).get("tangential")
    if eigenvalue is None:
        return 0.0
    curves = [Curve(_complex(line), "tangential") for line in eigenvalue.lines(0.0)]
    area = max((curve.area for curve in curves if curve.closed), default=0.0)
    # A small closed curve must not stand in for a main one that the edge cuts open.
    regions = zip(*eigenvalue.filled(-np.inf, 0.0), strict=True)
    outlines = [np.asarray(points)[: np.asarray(ends)[1]] for points, ends in regions]
    largest = max((_area(_complex(outline)) for outline in outlines), default=0.0)
    return float(np.sqrt(area / np.pi)) if area >= largest * (1 - 1e-6) else np.nan


def _tangential_eigenvalue(maps: Maps, efficiency: float) -> Floats:
    return np.asarray(1 - efficiency * (maps.kappa + np.hypot(maps.gamma1, maps.gamma2)))


def _critical_beyond_data(maps: Maps, efficiency: float) -> bool:
    critical = _tangential_eigenvalue(maps, efficiency) < 0
    return maps.unconstrained is not None and bool(np.any(critical & maps.unconstrained))


def _loops(maps: Maps, efficiency: float, constrained: bool = False) -> list[list[Loop]]:
    """The zero lines of the tangential and the radial eigenvalue. The maps keep the last few."""

    def eigenvalues(x: Floats, y: Floats) -> Floats:
        a11, a12, a21, a22 = maps.jacobian(x, y)
        shear = np.hypot(a11 - a22, a12 + a21)
        values = 1 - efficiency * np.array([a11 + a22 + shear, a11 + a22 - shear]) / 2
        return np.where(constrained and on_unconstrained_ground(maps, x + 1j * y), 1.0, values)

    known: dict[tuple[float, bool], list[list[Loop]]] = maps._memory.setdefault("loops", {})
    if (key := (efficiency, constrained)) not in known:
        if len(known) > 3:
            known.clear()
        corners = complex(maps.xs[0], maps.ys[0]), complex(maps.xs[-1], maps.ys[-1])
        finest = min(_FINEST, np.diff(maps.xs).min() / SUBDIVISIONS)
        found = zero_lines(eigenvalues, *corners, _seeds(maps, efficiency), finest)
        # A loop around one lattice point is a galaxy's core, which the lattice cannot draw.
        known[key] = [[loop for loop in loops if len(loop.points) > 5] for loops in found]
    return known[key]


def _seeds(maps: Maps, efficiency: float) -> Complexes:
    """The cusps, and the grid points where either eigenvalue has a negative minimum."""
    seeds = [each.centres for each in maps.components]
    tangential = _tangential_eigenvalue(maps, efficiency)
    for values in (tangential, 2 * (1 - efficiency * maps.kappa) - tangential):
        padded = np.pad(values, 1, constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(padded, values.shape)
        row, column = np.nonzero((values < 0) & (values == np.fmin.reduce(windows, axis=(0, 1))))
        seeds.append(maps.xs[column] + 1j * maps.ys[row])
    places = np.concatenate(seeds)
    return np.asarray(places[np.isfinite(maps.interpolate(maps.psi, places.real, places.imag))])


def _uncut(loop: Loop) -> Iterator[Complexes]:
    """The loop, or its stretches between the places where it follows the field's edge."""
    if not loop.cut.any():
        yield loop.points
        return
    first = np.argmax(loop.cut)
    points, cut = np.roll(loop.points[:-1], -first), np.roll(loop.cut[:-1], -first)
    yield from (part[1:] for part in np.split(points, np.flatnonzero(cut)) if len(part) > 2)


def _eigenvalues(maps: Maps, efficiency: float) -> dict[Kind, ContourGenerator]:
    """Both eigenvalues around the critical region, from the Jacobian that also finds images."""
    rows, columns = np.nonzero(_tangential_eigenvalue(maps, efficiency) < 0)
    if not rows.size:
        return {}
    xs, ys = _subdivided(maps.xs, columns), _subdivided(maps.ys, rows)
    a11, a12, a21, a22 = maps.jacobian(xs, ys[:, None])
    trace, shear = 1 - efficiency * (a11 + a22) / 2, efficiency * np.hypot(a11 - a22, a12 + a21) / 2
    values: dict[Kind, Floats] = {"tangential": trace - shear, "radial": trace + shear}
    return {
        kind: contour_generator(
            xs, ys, value, corner_mask=False, line_type="Separate", fill_type="OuterOffset"
        )
        for kind, value in values.items()
    }


def _subdivided(axis: Floats, critical: Integers) -> Floats:
    first, last = max(critical.min() - 2, 0), min(critical.max() + 2, axis.size - 1)
    parts = int(np.clip(MOST_POINTS // (last - first), 1, SUBDIVISIONS))
    indices = np.linspace(first, last, parts * (last - first) + 1)
    return np.asarray(np.interp(indices, np.arange(axis.size), axis))


def _complex(line: object) -> Complexes:
    x, y = np.asarray(line).T
    return np.asarray(x + 1j * y)


def _area(points: Complexes) -> float:
    offsets = points - points[0]
    return float(abs(np.sum((offsets[:-1].conj() * offsets[1:]).imag)) / 2)
