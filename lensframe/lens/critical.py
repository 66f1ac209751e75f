"""Critical curves, caustics and the Einstein radius."""

from typing import Literal, NamedTuple

import numpy as np
from contourpy import ContourGenerator, contour_generator

from lensframe.arrays import Complexes, Floats, Integers
from lensframe.lens.maps import Maps

Kind = Literal["tangential", "radial"]
SUBDIVISIONS = 4
MOST_POINTS = 400
"""A side of the subdivided grid."""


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
    return bool(np.any(_tangential_eigenvalue(maps, efficiency) < 0))


def critical_curves(maps: Maps, efficiency: float = 1.0) -> list[Curve]:
    """The curves of infinite magnification: tangential ones first, the largest of each first."""
    curves: list[Curve] = []
    for kind, eigenvalue in _eigenvalues(maps, efficiency).items():
        lines = (_complex(line) for line in eigenvalue.lines(0.0))
        curves += [Curve(line, kind) for line in sorted(lines, key=_area, reverse=True)]
    return curves


def caustics(maps: Maps, efficiency: float = 1.0) -> list[Curve]:
    """The critical curves traced to the source plane, in the same order."""
    return [
        Curve(points - efficiency * maps.deflection(points.real, points.imag), kind)
        for points, kind in critical_curves(maps, efficiency)
    ]


def einstein_radius(maps: Maps, efficiency: float = 1.0) -> float:
    """√(area / π) of the largest tangential critical curve, in arcsec.

    Zero for a lens that is not critical, and NaN where that curve leaves the field.
    """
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
