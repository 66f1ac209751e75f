"""The cored isothermal ellipsoid, the usual cluster halo of strong lensing."""

import math

from lensframe import Clumps, Parameter
from lensframe_plugins.components.closed_form import Values
from lensframe_plugins.components.halo import Halo, Positive, Width, lognormal
from lensframe_plugins.components.scales import GRAVITY

# Km/s and kpc: from a galaxy to beyond any cluster.
_DISPERSION_RANGE = (50.0, 3000.0)
_CORE_RANGE = (0.5, 1000.0)
_R200_RANGE = (1.0, 1e5)


class Isothermal(Halo):
    """A cored isothermal ellipsoid: ρ = σ² / (2πG (r² + core²))."""

    class Config(Halo.Config):
        velocity_dispersion: Positive = 800.0
        """The median of the prior on σ, in km/s."""
        velocity_dispersion_sigma: Width = 0.4
        """The prior's width in ln σ."""
        core: Positive = 50.0
        """The median of the prior on the core radius, in kpc."""
        core_sigma: Width = 0.8
        """The prior's width in ln core."""

    config: Config

    def radial_parameters(self) -> dict[str, Parameter]:
        config = self.config
        return {
            "ln_dispersion": lognormal(
                config.velocity_dispersion, config.velocity_dispersion_sigma, *_DISPERSION_RANGE
            ),
            "ln_core": lognormal(config.core, config.core_sigma, *_CORE_RANGE),
        }

    def profiles(self, p: Values) -> Clumps:
        theta_e = self.scales.einstein_radius(math.exp(p["ln_dispersion"]))
        core = math.exp(p["ln_core"]) / self.scales.kpc_per_arcsec
        return Clumps("isothermal", [p["x"], p["y"], p["e1"], p["e2"], theta_e, core])

    def radial_derived(self, p: Values) -> dict[str, float]:
        return (
            (self._overdensity_mass(p) if self.scales.known else {})
            | self.scales.strength(math.exp(p["ln_dispersion"]))
            | self.scales.length("core", math.exp(p["ln_core"]))
        )

    def mass_within(self, radius: float, p: Values) -> float:
        """M☉ in a sphere of this many kpc, for the round profile."""
        core = math.exp(p["ln_core"])
        length = radius - core * math.atan(radius / core)
        return 2 * math.exp(2 * p["ln_dispersion"]) / GRAVITY * length

    def _overdensity_mass(self, p: Values) -> dict[str, float]:
        """M200c and its radius; 0 where even the centre is less dense than that."""
        from scipy.optimize import brentq

        density = 4 * math.pi / 3 * self.scales.density200

        def excess(ln_radius: float) -> float:
            return self.mass_within(math.exp(ln_radius), p) / math.exp(3 * ln_radius) - density

        low, high = map(math.log, _R200_RANGE)
        r200 = math.exp(brentq(excess, low, high)) if excess(low) > 0 else 0.0
        return {"m200": density * r200**3, "r200_kpc": r200}
