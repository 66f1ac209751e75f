"""What the components that are built-in profiles share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from lensframe import Clumps, MassComponent
from lensframe.arrays import Booleans, Complexes, Floats

Values: TypeAlias = Mapping[str, Any]

_STEP = 1e-5


class ClosedForm(MassComponent):
    """A component that says only which clumps its parameters stand for."""

    @abstractmethod
    def profiles(self, p: Values) -> Clumps:
        """The lens for these parameters."""

    def clumps(self, p: Values) -> Clumps | None:
        return self.profiles(p)

    def potential(self, x: Floats, y: Floats, p: Values) -> Floats:
        return np.asarray(self.profiles(p).evaluate(["psi"], x, y)[0])

    def deflection(self, x: Floats, y: Floats, p: Values) -> Complexes:
        alpha1, alpha2 = self.profiles(p).evaluate(["alpha1", "alpha2"], x, y)
        return np.asarray(alpha1 + 1j * alpha2)

    def convergence_and_shear(self, x: Floats, y: Floats, p: Values) -> tuple[Floats, Complexes]:
        kappa, gamma1, gamma2 = self.profiles(p).evaluate(["kappa", "gamma1", "gamma2"], x, y)
        return kappa, gamma1 + 1j * gamma2

    def evaluate(self, quantities: Sequence[str], x: Floats, y: Floats, p: Values) -> Floats:
        return self.profiles(p).evaluate(quantities, x, y)

    def derivatives(
        self, quantities: Sequence[str], x: Floats, y: Floats, p: Values, wanted: Booleans
    ) -> Floats:
        """For one clump and scalar parameters: the chain rule through the clump's numbers."""
        clump = self.profiles(p)
        names = [name for name, keep in zip(self.parameters, wanted, strict=True) if keep]
        chain = np.empty((clump.parameters.size, len(names)))
        for column, name in enumerate(names):
            up, down = (self.profiles({**p, name: p[name] + step}) for step in (_STEP, -_STEP))
            chain[:, column] = (up.parameters[0] - down.parameters[0]) / (2 * _STEP)
        return np.asarray(clump.derivatives(quantities, x, y) @ chain)
