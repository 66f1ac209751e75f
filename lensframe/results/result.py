"""What a reconstruction returns."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arguments import in_unit, one_number
from lensframe.arrays import Complexes, Floats
from lensframe.errors import InputError
from lensframe.files import expanded
from lensframe.lens import critical, lens_equation
from lensframe.results.measure import apertures, points, predictions
from lensframe.results.measure.peaks import Peak, find_peaks, main_center
from lensframe.results.measure.pixels import Pixels, record_pixels, to_wcs
from lensframe.results.measure.positions import (
    center_on_plane,
    points_on_plane,
    radius_in_arcsec,
    ring_edges,
)
from lensframe.results.measure.profiles import RINGS, radial_profile
from lensframe.results.record import Record, Table, efficiency_at, kappa_error
from lensframe.results.storage import saving

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Record):
    """A finished mass map. It cannot be changed.

    Positions are arcsec on the tangent plane, x west and y north. Angles with a unit are converted,
    and a SkyCoord can stand for x and y. `z` is a source redshift, and None stands for the plane
    to which the map refers. Images lie on the pixels of `wcs`, which are the points of `maps`
    unless that grid is uneven or the lens has components.
    """

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read all that `save` wrote, from a result.fits or its folder."""
        from lensframe.results.storage.fits_file import read_fits

        place = expanded(path)
        return cls(**read_fits(place / "result.fits" if place.is_dir() else place, cls))

    def save(
        self,
        folder: str | PathLike[str],
        overwrite: bool = False,
        *,
        report: bool = True,
        overlay: str | PathLike[str] | None = None,
    ) -> None:
        """Write result.fits, summary.json and config.toml, and with `report` all the rest.

        `overlay` is a FITS image of the sky on which to draw the mass contours.
        """
        saving.save(self, expanded(folder), overwrite, report=report, overlay=overlay)

    def export(
        self,
        folder: str | PathLike[str],
        overwrite: bool = False,
        *,
        name: str = "lensframe",
        center: Any = None,
        size: Any = None,
        pixel: Any = None,
    ) -> list[Path]:
        """Write κ, γ, ψ, α and μ as the Frontier Fields models do, and return the files' paths.

        The maps refer to D_ls/D_s = 1. By default they have the finest pixels of result.fits.
        `center` is given as for `aperture_mass`, and the side `size` and `pixel` like its radius.
        """
        from lensframe.results.storage import frontier

        pixels = frontier.export_pixels(self, center, size, pixel)
        return frontier.export(self, expanded(folder), name, pixels, overwrite)

    @property
    def wcs(self) -> Any:
        """The astropy WCS of the images."""
        wcs = to_wcs(self._pixels.cards(self.frame))
        wcs.pixel_shape = self._pixels.xs.size, self._pixels.ys.size
        return wcs

    @property
    def kappa(self) -> Floats:
        """The convergence; NaN outside the field. With components, the mean over each pixel."""
        return self._pixels.image("kappa")

    @property
    def sigma(self) -> Floats | None:
        """The standard deviation of κ; None without samples."""
        error = kappa_error(self)
        return None if error is None else self._pixels.resample(error)

    @property
    def surface_density(self) -> Floats | None:
        """Σ in M☉/pc²; None without a lens redshift."""
        return None if self.distances is None else self.kappa * self.distances.critical_density

    @property
    def parameter_samples(self) -> Table:
        """A column for each of `summary["parameters"]`, whose rows go with those of `samples`."""
        return self.tables.get("parameter_samples", {})

    def kappa_at(self, x: Any, y: ArrayLike | None = None) -> Floats:
        """κ at the fit's full resolution; NaN outside the field."""
        return self.maps.at("kappa", *points_on_plane(self, x, y))

    @overload
    def deflection_at(self, x: Any, y: Any = ..., z: Any = ...) -> Complexes: ...
    @overload
    def deflection_at(
        self, x: Any, y: Any = ..., z: Any = ..., *, errors: Literal[True]
    ) -> tuple[Complexes, Complexes]: ...
    def deflection_at(self, x: Any, y: Any = None, z: Any = None, *, errors: bool = False) -> Any:
        """α₁ + iα₂ of the whole lens in arcsec; NaN outside the field. `z` may be one a point.

        Only differences of α are physical. So `errors`, which adds σ(α₁) + iσ(α₂), refers α to its
        mean at the fitted multiple images, or else to its value at the main peak.
        """
        x, y, efficiency = points.sources_at(self, x, y, z)
        alpha = efficiency * self.maps.deflection(x, y)
        return (alpha, efficiency * points.deflection_error(self, x, y)) if errors else alpha

    @overload
    def magnification_at(self, x: Any, y: Any = ..., z: Any = ...) -> Floats: ...
    @overload
    def magnification_at(
        self, x: Any, y: Any = ..., z: Any = ..., *, errors: Literal[True]
    ) -> tuple[Floats, Floats]: ...
    def magnification_at(
        self, x: Any, y: Any = None, z: Any = None, *, errors: bool = False
    ) -> Any:
        """The signed μ of the whole lens; NaN outside the field. `z` may be one a point.

        `errors` adds half the width of the interval that holds |μ| in 68% of the samples.
        """
        x, y, efficiency = points.sources_at(self, x, y, z)
        mu = points.magnification(points.curvatures(self, x, y), efficiency)
        if not errors:
            return mu
        low, high = points.magnification_interval(self, x, y, efficiency)
        return mu, (high - low) / 2

    @overload
    def time_delays(self, x: Any, y: Any = ..., z: Any = ..., *, sigma: Any = ...) -> Floats: ...
    @overload
    def time_delays(
        self, x: Any, y: Any = ..., z: Any = ..., *, sigma: Any = ..., errors: Literal[True]
    ) -> tuple[Floats, Floats]: ...
    def time_delays(
        self, x: Any, y: Any = None, z: Any = None, *, sigma: Any = None, errors: bool = False
    ) -> Any:
        """Days by which each of these images of one source follows the first of them.

        They are for the fitted H0, if there is one. `errors` adds their errors, from the samples
        and from the images' positional error `sigma`, by default that of the fitted images.
        """
        source = predictions.Source(predictions.Images.given(self, x, y, sigma, 2), _redshift(z))
        delays = source.delays(source.images.theta)
        return (delays, source.delay_errors(source.images.theta)) if errors else delays

    def counter_images(self, x: Any, y: Any = None, z: Any = None, *, sigma: Any = None) -> Table:
        """All images of the source that is seen at these one or more positions, a row for each.

        The columns give positions, magnifications, delays and error ellipses. `sigma` is the
        positional error of an image, by default that of the fitted images.
        """
        images = predictions.Images.given(self, x, y, sigma, 1)
        return predictions.counter_images(predictions.Source(images, _redshift(z)))

    def best_redshift(
        self, x: Any, y: Any = None, *, sigma: Any = None
    ) -> predictions.BestRedshift:
        """The redshift at which these positions are most nearly images of one source."""
        return predictions.best_redshift(predictions.Images.given(self, x, y, sigma, 2))

    def aperture_mass(self, center: Any, radius: Any) -> apertures.ApertureMass:
        """The projected mass in a circle. Warns if part of it lies outside the field.

        `center` is (x, y), a peak, a halo of the summary, a SkyCoord or 'RA,DEC'. `radius` is
        arcsec, a quantity or text such as '200kpc'.
        """
        x, y = center_on_plane(self, center)
        mass = apertures.aperture_mass(self, x, y, radius_in_arcsec(self, radius))
        if warning := apertures.coverage_warning("The aperture", mass.covered):
            warnings.warn(warning, stacklevel=2)
        return mass

    def profile(self, center: Any = None, bins: Any = RINGS) -> Table:
        """Columns of κ, mass and mean ellipticity in rings, by default around the highest peak.

        `bins` is the number of rings, or their edges: arcsec, angles or proper lengths.
        """
        x, y = main_center(self) if center is None else center_on_plane(self, center)
        return radial_profile(self, x, y, ring_edges(self, bins))

    def peaks(self) -> list[Peak]:
        """The separate maxima of κ, highest first. Member galaxies are none."""
        return find_peaks(self)

    def critical_curves(self, z: float | None = None) -> list[critical.Curve]:
        """Tangential curves first, the largest first."""
        return critical.critical_curves(self.maps, efficiency_at(self, z))

    def caustics(self, z: float | None = None) -> list[critical.Curve]:
        """The critical curves traced to the source plane."""
        return critical.caustics(self.maps, efficiency_at(self, z))

    def einstein_radius(self, z: float | None = None) -> float:
        """√(area / π) of the main critical curve in arcsec: 0 if none, NaN if the edge cuts it."""
        return critical.einstein_radius(self.maps, efficiency_at(self, z))

    def magnification(self, z: float | None = None) -> Floats:
        """The signed μ."""
        return self._pixels.magnification(efficiency_at(self, z))

    def deflection(self, z: float | None = None) -> Complexes:
        """α₁ + iα₂ in arcsec."""
        return self._pixels.deflection(efficiency_at(self, z))

    def predict_images(
        self, x: Any, y: Any = None, z: float | None = None
    ) -> tuple[Complexes, Floats]:
        """Positions x + iy and signed magnifications, for a source at x, y in the source plane."""
        x, y = (one_number(v, "arcsec", "A source's position") for v in points_on_plane(self, x, y))
        if not np.isfinite(source := complex(x, y)):
            raise InputError(f"A source at {x}, {y} has no images. Give finite arcsec.")
        return lens_equation.predict_images(self.maps, source, efficiency_at(self, z))

    def plot(
        self,
        ax: "Axes | None" = None,
        quantity: str = "kappa",
        *,
        z: float | None = None,
        cmap: str | None = None,
        image: bool = True,
        contours: str | None = "auto",
        levels: Sequence[float] | None = None,
        color: str | None = None,
        marks: bool = True,
    ) -> "Axes":
        """Draw onto plain axes (in arcsec), WCSAxes of any projection, or a new figure.

        Quantities: kappa, surface_density, magnification, sigma, significance, b_mode, gamma1,
        gamma2, psi. `image=False` draws contours only. `contours` names the quantity to contour
        (auto: the S/N over a mass map), and `levels` and `color` style them. `marks=False` leaves
        out peaks, critical curves and images.
        """
        from lensframe.results.plots.figures import plot

        if levels is not None:
            unit = {"surface_density": "solMass/pc2", "psi": "arcsec2"}.get
            levels = in_unit(levels, unit(contours or "", unit(quantity, "")), "levels").tolist()
        return plot(
            self,
            ax,
            quantity,
            z=_redshift(z),
            cmap=cmap,
            image=image,
            contours=contours,
            levels=levels,
            color=color,
            marks=marks,
        )

    def __repr__(self) -> str:
        grid = f"{self.maps.xs.size} × {self.maps.ys.size} points"
        state = "converged" if self.converged else "NOT converged"
        return f"<Result: {grid}, {state}, warnings: {len(self.warnings)}>"

    def _repr_html_(self) -> str:
        from lensframe.results.plots.report import notebook_view

        return str(notebook_view(self))

    @property
    def _pixels(self) -> Pixels:
        return record_pixels(self)


def _redshift(z: Any) -> float | None:
    return None if z is None else one_number(z, "", "z")
