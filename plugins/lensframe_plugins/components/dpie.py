"""The halo of Lenstool: isothermal between a core and a cut (Elíasdóttir et al. 2007)."""

import math

from lensframe import Clumps, Parameter
from lensframe_plugins.components.closed_form import Values
from lensframe_plugins.components.halo import Positive, Width, lognormal
from lensframe_plugins.components.isothermal import Isothermal
from lensframe_plugins.components.scales import GRAVITY

_CUT_RANGE = (5.0, 1e4)


class DPIE(Isothermal):
    """A dual pseudo-isothermal ellipsoid. Its σ is √(3/2) times Lenstool's `v_disp`."""

    name = "dpie"

    class Config(Isothermal.Config):
        cut: Positive = 1000.0
        """The median of the prior on the cut radius, in kpc."""
        cut_sigma: Width = 0.5
        """The prior's width in ln cut."""

    config: Config

    def radial_parameters(self) -> dict[str, Parameter]:
        cut = lognormal(self.config.cut, self.config.cut_sigma, *_CUT_RANGE)
        return super().radial_parameters() | {"ln_cut": cut}

    def profiles(self, p: Values) -> Clumps:
        cut = math.exp(p["ln_cut"]) / self.scales.kpc_per_arcsec
        return Clumps("dpie", [*super().profiles(p).parameters[0], cut])

    def radial_derived(self, p: Values) -> dict[str, float]:
        return super().radial_derived(p) | self.scales.length("cut", math.exp(p["ln_cut"]))

    def mass_within(self, radius: float, p: Values) -> float:
        core, cut = math.exp(p["ln_core"]), math.exp(p["ln_cut"])
        if math.isclose(core, cut, rel_tol=1e-5):
            cut = core * (1 + 1e-5)  # equal radii give 0/0
        length = cut * math.atan(radius / cut) - core * math.atan(radius / core)
        return 2 * math.exp(2 * p["ln_dispersion"]) / GRAVITY * length * cut / (cut - core)
