"""Linear functionals of the lens, for data that do not belong to one point."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Booleans, Floats

# The sum around a circle of radius R is exact for mass further than about 2πR/probes from it.
_CIRCLE_PROBES = 256


@dataclass(frozen=True)
class Functional:
    """For each point of a term, a weighted sum of lensing quantities over some probes."""

    x: Floats
    """(points, probes): where the sum looks, in arcsec. Every probe must lie on the grid."""
    y: Floats
    weights: Mapping[str, Floats]
    """For each quantity in the sum, weights that broadcast to (points, probes)."""

    @classmethod
    def gradient(
        cls,
        x: Floats,
        y: Floats,
        step: float,
        along: Mapping[str, tuple[float, float]],
        inside: Callable[[Floats, Floats], Booleans] | None = None,
    ) -> Self:
        """A sum of first derivatives, in 1/arcsec, by central differences.

        Args:
            x: The points, in arcsec.
            y: Likewise.
            step: How far the probes lie from their point, in arcsec. Half a cell is best.
            along: For each quantity, the factors of its ∂/∂x and ∂/∂y. So `{"kappa": (1, 0)}` is
                ∂κ/∂x, and `{"gamma1": (1, 0), "gamma2": (0, -1)}` is ∂γ₁/∂x − ∂γ₂/∂y.
            inside: Where probes may lie, such as a `Footprint`. Differences are one-sided at its
                edge.
        """
        probes, weights = [], dict[str, list[Floats]]()
        for axis, unit in enumerate((1, 1j)):
            if not any(factors[axis] for factors in along.values()):
                continue
            place = (x + 1j * y)[:, None]
            reach = np.tile([-step, step], (len(x), 1))
            if inside is not None:
                ends = place + unit * reach
                # Not to 0, so that a point hemmed in on both sides still has a difference.
                reach = np.where(inside(ends.real, ends.imag), reach, 1e-3 * reach)
            probes.append(place + unit * reach)
            for name, factors in along.items():
                weights.setdefault(name, []).append(
                    factors[axis] * np.array([-1, 1]) / np.diff(reach)
                )
        where = np.hstack(probes)
        return cls(where.real, where.imag, {name: np.hstack(w) for name, w in weights.items()})

    @classmethod
    def mean_kappa(cls, x: ArrayLike, y: ArrayLike, radius: ArrayLike) -> Self:
        """The mean κ within circles, with centres and radii in arcsec.

        By Gauss's theorem it is the mean outward deflection on the circle, over the radius. That
        needs no probe inside, and so is exact for cusps.
        """
        x, y, radius = (np.reshape(a, (-1, 1)) for a in np.broadcast_arrays(x, y, radius))
        angle = 2 * np.pi * (np.arange(_CIRCLE_PROBES) + 0.5) / _CIRCLE_PROBES
        cos, sin, scale = np.cos(angle), np.sin(angle), 1 / (_CIRCLE_PROBES * radius)
        weights = {"alpha1": scale * cos, "alpha2": scale * sin}
        return cls(x + radius * cos, y + radius * sin, weights)
