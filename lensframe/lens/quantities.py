"""The lens as a likelihood term sees it."""

from collections.abc import Mapping
from dataclasses import dataclass

from lensframe.arrays import Complexes, Floats

CURVATURES = ("kappa", "gamma1", "gamma2")
QUANTITIES = ("psi", "alpha1", "alpha2", *CURVATURES)


@dataclass(frozen=True)
class Lensing:
    """The values of a term's quantities and parameters, one for each of its points."""

    values: Mapping[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        """A quantity or a parameter, by its name."""
        if name not in self.values:
            raise KeyError(
                f"'{name}' is not among this term's quantities or parameters "
                f"({', '.join(self.values)}). Add it to `quantities` or `parameters`."
            )
        return self.values[name]

    @property
    def kappa(self) -> Floats:
        """The convergence κ."""
        return self["kappa"]

    @property
    def gamma(self) -> Complexes:
        """The shear γ₁ + iγ₂."""
        return self["gamma1"] + 1j * self["gamma2"]

    @property
    def alpha(self) -> Complexes:
        """The deflection α₁ + iα₂ in arcsec. Only its differences are physical."""
        return self["alpha1"] + 1j * self["alpha2"]

    @property
    def magnification(self) -> Floats:
        """The signed magnification μ (eq. 2.4)."""
        return 1 / ((1 - self.kappa) ** 2 - self["gamma1"] ** 2 - self["gamma2"] ** 2)


def sheet_values(x: Floats, y: Floats) -> dict[str, Floats]:
    """Every quantity for a uniform sheet of κ = 1."""
    values = ((x**2 + y**2) / 2, x, y, 0 * x + 1, 0 * x, 0 * x)
    return dict(zip(QUANTITIES, values, strict=True))
