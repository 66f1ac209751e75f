"""The mass within circles."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.lens.maps import Maps
from lensframe.results.measure.positions import Center, Radius, parse_center, parse_radius
from lensframe.results.record import Record

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)


@dataclass(frozen=True)
class Aperture:
    """A circle as the user wrote it."""

    text: str
    center: Center
    radius: Radius

    def check(self, frame: Frame, distances: Distances | None) -> None:
        """Raise now what would be raised after the fit."""
        self.on_plane(frame, distances)

    def on_plane(self, frame: Frame, distances: Distances | None) -> tuple[float, float, float]:
        """x, y and the radius in arcsec."""
        try:
            return *self.center.on_plane(frame), self.radius.in_arcsec(distances)
        except InputError as error:
            raise InputError(f"Aperture '{self.text}': {error}") from None


class ApertureMass(NamedTuple):
    """The projected mass in the part of a circle that lies inside the field."""

    mass: float | None
    """M☉. None without a lens redshift."""
    mass_error: float | None
    mean_kappa: float
    mean_kappa_error: float | None
    """None without samples."""
    covered: float
    """The fraction of the circle inside the field. At zero, the values are NaN."""
    radius_arcsec: float


def parse_aperture(text: str) -> Aperture:
    """From 'RA,DEC,200kpc', or 'x,y,30arcsec' for an x/y catalogue."""
    if not isinstance(text, str) or text.count(",") != 2:
        raise InputError(f"Aperture {text!r} needs three parts. Write it like RA,DEC,200kpc.")
    center, _, radius = text.rpartition(",")
    try:
        return Aperture(text, parse_center(center), parse_radius(radius))
    except InputError as error:
        raise InputError(f"Aperture '{text}': {error}") from None


def aperture_mass(record: Record, x: float, y: float, radius: float) -> ApertureMass:
    weights = disc_weights(record.maps, x, y, radius)
    mean, error = weighted_kappa(record, weights)
    area, distances = float(weights.sum()), record.distances
    unit = None if distances is None else area * distances.mass_per_arcsec2
    return ApertureMass(
        mass=None if unit is None else unit * mean,
        mass_error=None if unit is None or error is None else unit * error,
        mean_kappa=mean,
        mean_kappa_error=error,
        covered=covered_fraction(area, np.pi * radius**2),
        radius_arcsec=radius,
    )


def coverage_warning(name: str, covered: float) -> str | None:
    if covered == 1:
        return None
    if covered == 0:
        return f"{name} lies outside the field, so it has no mass. Check its centre."
    return (
        f"{name} is only {min(covered, 0.999):.1%} inside the field, and its mass counts that "
        "part alone. Choose a smaller radius."
    )


def covered_fraction(area: float, whole: float) -> float:
    """Exactly 1 when it is so within the error of the integration."""
    return 1.0 if area > whole * (1 - 2e-4) else area / whole


def weighted_kappa(record: Record, weights: Floats) -> tuple[float, float | None]:
    """A mean of κ, and its scatter among the samples."""
    used = weights > 0
    if not used.any():
        return np.nan, None if record.samples is None else np.nan
    shares = weights[used] / weights[used].sum()
    mean = float(record.maps.kappa[used] @ shares)
    if record.samples is None:
        return mean, None
    return mean, float(np.std([sample[used] @ shares for sample in record.samples], ddof=1))


def disc_weights(maps: Maps, x: float, y: float, radius: float) -> Floats:
    """The arcsec² for each grid point that integrate a bilinear map over the disc's field."""
    xs, ys = maps.xs - x, maps.ys - y
    (near_x, far_x), (near_y, far_y) = _reaches(xs), _reaches(ys)
    whole = maps.cells & (far_x**2 + far_y[:, None] ** 2 <= radius**2)
    crossed = maps.cells & ~whole & (near_x**2 + near_y[:, None] ** 2 < radius**2)
    shares = np.tile(whole * np.outer(np.diff(ys), np.diff(xs)) / 4, (2, 2, 1, 1))
    row, column = np.nonzero(crossed)
    edges = (xs[column], xs[column + 1], ys[row], ys[row + 1])
    shares[:, :, row, column] = _crossed_shares(*edges, radius)
    weights = np.zeros((len(ys), len(xs)))
    for j, i in np.ndindex(2, 2):
        weights[j : j + len(ys) - 1, i : i + len(xs) - 1] += shares[j, i]
    return weights


def _crossed_shares(
    left: Floats, right: Floats, bottom: Floats, top: Floats, radius: float
) -> Floats:
    """(2, 2, cells): the weights of the corners of the cells that the circle crosses.

    The map is linear along upright strips. These are summed by Gauss's rule in the angle of
    x = radius sin(angle), between the kinks where the circle meets a cell's bottom or top.
    """
    first, last = np.arcsin(np.clip(np.array([left, right]) / radius, -1, 1))
    kinks = np.arccos(np.minimum(abs(np.array([bottom, top])) / radius, 1))
    ends = np.sort(np.clip([first, *-kinks, *kinks, last], first, last), axis=0)
    half = np.diff(ends, axis=0)[:, None] / 2
    angle = ends[:-1, None] + half * (1 + _GAUSS_POINTS[:, None])
    half_chord = radius * np.cos(angle)
    low, high = np.clip(-half_chord, bottom, top), np.clip(half_chord, bottom, top)
    area = (high - low) * half_chord * half * _GAUSS_WEIGHTS[:, None]
    across = (radius * np.sin(angle) - left) / (right - left)
    upper = area * ((low + high) / 2 - bottom) / (top - bottom)
    return np.asarray(np.einsum("jpgn,ipgn->jin", [area - upper, upper], [1 - across, across]))


def _reaches(axis: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest distance of each interval from zero."""
    return abs(np.clip(0, axis[:-1], axis[1:])), np.maximum(abs(axis[:-1]), abs(axis[1:]))
