"""Strong lensing: the images of one source map back to one place."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from pydantic import Field

from lensframe import (
    Arcsec,
    Catalog,
    CatalogOptions,
    Context,
    InputError,
    Lensing,
    LikelihoodTerm,
    Maps,
    Options,
    Parameter,
    Report,
)
from lensframe.arrays import Complexes, Floats
from lensframe_plugins.terms.image_report import describe_images

# These are set by hand.
_FIRST_TOLERANCE = 0.1
"""In the source plane, as a fraction of the images' extent."""
_TIGHTENING = 2.5
"""The factor by which the tolerance, and then the softening, falls from one fit to the next."""
_GUESSED_REDSHIFT = 2.5
"""The start of an unknown redshift, and the centre of its wide prior."""
_SIMPLEST_LENS = 8
"""Parameters: a centre, an ellipticity, a mass and a concentration, and two for the shear."""
_ONE_PLANE = 0.02
"""Efficiencies that differ by less move an image about as far as its error."""


class Images(LikelihoodTerm):
    """Positions of multiple images, with a fitted source for each system."""

    class Config(Options):
        catalog: CatalogOptions
        """The images: a Lenstool file, an x y z list with blank lines, or a table."""
        sigma: Arcsec = 0.1
        """The positional error along each axis in arcsec, for images without their own.
        Beside halos or other components the default is 0.2."""
        z_low: float | None = Field(None, gt=0)
        """The lowest redshift for a system that has none. Default: z_lens + 0.2."""
        z_high: float = Field(12.0, gt=0, le=30)
        """The highest redshift for such a system."""
        softening: float = Field(0.03, gt=0, le=1)
        """The floor on an image's stretch 1/μ along either axis, relative to their rms."""

    config: Config
    quantities = ("alpha1", "alpha2", "kappa", "gamma1", "gamma2")
    needs_fine_grid = True
    must_fit = True
    # Mass along the line of sight moves real images by more than 0.1 arcsec. On MACS J0416, halos
    # and members predicted unseen images better with this error than with a smaller one.
    defaults_with_components = MappingProxyType({"sigma": 0.2})

    @property
    def fixes_sheet(self) -> bool:
        """Sources on one plane leave the degeneracy exact."""
        return self._planes > 1

    def setup(self, context: Context) -> None:
        """Read the images, and declare each system's source position and efficiency."""
        self._catalog = catalog = context.images(self.config.catalog)
        _require_in_field(catalog, context)
        self.x, self.y = catalog.x, catalog.y
        _, first, self.groups = np.unique(catalog["system"], return_index=True, return_inverse=True)
        self._systems = catalog["system"][first]
        sigma = catalog.get("sigma")
        self._sigma = np.full(len(catalog), self.config.sigma) if sigma is None else sigma
        self._distances = context.distances
        origin = np.zeros(len(first))
        self.parameters = {
            "source_x": Parameter(origin, index=self.groups),
            "source_y": Parameter(origin, index=self.groups),
            "efficiency": self._efficiencies(context, catalog["z"][first], self._systems),
        }
        if context.has_components and context.galaxy_bounds is None:
            self._warn_of_priors(context)
        # While this is set, residuals count in the source plane, where the fit is linear.
        self._tolerance: float | None = _FIRST_TOLERANCE * max(np.ptp(self.x), np.ptp(self.y))
        self._softening = 1.0
        self._shift: complex | Complexes = 0j  # the noise of resimulated data

    def nll(self, lens: Lensing) -> Floats:
        """½ dᵀC⁻¹d for each image's offset d from its source, in arcsec in the source plane."""
        offset, (c11, c12, c22) = self._offset(lens), self._covariance(lens)
        a, b = offset.real, offset.imag
        return (c22 * a**2 - 2 * c12 * a * b + c11 * b**2) / (c11 * c22 - c12**2) / 2

    def derivatives(self, lens: Lensing) -> tuple[Floats, Floats]:
        """Gauss-Newton in the residual C^(−½) d, of which only the length matters."""
        efficiency, offset = lens["efficiency"], self._offset(lens)
        c11, c12, c22 = self._covariance(lens)
        precision = np.array([[c22, -c12], [-c12, c11]]) / (c11 * c22 - c12**2)
        weighted = np.einsum("ijn,jn->in", precision, [offset.real, offset.imag])
        slope = np.zeros((2, 8, len(offset)))
        slope[0, 0] = slope[1, 1] = -efficiency
        slope[0, 5] = slope[1, 6] = -1
        slope[:, 7] = -lens["alpha1"], -lens["alpha2"]
        if self._tolerance is None:
            # d ln C shifts the residual as a change of the offset by −½ dC C⁻¹ d would.
            focus, shear = 1 - efficiency * lens.kappa, efficiency * lens.gamma
            u, even = weighted[0] + 1j * weighted[1], 1 + self._softening**2
            shifts = self._sigma**2 * np.array(
                [
                    even * focus * u - shear * u.conj(),
                    focus * u.conj() - even * shear.real * u,
                    1j * focus * u.conj() - even * shear.imag * u,
                ]
            )
            parts = np.array([shifts.real, shifts.imag])
            slope[:, 2:5] = efficiency * parts
            slope[:, 7] += np.einsum("ivn,vn->in", parts, [lens[q] for q in self.quantities[2:]])
        gradient = np.einsum("in,ivn->vn", weighted, slope)
        return gradient, np.einsum("ivn,ijn,jwn->vwn", slope, precision, slope)

    def tightened(self, lens: Lensing) -> Self | None:
        """Lower the source-plane tolerance until it is gone, and then the softening."""
        if self._tolerance is not None:
            tolerance = self._tolerance / _TIGHTENING
            return self.replace(_tolerance=tolerance if tolerance > self._sigma.min() / 2 else None)
        if self._softening == self.config.softening:
            return None
        return self.replace(_softening=max(self._softening / _TIGHTENING, self.config.softening))

    def goodness_of_fit(self, lens: Lensing) -> float:
        """χ² per constraint: two for each image, less two for each source."""
        return float(self.nll(lens).sum()) / (len(self.x) - len(self._systems))

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> Self:
        """The term with offsets drawn afresh around this lens's predictions."""
        c11, c12, c22 = self._covariance(lens)
        a, b = rng.standard_normal((2, len(c11)))
        noise = np.sqrt(c11) * a + 1j * (c12 * a + np.sqrt(c11 * c22 - c12**2) * b) / np.sqrt(c11)
        return self.replace(_shift=self._shift - self._offset(lens) + noise)

    def derived(self, p: Mapping[str, Any]) -> dict[str, float]:
        """The redshift of each system that has none, as `z_SYSTEM`.

        The sources' positions are left out: they move with the arbitrary tilt of ψ.
        """
        if self._distances is None:
            return {}
        bounds = self.parameters["efficiency"]
        unknown = np.less(bounds.low, bounds.high)
        z = self._distances.redshift(np.clip(p["efficiency"], bounds.low, bounds.high)[unknown])
        return {f"z_{name}": float(at) for name, at in zip(self._systems[unknown], z, strict=True)}

    def report(self, lens: Lensing, maps: Maps) -> Report:
        """The observed images beside the predicted ones, and the images that nobody has seen."""
        bounds = self.parameters["efficiency"]
        low, high = (np.asarray(bound)[bounds.index] for bound in (bounds.low, bounds.high))
        efficiency, z = lens["efficiency"], self._catalog["z"]
        if self._distances is not None:
            z = np.where(low < high, self._distances.redshift(efficiency), z)
        columns: dict[str, Any] = {
            role: self._catalog[role] for role in ("system", "image", "x", "y")
        }
        columns |= {"z": z, "z_fitted": low < high, "sigma": self._sigma}
        columns |= {name: lens[name] for name in ("source_x", "source_y")}
        at_bound = (low < high) & ((efficiency <= low) | (efficiency >= high))
        return describe_images(columns, efficiency, at_bound, maps)

    def _offset(self, lens: Lensing) -> Complexes:
        """From the source to where each image maps back."""
        source = lens["source_x"] + 1j * lens["source_y"]
        return self.x + 1j * self.y - lens["efficiency"] * lens.alpha - source + self._shift

    def _covariance(self, lens: Lensing) -> tuple[Floats, Floats, Floats]:
        """σ²AAᵀ: an image's error circle as the source plane sees it. It shrinks with the
        offsets when the lens focuses harder, so the fit gains nothing by that."""
        if self._tolerance is not None:
            variance = self._sigma**2 + self._tolerance**2
            return variance, 0 * variance, variance
        focus, shear = 1 - lens["efficiency"] * lens.kappa, lens["efficiency"] * lens.gamma
        even = self._sigma**2 * (1 + self._softening**2) * (focus**2 + abs(shear) ** 2)
        odd = -2 * self._sigma**2 * focus * shear
        return even + odd.real, odd.imag, even - odd.real

    def _warn_of_priors(self, context: Context) -> None:
        """Where images alone leave a model of halos to its priors, its errors do not hold."""
        bounds, name = self.parameters["efficiency"], self._catalog.name
        known = np.asarray(bounds.start)[np.equal(bounds.low, bounds.high)]
        constraints = 2 * len(self.x) - 3 * len(self._systems) + len(known)
        if constraints <= _SIMPLEST_LENS:
            context.warn(
                f"{name} gives {constraints} constraints, and one halo with an external shear has "
                f"{_SIMPLEST_LENS} parameters. Many lenses fit such images, and the errors "
                "describe only one of them. Add systems, or place the halo with --halo."
            )
        if np.ptp(known) < _ONE_PLANE * known.max():
            context.warn(
                f"{name} has known sources on one plane only, so the halos' profile sets the mass "
                "sheet. Magnifications and fitted redshifts can then be off by several times their "
                "errors. A second, different redshift would measure the sheet."
            )

    def _efficiencies(self, context: Context, z: Floats, systems: Any) -> Parameter:
        known, distances = ~np.isnan(z), context.distances
        self._planes = len(set(z[known]))
        if distances is None:
            if self._planes > 1 or (self._planes and not known.all()):
                raise InputError(
                    f"{self._catalog.name}: the systems lie at different redshifts, so the fit "
                    "needs the cluster's. Give --z-lens."
                )
            ones = context.efficiency(z)
            return Parameter(ones, ones, ones, index=self.groups)
        if np.any(ahead := z <= distances.z_lens):
            raise InputError(
                f"{self._catalog.name}: system {systems[ahead][0]} at z = {z[ahead][0]:g} is not "
                f"behind the lens at z = {distances.z_lens:g}. Correct it, or write 0 for unknown."
            )
        lowest, highest = self.config.z_low or distances.z_lens + 0.2, self.config.z_high
        if not distances.z_lens < lowest < highest:
            raise InputError("terms.images: z_lens < z_low < z_high must hold.")
        if not known.any():
            raise InputError(
                f"{self._catalog.name}: no system has a redshift, so the masses would have no "
                "scale. Give one system a redshift, or leave out --z-lens to fit a single plane."
            )
        guess = np.clip(_GUESSED_REDSHIFT, lowest, highest)
        low, high = (distances.efficiency(np.where(known, z, end)) for end in (lowest, highest))
        start = context.efficiency(np.where(known, z, guess))
        # A wide prior keeps a redshift that the images leave open from drifting to a bound.
        width = float(distances.efficiency(highest) - distances.efficiency(lowest))
        return Parameter(start, low, high, sigma=width, index=self.groups)


def _require_in_field(images: Catalog, context: Context) -> None:
    if (bounds := context.galaxy_bounds) is None:
        return
    left, right, bottom, top = bounds
    outside = (images.x < left) | (images.x > right) | (images.y < bottom) | (images.y > top)
    if outside.any():
        at = np.argmax(outside)
        raise InputError(
            f"{images.name}: image {images['image'][at]} of system {images['system'][at]} "
            f"(row {images.rows[at]}) lies at x = {images.x[at]:.1f}, y = {images.y[at]:.1f} "
            f"arcsec, outside the galaxies' field (x {left:.0f} to {right:.0f}, y {bottom:.0f} to "
            f"{top:.0f}). Check its position and units, or remove it."
        )
