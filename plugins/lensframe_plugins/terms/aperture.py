"""A mass known by other means."""

import numpy as np
from pydantic import Field

from lensframe import (
    Context,
    Functional,
    InputError,
    Lensing,
    LikelihoodTerm,
    Maps,
    Options,
    Report,
)
from lensframe.arrays import Floats


class Aperture(LikelihoodTerm):
    """The projected mass in a circle, as from X-rays or dynamics. It fixes the mass sheet."""

    class Config(Options):
        center: str
        """RA,DEC of the circle, or x,y for a catalogue in x and y."""
        radius: str = Field(pattern=r"^ *[0-9.]*[1-9][0-9.]* *(kpc|Mpc|arcsec|arcmin) *$")
        """With its unit, like 250kpc, 0.5Mpc, 60arcsec or 1arcmin."""
        mass: float = Field(gt=1e8)
        """In M☉, like 2.1e14, and for the run's H0: that in the cylinder, not in the sphere."""
        error: float = Field(gt=1e6)
        """Its standard deviation in M☉."""

    config: Config
    quantities = ()
    fixes_sheet = True

    def setup(self, context: Context) -> None:
        from astropy.units import Quantity

        if (distances := context.distances) is None:
            raise InputError(f"Term '{self.name}' needs --z-lens to turn a mass into κ.")
        size = Quantity(self.config.radius)
        is_length = size.unit.is_equivalent("kpc")
        radius = (
            size.to_value("kpc") / distances.kpc_per_arcsec
            if is_length
            else size.to_value("arcsec")
        )
        x, y = context.place(self.config.center)
        left, right, bottom, top = context.galaxy_bounds or (-np.inf, np.inf, -np.inf, np.inf)
        if radius > min(x - left, right - x, y - bottom, top - y):
            raise InputError(
                f"Term '{self.name}': its circle of {radius:.0f} arcsec around x = {x:.0f}, "
                f"y = {y:.0f} reaches beyond the galaxies. Check `center`, or give a smaller one."
            )
        self.x, self.y = np.array([[x], [y]])
        self.functionals = {"mean_kappa": Functional.mean_kappa(x, y, radius)}
        self._mass_per_kappa = np.pi * radius**2 * distances.mass_per_arcsec2

    def nll(self, lens: Lensing) -> Floats:
        mass = self._mass_per_kappa * lens["mean_kappa"]
        return np.asarray(((mass - self.config.mass) / self.config.error) ** 2 / 2)

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> "Aperture":
        mass = rng.normal(self._mass_per_kappa * lens["mean_kappa"][0], self.config.error)
        return self.replace(config=self.config.model_copy(update={"mass": mass}))

    def report(self, lens: Lensing, maps: Maps) -> Report:
        return Report({"fitted_mass": float(self._mass_per_kappa * lens["mean_kappa"][0])})
