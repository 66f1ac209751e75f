"""Between a lens's physical units and its angles."""

import math
from dataclasses import dataclass
from typing import Self

from lensframe import Context

GRAVITY = 4.300917e-6
"""Newton's constant in kpc (km/s)² / M☉."""


@dataclass(frozen=True)
class Scales:
    """Plain numbers, so that converting a sample costs nothing.

    The defaults are a lens at z = 0.3 with sources at z = 1. Without a lens redshift they turn the
    priors into angles, and only angles are reported.
    """

    known: bool = False
    z: float = 0.3
    h0: float = 70.0
    omega_m: float = 0.3
    kpc_per_arcsec: float = 4.454
    mass_per_arcsec2: float = 5.624e10
    """M☉ in a square arcsecond of κ = 1."""

    @classmethod
    def of(cls, context: Context) -> Self:
        """The scales of this run's lens."""
        if (d := context.distances) is None:
            return cls()
        return cls(True, d.z_lens, d.h0, d.omega_m, d.kpc_per_arcsec, d.mass_per_arcsec2)

    @property
    def density200(self) -> float:
        """200 times the critical density of the universe at the lens, in M☉/kpc³."""
        hubble2 = (self.h0 / 1e3) ** 2 * (self.omega_m * (1 + self.z) ** 3 + 1 - self.omega_m)
        return 200 * 3 * hubble2 / (8 * math.pi * GRAVITY)

    def r200(self, m200: float) -> float:
        """Kpc, from M200c in M☉."""
        return math.cbrt(3 * m200 / (4 * math.pi * self.density200))

    def einstein_radius(self, dispersion: float) -> float:
        """Arcsec, of a singular isothermal sphere with this velocity dispersion in km/s."""
        return dispersion**2 * self.kpc_per_arcsec / (GRAVITY * self.mass_per_arcsec2)

    def length(self, name: str, kpc: float) -> dict[str, float]:
        """A length to report: in arcsec, and in kpc where the redshift is known."""
        found = {f"{name}_kpc": kpc} if self.known else {}
        return found | {f"{name}_arcsec": kpc / self.kpc_per_arcsec}

    def strength(self, dispersion: float) -> dict[str, float]:
        """An isothermal strength to report: in km/s, or as an angle without a redshift."""
        if self.known:
            return {"velocity_dispersion": dispersion}
        return {"theta_e_arcsec": self.einstein_radius(dispersion)}
