"""What every simulated lens offers. Positions are arcsec, x to the west and y to the north."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Complexes, Floats
from lensframe.lens.profiles import Clumps

_FLEXION_STEP = 1e-3
_PATH_NODES = 128
_CIRCLE_NODES = 1024


class Lens(ABC):
    """A known mass distribution. Lenses add with `+`."""

    @abstractmethod
    def kappa(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """The convergence (eq. 2.1)."""

    @abstractmethod
    def gamma(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        """The shear γ₁ + iγ₂ (eq. 2.2)."""

    @abstractmethod
    def alpha(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        """The deflection ∂ψ/∂x + i ∂ψ/∂y in arcsec."""

    def psi(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """The potential in arcsec², up to a constant. By default α is integrated from (0, 0)."""
        return integrated_deflection(self, 0j, x, y)

    def flexion(self, x: ArrayLike, y: ArrayLike) -> tuple[Complexes, Complexes]:
        """∂κ and ∂γ in 1/arcsec, with ∂ = ∂/∂x + i ∂/∂y. They are not divided by 1 − κ."""
        h = _FLEXION_STEP
        along_x = (self.gamma(np.add(x, h), y) - self.gamma(np.subtract(x, h), y)) / (2 * h)
        along_y = (self.gamma(x, np.add(y, h)) - self.gamma(x, np.subtract(y, h))) / (2 * h)
        return along_x - 1j * along_y, along_x + 1j * along_y  # ∂κ = ∂*γ

    def mean_kappa(self, x: float, y: float, radius: float) -> float:
        """Within a circle, from the deflection along it (Gauss's theorem)."""
        outward = np.exp(2j * np.pi * np.arange(_CIRCLE_NODES) / _CIRCLE_NODES)
        alpha = self.alpha(x + radius * outward.real, y + radius * outward.imag)
        return float(np.mean((alpha * outward.conj()).real) / radius)

    def magnification(self, x: ArrayLike, y: ArrayLike, efficiency: ArrayLike = 1.0) -> Floats:
        """The signed μ (eq. 2.4) of sources for which κ and γ are scaled by `efficiency`."""
        scale = np.asarray(efficiency, float)
        determinant = (1 - scale * self.kappa(x, y)) ** 2 - np.abs(scale * self.gamma(x, y)) ** 2
        with np.errstate(divide="ignore"):
            return np.asarray(1 / determinant)

    def __add__(self, other: "Lens") -> "LensSum":
        if not isinstance(other, Lens):
            return NotImplemented
        return LensSum((self, other))


@dataclass(frozen=True)
class LensSum(Lens):
    """Several lenses in one plane. With none, a blank field."""

    parts: tuple[Lens, ...] = ()

    def kappa(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return np.asarray(sum((part.kappa(x, y) for part in self.parts), _zeros(x, y)))

    def gamma(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        return np.asarray(sum((part.gamma(x, y) for part in self.parts), _zeros(x, y)), complex)

    def alpha(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        return np.asarray(sum((part.alpha(x, y) for part in self.parts), _zeros(x, y)), complex)

    def psi(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return np.asarray(sum((part.psi(x, y) for part in self.parts), _zeros(x, y)))


class QuantityLens(Lens):
    """A lens that gives its quantities by name."""

    @abstractmethod
    def evaluate(self, quantities: list[str], x: ArrayLike, y: ArrayLike) -> Floats:
        """(quantities, *points)."""

    def psi(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return np.asarray(self.evaluate(["psi"], x, y)[0])

    def kappa(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return np.asarray(self.evaluate(["kappa"], x, y)[0])

    def gamma(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        real, imaginary = self.evaluate(["gamma1", "gamma2"], x, y)
        return np.asarray(real + 1j * imaginary)

    def alpha(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        real, imaginary = self.evaluate(["alpha1", "alpha2"], x, y)
        return np.asarray(real + 1j * imaginary)


@dataclass(frozen=True)
class ClumpLens(QuantityLens):
    """The profiles of the built-in components as a lens."""

    clumps: Clumps

    def evaluate(self, quantities: list[str], x: ArrayLike, y: ArrayLike) -> Floats:
        return self.clumps.evaluate(quantities, x, y)


def integrated_deflection(lens: Lens, origin: complex, x: ArrayLike, y: ArrayLike) -> Floats:
    """ψ less its value at `origin`, along straight lines from there."""
    step = np.add(x, 1j * np.asarray(y)) - origin
    total = np.zeros(step.shape, complex)
    for t, dt in zip(*crowded_nodes(_PATH_NODES), strict=True):
        total += dt * lens.alpha((origin + t * step).real, (origin + t * step).imag)
    return np.asarray((total * step.conj()).real)


@cache
def crowded_nodes(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on (0, 1), in t = u³ to crowd towards a core or cusp."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    u = (nodes + 1) / 2
    return u**3, 1.5 * u**2 * weights


def _zeros(x: ArrayLike, y: ArrayLike) -> Floats:
    return np.zeros(np.broadcast(x, y).shape)
