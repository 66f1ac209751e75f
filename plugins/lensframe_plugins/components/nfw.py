"""The halo of cold dark matter (Navarro, Frenk & White 1997)."""

import math

from lensframe import Clumps, Parameter
from lensframe_plugins.components.closed_form import Values
from lensframe_plugins.components.halo import Halo, Positive, Width, gaussian, lognormal

# M☉: from a large galaxy to several times the most massive cluster known.
_MASS_RANGE = (1e12, 2e16)
# In ln c about the relation: a factor of 7 either way.
_MOST_OFFSET = 2.0


class NFW(Halo):
    """An NFW halo with elliptical contours of κ, in M200c and concentration."""

    name = "nfw"

    class Config(Halo.Config):
        m200: Positive = 3e14
        """The median of the prior on M200c, in solar masses."""
        m200_sigma: Width = 1.2
        """The prior's width in ln M200c."""
        concentration: Positive | None = None
        """The median of the prior on c200. By default that of Dutton & Macciò (2014)."""
        concentration_sigma: Width = 0.3
        """The prior's width in ln c200."""

    config: Config

    def radial_parameters(self) -> dict[str, Parameter]:
        config = self.config
        return {
            "ln_m200": lognormal(config.m200, config.m200_sigma, *_MASS_RANGE),
            "ln_c_offset": gaussian(0.0, config.concentration_sigma, -_MOST_OFFSET, _MOST_OFFSET),
        }

    def profiles(self, p: Values) -> Clumps:
        m200, c = self._mass_and_concentration(p)
        r_s = self.scales.r200(m200) / c / self.scales.kpc_per_arcsec
        growth = math.log1p(c) - c / (1 + c)
        kappa_s = m200 / (4 * math.pi * r_s**2 * growth * self.scales.mass_per_arcsec2)
        return Clumps("nfw", [p["x"], p["y"], p["e1"], p["e2"], kappa_s, r_s])

    def radial_derived(self, p: Values) -> dict[str, float]:
        m200, c = self._mass_and_concentration(p)
        r200 = self.scales.r200(m200)
        if self.scales.known:
            found = {"m200": m200, "concentration": c, "r200_kpc": r200}
        else:
            found = {"kappa_s": float(self.profiles(p)["kappa_s"][0])}
        return found | self.scales.length("scale_radius", r200 / c)

    def _mass_and_concentration(self, p: Values) -> tuple[float, float]:
        m200 = math.exp(p["ln_m200"])
        median = self.config.concentration or self._usual_concentration(m200)
        return m200, median * math.exp(p["ln_c_offset"])

    def _usual_concentration(self, m200: float) -> float:
        """Dutton & Macciò (2014), eqs. 7, 10 and 11."""
        z, h = self.scales.z, self.scales.h0 / 100
        level = 0.520 + (0.905 - 0.520) * math.exp(-0.617 * z**1.21)
        return math.pow(10, level + (-0.101 + 0.026 * z) * math.log10(m200 * h / 1e12))
