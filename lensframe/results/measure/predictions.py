"""What a model says of one source, given some of its images: its others, its delays, its redshift.

The source lies at the mean of the given images' rays, weighted by the inverse of σ²AAᵀ, which is
an image's error circle as the source plane sees it. Each sample of the lens moves the source so
that it keeps the given images, so only differences of ψ and α enter the errors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lensframe.arguments import in_unit
from lensframe.arrays import Floats
from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.lens.lens_equation import match_images, predict_images
from lensframe.lens.masses import ALPHA
from lensframe.lens.quantities import CURVATURES
from lensframe.results.measure.points import curvatures, magnification
from lensframe.results.measure.positions import points_on_plane
from lensframe.results.measure.variations import changes_at, has_lens_samples
from lensframe.results.record import ONE_SIGMA, Record, efficiency_at, table_of

_SIGMA = 0.2
"""Arcsec: an image's error where the fit had no images. Mass along the line of sight sets it."""
_SOFTENING = 0.03
"""The floor on an image's stretch along either axis, relative to their rms, as in the fit."""
_REDSHIFT_STEPS = 2000
_LEAST_GAP, _HIGHEST_REDSHIFT = 0.02, 20.0


class BestRedshift(NamedTuple):
    """The redshift at which some positions are most nearly images of one source."""

    z: float
    error: float
    """Half the width of the interval."""
    low: float
    """The interval holds 68% of the probability, under a prior that is flat in D_ls/D_s."""
    high: float
    chi_square: float
    """With the model's errors. Far above `degrees_of_freedom`, no redshift makes them a system."""
    degrees_of_freedom: int
    rms_arcsec: float
    """From the positions to the nearest images of their source, to first order."""


@dataclass(frozen=True)
class Images:
    """Positions that are taken for images of one source. Arrays of points end in x and y."""

    record: Record
    theta: Floats
    sigma: Floats
    """The error of each along either axis, in arcsec."""

    @classmethod
    def given(cls, record: Record, x: Any, y: Any, sigma: Any, least: int) -> "Images":
        """From the user's arguments. Without `sigma`, errors are those of the fitted images."""
        x, y = (axis.ravel() for axis in points_on_plane(record, x, y))
        if len(x) < least:
            raise InputError(
                f"Give the positions of {least} or more images of one source, not {len(x)}. "
                "`counter_images` finds the others from one."
            )
        if np.any(outside := np.isnan(record.maps.interpolate(record.maps.piece, x, y))):
            raise InputError(
                f"The image at x = {x[outside][0]:g}, y = {y[outside][0]:g} arcsec lies outside "
                "the field. Check its position."
            )
        if len(np.unique(x + 1j * y)) < len(x):
            raise InputError("Two of the images have the same position. Give each image once.")
        sigma = _usual_sigma(record, x, y) if sigma is None else in_unit(sigma, "arcsec", "sigma")
        if sigma.size not in (1, len(x)) or not np.all(np.isfinite(sigma) & (sigma > 0)):
            raise InputError("sigma must be a positive error in arcsec, or one for each image.")
        return cls(record, np.c_[x, y], np.broadcast_to(sigma.ravel(), x.shape))

    @cached_property
    def alpha(self) -> Floats:
        """The deflections for an efficiency of 1."""
        alpha = self.record.maps.deflection(*self.theta.T)
        return np.stack([alpha.real, alpha.imag], axis=-1)

    def blur(self, efficiency: float | Floats) -> Floats:
        """(…, images, 2, 2): σ²AAᵀ, softened."""
        mapping = _mapping(self.record, self.theta, efficiency)
        square = mapping @ mapping
        floor = _SOFTENING**2 * np.trace(square, axis1=-2, axis2=-1)[..., None, None] / 2
        return np.asarray(self.sigma[:, None, None] ** 2 * (square + floor * np.eye(2)))

    def chi_square(self, efficiency: Floats) -> Floats:
        """Of the differences between the rays, under the images' errors and the model's."""
        record, count = self.record, len(self.theta)
        model = np.zeros((2 * count, 2 * count))
        if has_lens_samples(record):
            changes = _alpha_changes(record, self.theta)
            model = np.cov((changes - changes[:, :1]).reshape(len(changes), -1).T)
        differences = np.kron(np.diff(np.eye(count), axis=0), np.eye(2))
        by_image, model = differences.reshape(-1, count, 2), differences @ model @ differences.T
        rays = (self.theta - efficiency[:, None, None] * self.alpha).reshape(len(efficiency), -1)
        chi_square = np.empty(len(efficiency))
        for step, (own, blur) in enumerate(zip(efficiency, self.blur(efficiency), strict=True)):
            noise = (
                np.einsum("ani,nij->anj", by_image, blur).reshape(differences.shape) @ differences.T
            )
            miss = differences @ rays[step]
            chi_square[step] = miss @ np.linalg.solve(noise + own**2 * model, miss)
        return chi_square


@dataclass(frozen=True)
class Source:
    """The source of some images, at a known redshift."""

    images: Images
    z: float | None

    @cached_property
    def efficiency(self) -> float:
        """The factor from the map to this source."""
        record = self.images.record
        if (efficiency := efficiency_at(record, self.z)) == 0 and record.distances:
            raise InputError(
                f"A source at z = {self.z} is not behind the lens at z = "
                f"{record.distances.z_lens:g}, so it is not lensed. Check its redshift."
            )
        return efficiency

    @cached_property
    def covariance(self) -> Floats:
        """Of its position, from the errors of the given images alone."""
        return np.asarray(np.linalg.inv(self._precisions.sum(axis=0)))

    @cached_property
    def beta(self) -> Floats:
        """Its x and y."""
        return self._mean(self.images.theta - self.efficiency * self.images.alpha)

    @cached_property
    def beta_changes(self) -> Floats:
        """(samples, 2): how each sample of the lens moves it."""
        return self._mean(-self.efficiency * _alpha_changes(self.images.record, self.images.theta))

    def delays(self, theta: Floats, first: int = 0) -> Floats:
        """Days from the arrival of image `first` to that of each."""
        return np.asarray(self._days()[0] * self._fermat(theta, first))

    def delay_errors(self, theta: Floats, first: int = 0) -> Floats:
        """The errors of `delays`, from the samples and from the source's own error."""
        record, (days, drawn_days) = self.images.record, self._days()
        psi, lever = changes_at(record, ("psi",), *theta.T)[0], theta - theta[first]
        changes = -self.efficiency * (psi - psi[:, [first]]) - self.beta_changes @ lever.T
        samples = np.reshape(drawn_days, (-1, 1)) * (self._fermat(theta, first) + changes)
        own = days**2 * np.einsum("ni,ij,nj->n", lever, self.covariance, lever)
        return np.asarray(np.sqrt(samples.var(axis=0, ddof=1) + own))

    @cached_property
    def _precisions(self) -> Floats:
        return np.asarray(np.linalg.inv(self.images.blur(self.efficiency)))

    def _mean(self, rays: Floats) -> Floats:
        return np.asarray(np.einsum("ij,njk,...nk->...i", self.covariance, self._precisions, rays))

    def _fermat(self, theta: Floats, first: int) -> Floats:
        psi = self.images.record.maps._potential(*theta.T)
        potential = np.sum((theta - self.beta) ** 2, axis=1) / 2 - self.efficiency * psi
        return np.asarray(potential - potential[first])

    def _days(self) -> tuple[float, Floats]:
        """Days for an arcsec² of Fermat's potential: the fit's, and the samples'.

        They follow a fitted H0 and a fitted external κ.
        """
        record = self.images.record
        distances = _distances(record, "Time delays need")
        if (z := distances.z_map if self.z is None else self.z) is None:
            raise InputError("Time delays need the source's redshift. Give z.")
        fitted = {name: p["value"] for name, p in record.summary.get("parameters", {}).items()}

        def days(p: Any) -> Any:
            scale = distances.h0 / p.get("h0", distances.h0) * (1 - p.get("external_kappa", 0.0))
            return scale * distances.days_per_arcsec2(z)

        return float(days(fitted)), days(record.tables.get("parameter_samples", {}))


def counter_images(source: Source) -> dict[str, NDArray[Any]]:
    """One row for each of the source's images in the field, the given ones first."""
    images, efficiency = source.images, source.efficiency
    record, given = images.record, images.theta @ np.array([1, 1j])
    places, mu = predict_images(record.maps, complex(*source.beta), efficiency)
    partner, extra = match_images(given, places)
    order = np.r_[partner[partner >= 0], extra[np.argsort(-abs(mu[extra]))]]
    theta = np.c_[places.real, places.imag][order]
    table: dict[str, NDArray[Any]] = {"x": theta[:, 0], "y": theta[:, 1]}
    if record.frame.center is not None:
        table["ra"], table["dec"] = record.frame.to_sky(*theta.T)
    table["given"] = np.arange(len(order)) < np.sum(partner >= 0)
    table["offset"] = np.r_[
        abs(given - np.append(places, 0)[partner])[partner >= 0], np.nan * extra
    ]
    table["magnification"] = mu[order]
    if sampled := has_lens_samples(record) and len(theta) > 0:
        table |= _errors(source, theta, table["given"])
    if record.distances and (source.z or record.distances.z_map) and len(theta):
        table["delay"] = source.delays(theta)
        if sampled:
            table["delay_error"] = source.delay_errors(theta)
    return table


def best_redshift(images: Images) -> BestRedshift:
    """From χ² of the differences between the images' rays, over a fine grid in D_ls/D_s."""
    record, count = images.record, len(images.theta)
    distances = _distances(record, "A source's redshift needs")
    ends = distances.efficiency([distances.z_lens + _LEAST_GAP, _HIGHEST_REDSHIFT])
    efficiency = np.linspace(ends[0], ends[1], _REDSHIFT_STEPS)
    chi_square = images.chi_square(efficiency)

    best = int(chi_square.argmin())
    probability = np.exp((chi_square[best] - chi_square) / 2)
    below = (np.cumsum(probability) - probability / 2) / probability.sum()
    z, low, high = distances.redshift([efficiency[best], *np.interp(ONE_SIGMA, below, efficiency)])
    miss = images.theta - efficiency[best] * images.alpha - Source(images, float(z)).beta
    offsets = np.linalg.solve(_mapping(record, images.theta, efficiency[best]), miss[..., None])
    rms = np.sqrt(np.sum(offsets**2) / count)
    numbers = map(float, (z, (high - low) / 2, low, high, chi_square[best]))
    return BestRedshift._make((*numbers, 2 * count - 3, float(rms)))


def _errors(source: Source, theta: Floats, given: NDArray[np.bool_]) -> dict[str, Floats]:
    """Each image's error ellipse, and the interval of its |μ| as it moves within that."""
    record, efficiency = source.images.record, source.efficiency
    inverse = np.linalg.inv(_mapping(record, theta, efficiency))
    moved = source.beta_changes[:, None] + efficiency * _alpha_changes(record, theta)
    shifts = np.einsum("nij,snj->sni", inverse, moved) * ~given[:, None]
    own = np.median(source.images.sigma) ** 2 * np.eye(2)
    # An image that is given stays where it is seen.
    noise = own + ~given[:, None, None] * (inverse @ source.covariance @ inverse)
    covariance = np.einsum("sni,snj->nij", shifts, shifts) / len(shifts) + noise
    variances, axes = np.linalg.eigh(covariance)

    white = np.random.default_rng(0).standard_normal(shifts.shape)
    wander = np.einsum("nij,snj->sni", np.linalg.cholesky(noise - 0.999 * own), white)
    lens = curvatures(record, *np.moveaxis(theta + shifts + wander, -1, 0))
    lens = np.where(np.isnan(lens), curvatures(record, *theta.T)[:, None], lens)
    mu = abs(magnification(lens + changes_at(record, CURVATURES, *theta.T), efficiency))
    low, high = np.quantile(mu, ONE_SIGMA, axis=0)
    return {
        "magnification_error": (high - low) / 2,
        "magnification_low": low,
        "magnification_high": high,
        "major": np.sqrt(variances[:, 1]),
        "minor": np.sqrt(variances[:, 0]),
        "angle": (np.degrees(np.arctan2(axes[:, 1, 1], axes[:, 0, 1])) + 90) % 180 - 90,
    }


def _mapping(record: Record, theta: Floats, efficiency: float | Floats) -> Floats:
    """(…, points, 2, 2): A = ∂β/∂θ for each efficiency."""
    kappa, gamma1, gamma2 = curvatures(record, *theta.T)
    hessian = np.array([[kappa + gamma1, gamma2], [gamma2, kappa - gamma1]]).transpose(2, 0, 1)
    return np.asarray(np.eye(2) - np.multiply.outer(efficiency, hessian))


def _alpha_changes(record: Record, theta: Floats) -> Floats:
    return np.moveaxis(changes_at(record, ALPHA, *theta.T), 0, -1)


def _usual_sigma(record: Record, x: Floats, y: Floats) -> Floats:
    """A fitted image keeps its own error. Any other gets their median."""
    table = table_of(record, "images")
    if table is None or not {"x", "y", "sigma"} <= table.keys() or not len(table["x"]):
        return np.array(_SIGMA)
    distance = np.hypot(x[:, None] - table["x"], y[:, None] - table["y"])
    own = table["sigma"][distance.argmin(axis=1)]
    return np.asarray(np.where(distance.min(axis=1) < own, own, np.median(table["sigma"])))


def _distances(record: Record, subject: str) -> Distances:
    if record.distances is None:
        raise InputError(f"{subject} the lens's redshift. Fit with --z-lens.")
    return record.distances
