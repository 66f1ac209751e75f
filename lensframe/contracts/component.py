"""The contract of a parametric part of the lens."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from lensframe.arrays import Booleans, Complexes, Floats
from lensframe.contracts.inheritance import drop_outdated
from lensframe.contracts.parameter import Parameter, Values, packed, unpacked
from lensframe.contracts.plugin import Plugin
from lensframe.lens.profiles import Clumps
from lensframe.lens.quantities import CURVATURES

if TYPE_CHECKING:
    from lensframe.contracts.context import Context

# Arcsec. Far below any core, yet second differences of ψ ~ 10⁴ arcsec² keep six digits.
_POSITION_STEP = 3e-3
_PARAMETER_STEP = 1e-4


class MassComponent(Plugin):
    """A mass distribution with a few parameters, such as a halo. The grid holds what it misses.

    A component declares `parameters` and writes `potential`. All else is derived from that, and
    may be overridden for speed. Lengths are arcsec, and κ refers to the map's source plane.
    One with the parameters `x` and `y` is a halo: the search can place it, the summary lists it.
    """

    parameters: Mapping[str, Parameter] = MappingProxyType({})
    """Its unknowns. The methods find their values in `p[name]`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        shortcuts = ["deflection", "convergence_and_shear", "evaluate", "derivatives", "clumps"]
        drop_outdated(cls, MassComponent, "potential", shortcuts)

    def setup(self, context: "Context") -> None:
        """Read what it needs, and set `parameters`. Called once, on a copy of the object."""

    @abstractmethod
    def potential(self, x: Floats, y: Floats, p: Values) -> Floats:
        """ψ in arcsec² at these points."""

    def deflection(self, x: Floats, y: Floats, p: Values) -> Complexes:
        """α₁ + iα₂ = ∇ψ in arcsec."""
        h = _POSITION_STEP
        along_x = self.potential(x + h, y, p) - self.potential(x - h, y, p)
        along_y = self.potential(x, y + h, p) - self.potential(x, y - h, p)
        return np.asarray((along_x + 1j * along_y) / (2 * h))

    def convergence_and_shear(self, x: Floats, y: Floats, p: Values) -> tuple[Floats, Complexes]:
        """κ, and γ₁ + iγ₂."""
        h = _POSITION_STEP
        along_x = (self.deflection(x + h, y, p) - self.deflection(x - h, y, p)) / (2 * h)
        along_y = (self.deflection(x, y + h, p) - self.deflection(x, y - h, p)) / (2 * h)
        return (along_x - 1j * along_y).real / 2, (along_x + 1j * along_y) / 2

    def evaluate(self, quantities: Sequence[str], x: Floats, y: Floats, p: Values) -> Floats:
        """(quantities, points), for any of psi, alpha1, alpha2, kappa, gamma1 and gamma2."""
        found: dict[str, Floats] = {}
        if "psi" in quantities:
            found["psi"] = self.potential(x, y, p)
        if "alpha1" in quantities or "alpha2" in quantities:
            alpha = self.deflection(x, y, p)
            found |= {"alpha1": alpha.real, "alpha2": alpha.imag}
        if set(CURVATURES) & set(quantities):
            kappa, gamma = self.convergence_and_shear(x, y, p)
            found |= {"kappa": kappa, "gamma1": gamma.real, "gamma2": gamma.imag}
        return np.array([found[name] for name in quantities])

    def derivatives(
        self, quantities: Sequence[str], x: Floats, y: Floats, p: Values, wanted: Booleans
    ) -> Floats:
        """(quantities, points, wanted parameters): the derivatives of `evaluate`.

        `wanted` has an entry for each number among the parameters, in their declared order.
        """
        vector = packed(self.parameters, p)
        slopes = np.empty((len(quantities), len(x), int(wanted.sum())))
        for column, index in enumerate(np.flatnonzero(wanted)):
            step = np.zeros(len(vector))
            step[index] = _PARAMETER_STEP * max(1.0, abs(vector[index]))
            up, down = (
                self.evaluate(quantities, x, y, unpacked(self.parameters, vector + shift))
                for shift in (step, -step)
            )
            slopes[:, :, column] = (up - down) / (2 * step[index])
        return slopes

    def clumps(self, p: Values) -> Clumps | None:
        """The same lens as built-in profiles, if it is one. Saved results then hold it exactly."""
        return None

    def derived(self, p: Values) -> Mapping[str, Any]:
        """The numbers to report, in the user's units. Each gets an error from the samples."""
        return p
