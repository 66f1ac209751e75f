"""The mass within circles."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.numerics.maps import Maps
from lensframe.results.positions import Center, Radius, parse_center, parse_radius
from lensframe.results.record import Record

STRIPS = 64
"""For each cell that the circle crosses."""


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
    whole = maps.cells & (np.hypot(far_x, far_y[:, None]) <= radius)
    crossed = maps.cells & ~whole & (np.hypot(near_x, near_y[:, None]) < radius)
    quarter = np.pad(whole * np.outer(np.diff(ys), np.diff(xs)) / 4, 1)
    weights = quarter[1:, 1:] + quarter[1:, :-1] + quarter[:-1, 1:] + quarter[:-1, :-1]

    # Crossed cells are cut into upright strips, along which the map is linear. The strips are
    # even in the angle of x = radius sin(angle), which takes the root out of the circle's sides.
    row, column = np.nonzero(crossed)
    left, right, bottom, top = xs[column], xs[column + 1], ys[row], ys[row + 1]
    first, last = np.arcsin(np.clip(np.array([left, right]) / radius, -1, 1))
    angle = first + (last - first) * (np.arange(STRIPS)[:, None] + 0.5) / STRIPS
    half_chord = radius * np.cos(angle)
    low, high = np.clip(-half_chord, bottom, top), np.clip(half_chord, bottom, top)
    area = (high - low) * half_chord * (last - first) / STRIPS
    across = (radius * np.sin(angle) - left) / (right - left)
    up = ((low + high) / 2 - bottom) / (top - bottom)
    for j, share_y in enumerate((1 - up, up)):
        for i, share_x in enumerate((1 - across, across)):
            weights[row + j, column + i] += np.sum(area * share_y * share_x, axis=0)
    return np.asarray(weights)


def _reaches(axis: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest distance of each interval from zero."""
    return abs(np.clip(0, axis[:-1], axis[1:])), np.maximum(abs(axis[:-1]), abs(axis[1:]))
