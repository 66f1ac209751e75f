"""Distances in a flat ΛCDM universe, and the plane to which a map's κ refers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Floats
from lensframe.errors import InputError

HIGHEST_REDSHIFT = 1100.0


@dataclass(frozen=True)
class Distances:
    """The geometry of a lens at a known redshift.

    κ of a map refers to sources at `z_map`, or to D_ls/D_s = 1 where that is None.
    """

    z_lens: float
    z_map: float | None = None
    h0: float = 70.0
    omega_m: float = 0.3

    def efficiency(self, z: ArrayLike) -> Floats:
        """The factor from the map's κ, γ and α to those for sources at z; 0 in the foreground."""
        return self._distance_ratio(z) / self._map_ratio

    def redshift(self, efficiency: ArrayLike) -> Floats:
        """The inverse of `efficiency` behind the lens."""
        log_scale, ratio = self._ratio_table
        wanted = np.asarray(efficiency, float) * self._map_ratio
        return np.asarray(np.expm1(np.interp(wanted, ratio, log_scale)))

    @cached_property
    def kpc_per_arcsec(self) -> float:
        """The proper length in the lens plane."""
        return float(self._cosmology.kpc_proper_per_arcmin(self.z_lens).value) / 60

    @cached_property
    def critical_density(self) -> float:
        """Σ in M☉/pc² where the map has κ = 1."""
        from astropy.constants import G, c

        distance = self._cosmology.angular_diameter_distance(self.z_lens)
        density = c**2 / (4 * np.pi * G * distance * self._map_ratio)
        return float(density.to_value("solMass / pc2"))

    @property
    def mass_per_arcsec2(self) -> float:
        """M☉ in a square arcsecond of κ = 1."""
        return self.critical_density * (1e3 * self.kpc_per_arcsec) ** 2

    @cached_property
    def _cosmology(self) -> Any:
        from astropy.cosmology import FlatLambdaCDM

        return FlatLambdaCDM(H0=self.h0, Om0=self.omega_m)

    @cached_property
    def _ratio_table(self) -> tuple[Floats, Floats]:
        """ln(1 + z) and D_ls/D_s, tabulated because catalogues bring a million redshifts."""
        start, end = np.log1p(self.z_lens), np.log1p(HIGHEST_REDSHIFT)
        log_scale = start + (end - start) * np.linspace(0, 1, 4000) ** 3
        comoving = self._cosmology.comoving_distance(np.expm1(log_scale)).value
        return log_scale, 1 - comoving[0] / comoving

    def _distance_ratio(self, z: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.log1p(np.maximum(z, 0.0)), *self._ratio_table))

    @cached_property
    def _map_ratio(self) -> float:
        if self.z_map is None:
            return 1.0
        if self.z_map <= self.z_lens:
            raise InputError(f"z_map = {self.z_map} must lie behind z_lens = {self.z_lens}.")
        return float(self._distance_ratio(self.z_map))
