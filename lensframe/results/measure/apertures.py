"""The mass within circles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats
from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.lens.maps import Maps
from lensframe.lens.masses import disc_integral
from lensframe.results.measure.positions import Center, Radius, parse_center, parse_radius
from lensframe.results.measure.variations import grid_changes, has_lens_samples, node_operator
from lensframe.results.record import Record

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)
_RIM_STEP = 0.3
"""Arcsec between the points of a rim, so that they resolve the galaxies that it passes."""
_RIM_POINTS = (256, 4096)
_BATCH_ELEMENTS = 100_000
_REST_POINTS = 200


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


class _ApertureFields(NamedTuple):
    mass: float | None
    """M☉. None without a lens redshift."""
    mass_error: float | None
    mean_kappa: float
    mean_kappa_error: float | None
    """None without samples."""
    covered: float
    """The fraction of the circle inside the field. At zero, the values are NaN."""
    radius_arcsec: float


class ApertureMass(_ApertureFields):
    """The projected mass in the part of a circle that lies inside the field.

    It unpacks as mass, mass_error, mean_kappa, mean_kappa_error, covered and radius_arcsec. The
    `modelled_` attributes are those of the second fit, with halos, that stands beside a map on an
    assumed sheet. Their errors include the sheet's. They are None without such a fit.
    """

    modelled_mass: float | None = None
    modelled_mass_error: float | None = None
    modelled_mean_kappa: float | None = None
    modelled_mean_kappa_error: float | None = None

    def entry(self) -> dict[str, Any]:
        """All its numbers by name."""
        extra = (f"modelled_{name}" for name in self._fields[:4])
        return self._asdict() | {name: getattr(self, name) for name in extra}

    def __repr__(self) -> str:
        shown = (f"{k}={v!r}" for k, v in (self._asdict() | vars(self)).items())
        return f"ApertureMass({', '.join(shown)})"


class Disc(NamedTuple):
    """Integrals over the part of a circle that lies inside the field."""

    area: float
    """Arcsec²."""
    total: float
    """∫κ."""
    samples: Floats | None
    """∫κ of each sample."""

    def less(self, inner: "Disc") -> "Disc":
        """The ring between this disc and a smaller one."""
        samples = self.samples
        if samples is not None and inner.samples is not None:
            samples = samples - inner.samples
        return Disc(self.area - inner.area, self.total - inner.total, samples)

    def mean(self, whole: float) -> tuple[float, float | None]:
        """The mean κ and its error. NaN if next to nothing is left of the `whole` area."""
        area = self.area if self.area > 1e-12 * whole else np.nan
        error = None if self.samples is None else float(np.std(self.samples, ddof=1)) / area
        return self.total / area, error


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
    """The mass in a circle around x, y. All three are arcsec."""
    whole = np.pi * radius**2
    (own,) = discs(record, x, y, [radius])

    def numbers(found: Disc) -> tuple[float | None, float | None, float, float | None]:
        mean, error = found.mean(whole)
        if record.distances is None:
            return None, None, mean, error
        unit = own.area * record.distances.mass_per_arcsec2
        return unit * mean, None if error is None else unit * error, mean, error

    mass = ApertureMass(*numbers(own), covered_fraction(own.area, whole), radius)
    if record.modelled is not None:
        modelled = numbers(_within(record.maps, own.area, record.modelled, x, y, radius))
        vars(mass).update(zip((f"modelled_{n}" for n in mass._fields), modelled, strict=False))
    return mass


def _within(field: Maps, area: float, record: Record, x: float, y: float, radius: float) -> Disc:
    """A record's integrals over that `area` of a circle which lies in another, smaller field."""
    (disc,), maps = discs(record, x, y, [radius]), record.maps
    if not area:
        return disc.less(disc)
    if covered_fraction(area, disc.area) == 1:
        return disc
    # The rest lies beyond the data, where the map is smooth.
    xs, ys = (
        np.linspace(max(centre - radius, axis[0]), min(centre + radius, axis[-1]), _REST_POINTS)
        for centre, axis in ((x, maps.xs), (y, maps.ys))
    )
    px, py = (axis.ravel() for axis in np.meshgrid(xs, ys))
    rest = (np.hypot(px - x, py - y) < radius) & np.isnan(field.interpolate(field.piece, px, py))
    rest &= np.isfinite(maps.interpolate(maps.piece, px, py))
    if not rest.any():
        return disc
    weights = np.zeros(maps.kappa.shape)
    for row, column, share in maps.corners(px[rest], py[rest]):
        np.add.at(weights, (row, column), share * (disc.area - area) / rest.sum())
    samples = None if record.samples is None else _weighted_sums(record.samples, weights)
    return disc.less(Disc(disc.area - area, _weighted_sums(maps.kappa[None], weights)[0], samples))


def discs(record: Record, x: float, y: float, radii: Sequence[float]) -> list[Disc]:
    """The integrals within each of these circles about one centre."""
    pairs = zip(radii, disc_weights(record.maps, x, y, radii), strict=True)
    return [_disc(record, x, y, radius, weights) for radius, weights in pairs]


def _disc(record: Record, x: float, y: float, radius: float, weights: Floats) -> Disc:
    """The grid's part is the integral of the bilinear map, and a component's is exact.

    Where the field's edge cuts the circle, components too count by their means in the cells.
    """
    maps, samples = record.maps, record.samples
    used, area = weights > 0, float(weights.sum())
    by_flux = maps.components and covered_fraction(area, np.pi * radius**2) == 1
    total = float((maps.grid if by_flux and maps.grid else maps).kappa[used] @ weights[used])
    if by_flux:
        points = int(np.clip(2 * np.pi * radius / _RIM_STEP, *_RIM_POINTS))
        for mass in maps.components:
            total += float(disc_integral(mass.evaluate, complex(x, y), radius, points))
    if samples is None:
        return Disc(area, total, None)
    if not (by_flux and has_lens_samples(record)):
        return Disc(area, total, _weighted_sums(samples, weights))
    operator = sparse.csr_array(weights.reshape(1, -1)) @ node_operator(maps, "kappa")
    changes = grid_changes(record, operator)[:, 0]
    for mass in maps.components:
        points = _RIM_POINTS[0] if mass.galaxies else _RIM_POINTS[0] // 4
        changes += disc_integral(mass.changes, complex(x, y), radius, points)
    return Disc(area, total, total + changes)


def _weighted_sums(images: Floats, weights: Floats) -> Floats:
    """Of each image, which may be NaN where the weight is 0."""
    used = np.flatnonzero(weights > 0)
    parts = np.array_split(images, 1 + len(images) * len(used) // _BATCH_ELEMENTS)
    picked = (part.reshape(len(part), weights.size).take(used, axis=1) for part in parts)
    return np.concatenate([part @ weights.take(used) for part in picked])


def coverage_warning(name: str, covered: float) -> str | None:
    """What to say of an aperture that does not lie wholly in the field."""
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


def disc_weights(maps: Maps, x: float, y: float, radii: Sequence[float]) -> Iterator[Floats]:
    """For each disc, the arcsec² at each grid point that integrate a bilinear map over it."""
    xs, ys = maps.xs - x, maps.ys - y
    (near_x, far_x), (near_y, far_y) = _reaches(xs), _reaches(ys)
    near, far = (
        np.where(maps.cells, np.hypot(across, up[:, None]), np.inf)
        for across, up in ((near_x, near_y), (far_x, far_y))
    )
    limits = np.reshape(radii, (-1, 1, 1))
    circle, row, column = np.nonzero((near < limits) & (far > limits))
    edges = (xs[column], xs[column + 1], ys[row], ys[row + 1])
    crossed = _crossed_shares(*edges, limits.take(circle))
    corners = (row + np.arange(2)[:, None, None]) * len(xs) + column + np.arange(2)[:, None]
    quarters = np.outer(np.diff(ys), np.diff(xs)) / 4
    for index, radius in enumerate(radii):
        own, whole = circle == index, quarters * (far <= radius)
        weights = np.zeros((len(ys), len(xs)))
        np.add.at(weights.ravel(), corners[..., own], crossed[..., own])
        for rows, columns in product((np.s_[:-1], np.s_[1:]), repeat=2):
            weights[rows, columns] += whole
        yield weights


def _crossed_shares(
    left: Floats, right: Floats, bottom: Floats, top: Floats, radius: Floats
) -> Floats:
    """(2, 2, cells): the weights of the corners of the cells that their circles cross.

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
