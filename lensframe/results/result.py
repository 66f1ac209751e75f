"""What a reconstruction returns."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Complexes, Floats
from lensframe.errors import InputError
from lensframe.lens import critical, lens_equation
from lensframe.results.measure import apertures
from lensframe.results.measure.peaks import Peak, find_peaks, main_center
from lensframe.results.measure.pixels import Pixels, field_pixels, to_wcs
from lensframe.results.measure.positions import center_on_plane, radius_in_arcsec
from lensframe.results.measure.profiles import radial_profile
from lensframe.results.record import Record, Table, efficiency_at, kappa_error
from lensframe.results.storage import saving

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Record):
    """A finished mass map. It cannot be changed.

    Positions are arcsec on the tangent plane, x west and y north. `z` is a source redshift, and
    None stands for the plane to which the map refers. Properties and methods give images on the
    pixels of `wcs`, which are the points of `maps` unless that grid is uneven.
    """

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read all that `save` wrote, from a result.fits or its folder."""
        from lensframe.results.storage.fits_file import read_fits

        place = Path(path).expanduser()
        return cls(**read_fits(place / "result.fits" if place.is_dir() else place))

    def save(self, folder: str | PathLike[str], overwrite: bool = False) -> None:
        """Write result.fits, summary.json, map.png, config.toml, report.html and critical.reg."""
        saving.save(self, Path(folder).expanduser(), overwrite)

    @property
    def wcs(self) -> Any:
        """The astropy WCS of the images."""
        wcs = to_wcs(self._pixels.cards(self.frame))
        wcs.pixel_shape = self._pixels.xs.size, self._pixels.ys.size
        return wcs

    @property
    def kappa(self) -> Floats:
        """The convergence; NaN outside the field."""
        return self._pixels.resample(self.maps.kappa)

    @property
    def sigma(self) -> Floats | None:
        """The standard deviation of κ; None without samples."""
        error = kappa_error(self)
        return None if error is None else self._pixels.resample(error)

    @property
    def surface_density(self) -> Floats | None:
        """Σ in M☉/pc²; None without a lens redshift."""
        return None if self.distances is None else self.kappa * self.distances.critical_density

    def kappa_at(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """κ at the fit's full resolution; NaN outside the field."""
        return self.maps.at("kappa", x, y)

    def aperture_mass(self, center: Any, radius: Any) -> apertures.ApertureMass:
        """The projected mass in a circle. Warns if part of it lies outside the field.

        `center` is (x, y), a SkyCoord or 'RA,DEC'; `radius` is arcsec, a quantity or '200kpc'.
        """
        x, y = center_on_plane(self, center)
        mass = apertures.aperture_mass(self, x, y, radius_in_arcsec(self, radius))
        if warning := apertures.coverage_warning("The aperture", mass.covered):
            warnings.warn(warning, stacklevel=2)
        return mass

    def profile(self, center: Any = None) -> Table:
        """Columns of κ, mass and mean ellipticity in rings, by default around the highest peak."""
        x, y = main_center(self) if center is None else center_on_plane(self, center)
        return radial_profile(self, x, y)

    def peaks(self) -> list[Peak]:
        """The separate maxima of κ, highest first."""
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
        self, x: float, y: float, z: float | None = None
    ) -> tuple[Complexes, Floats]:
        """Positions x + iy and signed magnifications, for a source at x, y in the source plane."""
        if not np.isfinite(source := complex(x, y)):
            raise InputError(f"A source at {x}, {y} has no images. Give finite arcsec.")
        return lens_equation.predict_images(self.maps, source, efficiency_at(self, z))

    def plot(self, ax: "Axes | None" = None, quantity: str = "kappa") -> "Axes":
        """Draw onto plain axes (in arcsec), WCSAxes of any projection, or a new figure.

        Quantities: kappa, surface_density, sigma, significance, b_mode, gamma1, gamma2, psi.
        """
        from lensframe.results.plots.figures import plot

        return plot(self, ax, quantity)

    def __repr__(self) -> str:
        grid = f"{self.maps.xs.size} × {self.maps.ys.size} points"
        state = "converged" if self.converged else "NOT converged"
        return f"<Result: {grid}, {state}, warnings: {len(self.warnings)}>"

    def _repr_html_(self) -> str:
        from lensframe.results.plots.report import notebook_view

        return str(notebook_view(self))

    @cached_property
    def _pixels(self) -> Pixels:
        return field_pixels(self.maps)
