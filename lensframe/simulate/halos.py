"""Halos of any radial profile, round or with elliptical contours of κ, by quadrature."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Complexes, Floats
from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.simulate.lenses import Lens, crowded_nodes, integrated_deflection

SMALLEST_RADIUS = 1e-9
"""Arcsec. Keeps the exact centre of a halo finite."""
SMALLEST_AXIS_RATIO = 0.1
CHUNK = 2000
"""Positions whose shells are summed at once."""


@dataclass(frozen=True)
class Halo(Lens):
    """A radial profile around (x, y). A subclass gives `profile` and `mean_inside`."""

    x: float
    y: float
    _: KW_ONLY
    axis_ratio: float = 1.0
    """Minor over major axis. Each contour keeps the area that it has in the round halo."""
    angle: float = 0.0
    """Of the major axis, in degrees from x towards y."""

    def __post_init__(self) -> None:
        if not SMALLEST_AXIS_RATIO <= self.axis_ratio <= 1:
            raise InputError(
                f"axis_ratio = {self.axis_ratio} is out of range. "
                f"Give minor over major axis, from {SMALLEST_AXIS_RATIO} to 1."
            )

    @abstractmethod
    def profile(self, radius: Floats) -> Floats:
        """κ of the round halo."""

    @abstractmethod
    def mean_inside(self, radius: Floats) -> Floats:
        """The mean κ of the round halo within a circle."""

    def kappa(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return self.profile(self._radius(self._offset(x, y)))

    def gamma(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        z, q = self._offset(x, y), self.axis_ratio
        normal = q * z.real + 1j * z.imag / q
        own_shell = self.profile(self._radius(z)) * normal / normal.conj()
        return np.asarray((own_shell - self._inner_shells(z, 3) / z.conj()) * self._major_axis**2)

    def alpha(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        return np.asarray(self._inner_shells(self._offset(x, y), 1) * self._major_axis)

    def psi(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return integrated_deflection(self, complex(self.x, self.y), x, y)

    @property
    def _major_axis(self) -> complex:
        return complex(np.exp(1j * np.radians(self.angle)))

    def _offset(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        """From the centre, with the major axis real."""
        z = (np.subtract(x, self.x) + 1j * np.subtract(y, self.y)) / self._major_axis
        return np.where(np.abs(z) < SMALLEST_RADIUS, SMALLEST_RADIUS, z)

    def _radius(self, z: Complexes) -> Floats:
        return np.asarray(np.sqrt(self.axis_ratio * z.real**2 + z.imag**2 / self.axis_ratio))

    def _inner_shells(self, z: Complexes, power: int) -> Complexes:
        """(2r²/z*) ∫₀¹ κ(rt) t (1 − t²f²/z*²)^(−power/2) dt, where ±f are the contour's foci.

        Power 1 is the deflection by the elliptical shells inside z, and 3 enters its derivative.
        """
        radius, q = self._radius(z), self.axis_ratio
        if q == 1:
            return np.asarray(self.mean_inside(radius) * z)
        focal = np.asarray((1 / q - q) * (radius / z.conj()) ** 2)
        t, dt = crowded_nodes(32 + int(16 / q))  # flatter halos bring the foci to the contour
        total = np.zeros(z.size, complex)
        for start in range(0, z.size, CHUNK):
            part = slice(start, start + CHUNK)
            kappa = self.profile(np.outer(radius.flat[part], t))
            total[part] = kappa / np.sqrt(1 - np.outer(focal.flat[part], t**2)) ** power @ (t * dt)
        return np.asarray(2 * radius**2 / z.conj() * total.reshape(z.shape))


@dataclass(frozen=True)
class SoftenedIsothermal(Halo):
    """The paper's halo: ψ = κ₀ core² √(1 + r²/core²)."""

    kappa0: float
    core: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_positive(core=self.core)

    def profile(self, radius: Floats) -> Floats:
        s = 1 + (radius / self.core) ** 2
        return np.asarray(self.kappa0 * (1 + s) / (2 * s**1.5))

    def mean_inside(self, radius: Floats) -> Floats:
        return np.asarray(self.kappa0 / np.sqrt(1 + (radius / self.core) ** 2))


@dataclass(frozen=True)
class NFW(Halo):
    """The Navarro-Frenk-White halo, with κ_s = ρ_s r_s / Σ_crit and r_s in arcsec."""

    kappa_s: float
    r_s: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_positive(r_s=self.r_s)

    @classmethod
    def from_mass(
        cls,
        x: float,
        y: float,
        m200: float,
        concentration: float,
        distances: Distances,
        *,
        axis_ratio: float = 1.0,
        angle: float = 0.0,
    ) -> Self:
        """From the M☉ within which the mean density is 200 times the critical one at the lens."""
        from astropy.cosmology import FlatLambdaCDM

        _require_positive(m200=m200, concentration=concentration)
        universe = FlatLambdaCDM(H0=distances.h0, Om0=distances.omega_m)
        critical = universe.critical_density(distances.z_lens).to_value("solMass / kpc3")
        r200_kpc = (3 * m200 / (800 * np.pi * critical)) ** (1 / 3)
        r_s = r200_kpc / concentration / distances.kpc_per_arcsec
        growth = np.log1p(concentration) - concentration / (1 + concentration)
        kappa_s = m200 / (4 * np.pi * r_s**2 * growth * distances.mass_per_arcsec2)
        return cls(x, y, float(kappa_s), float(r_s), axis_ratio=axis_ratio, angle=angle)

    def profile(self, radius: Floats) -> Floats:
        u = radius / self.r_s
        d = u**2 - 1
        near_one = np.abs(d) < 1e-3  # 0/0 there
        closed = (1 - _nfw_arc(u)) / np.where(near_one, 1, d)
        return 2 * self.kappa_s * np.where(near_one, 1 / 3 - d / 5 + d**2 / 7 - d**3 / 9, closed)

    def mean_inside(self, radius: Floats) -> Floats:
        u = radius / self.r_s
        log = np.log(u / 2)
        series = -(2 * log + 1) / 4 - u**2 * (12 * log + 7) / 32  # the closed form cancels at 0
        return 4 * self.kappa_s * np.where(u < 2e-3, series, (log + _nfw_arc(u)) / u**2)


def _nfw_arc(u: Floats) -> Floats:
    """arcosh(1/u)/√(1 − u²), continued to u ≥ 1."""
    root = np.sqrt(np.abs((1 - u) * (1 + u)))
    arc = np.where(u < 1, np.arcsinh(root / u), np.arctan(root))
    return np.asarray(np.divide(arc, root, out=np.ones_like(arc), where=root > 0))


def _require_positive(**values: float) -> None:
    for name, value in values.items():
        if not value > 0:
            raise InputError(f"{name} = {value} is out of range. Give a positive number.")
