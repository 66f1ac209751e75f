"""A mass known by other means."""

import re
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator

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


def _with_unit(radius: object) -> str:
    found = re.fullmatch(r"(\d*\.?\d+)\.? *(kpc|Mpc|arcsec|arcmin)", str(radius).strip())
    if not (found and float(found[1])):
        raise ValueError(f"{radius!r} is not a radius with its unit, like 250kpc or 60arcsec.")
    return found[0]


def _in_solar_masses(mass: float) -> float:
    if mass < 1e6:
        raise ValueError(f"{mass:g} is too small for a lens. Give solar masses, like 2.1e14.")
    return mass


SolarMasses = Annotated[float, AfterValidator(_in_solar_masses)]


class Aperture(LikelihoodTerm):
    """The projected mass in a circle, as from X-rays or dynamics. It fixes the mass sheet."""

    class Config(Options):
        center: str
        """RA,DEC of the circle, or x,y for a catalogue in x and y."""
        radius: Annotated[str, BeforeValidator(_with_unit)]
        """With its unit, like 250kpc, 0.5Mpc, 60arcsec or 1arcmin."""
        mass: SolarMasses
        """In M☉, like 2.1e14, and for the run's H0: that in the cylinder, not in the sphere."""
        error: SolarMasses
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

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> Self:
        mass = rng.normal(self._mass_per_kappa * lens["mean_kappa"][0], self.config.error)
        return self.replace(config=self.config.model_copy(update={"mass": mass}))

    def report(self, lens: Lensing, maps: Maps) -> Report:
        return Report({"fitted_mass": float(self._mass_per_kappa * lens["mean_kappa"][0])})
