"""What every simulated lens offers. Positions are arcsec, x to the west and y to the north."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Complexes, Floats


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


def _zeros(x: ArrayLike, y: ArrayLike) -> Floats:
    return np.zeros(np.broadcast(x, y).shape)
