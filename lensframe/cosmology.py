"""Distances in a flat ΛCDM universe, and the plane to which a map's κ refers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.frame import ARCSEC_PER_RADIAN

HIGHEST_REDSHIFT = 1100.0
_LIGHT_SPEED = 299_792.458  # km/s
_KM_PER_MPC = 1e6 * 149_597_870.7 * ARCSEC_PER_RADIAN  # the IAU's astronomical unit
_GRAVITY = 1.327_124_4e11 / (_KM_PER_MPC / 1e6)  # the IAU's nominal GM☉, in pc (km/s)²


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

    def time_delay_distance(self, z: ArrayLike) -> Floats:
        """(1 + z_l) D_l D_s / D_ls in Mpc, for sources at z; infinite in the foreground."""
        with np.errstate(divide="ignore"):
            return (1 + self.z_lens) * self._lens_distance / self._distance_ratio(z)

    def days_per_arcsec2(self, z: ArrayLike) -> Floats:
        """The delay for one arcsec² of Fermat's potential, |θ − β|²/2 − ψ, of a source at z."""
        light_days = self.time_delay_distance(z) * _KM_PER_MPC / _LIGHT_SPEED / 86400
        return light_days / ARCSEC_PER_RADIAN**2

    @cached_property
    def kpc_per_arcsec(self) -> float:
        """The proper length in the lens plane."""
        return float(1e3 * self._lens_distance / ARCSEC_PER_RADIAN)

    @cached_property
    def critical_density(self) -> float:
        """Σ in M☉/pc² where the map has κ = 1."""
        parsecs = 1e6 * self._lens_distance * self._map_ratio
        return float(_LIGHT_SPEED**2 / (4 * np.pi * _GRAVITY * parsecs))

    @property
    def mass_per_arcsec2(self) -> float:
        """M☉ in a square arcsecond of κ = 1."""
        return self.critical_density * (1e3 * self.kpc_per_arcsec) ** 2

    @cached_property
    def _lens_distance(self) -> float:
        """D_l in Mpc."""
        return float(self._comoving(self.z_lens)) / (1 + self.z_lens)

    def _comoving(self, z: ArrayLike) -> Floats:
        """The comoving distance in Mpc, without radiation (Hogg 1999, eq. 15).

        In u = (1 + z)^(−½) the integrand is smooth up to any redshift, so one Gauss rule does.
        """
        nodes, weights = np.polynomial.legendre.leggauss(48)
        length = -np.expm1(-np.log1p(z) / 2)
        u = 1 - np.multiply.outer(length, (nodes + 1) / 2)
        mean = (self.omega_m + (1 - self.omega_m) * u**6) ** -0.5 @ weights
        return np.asarray(_LIGHT_SPEED / self.h0 * length * mean)

    @cached_property
    def _ratio_table(self) -> tuple[Floats, Floats]:
        """ln(1 + z) and D_ls/D_s, tabulated because catalogues bring a million redshifts."""
        start, end = np.log1p(self.z_lens), np.log1p(HIGHEST_REDSHIFT)
        log_scale = start + (end - start) * np.linspace(0, 1, 4000) ** 3
        comoving = self._comoving(np.expm1(log_scale))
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
