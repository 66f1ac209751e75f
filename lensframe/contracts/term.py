"""The contract of a constraint on the lens."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, Self

import numpy as np

from lensframe.arrays import Floats, Integers
from lensframe.contracts.context import Context
from lensframe.contracts.functional import Functional
from lensframe.contracts.inheritance import drop_outdated
from lensframe.contracts.parameter import Parameter as Parameter
from lensframe.contracts.parameter import Values
from lensframe.contracts.plugin import Plugin
from lensframe.lens.maps import Maps
from lensframe.lens.quantities import CURVATURES, Lensing
from lensframe.lens.report_image import ReportImage

MOST_TIGHTENINGS = 60
"""Only stops a term that never becomes final; the built-in ones need under 20."""


@dataclass(frozen=True)
class Report:
    """What a term adds to the result."""

    figures: Mapping[str, Any] = field(default_factory=dict)
    """Numbers and text for `summary["terms"][name]`."""
    headlines: Mapping[str, Any] = field(default_factory=dict)
    """Entries for the top level of the summary."""
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Tables for `result.tables`, each a mapping of equally long columns."""
    warnings: tuple[str, ...] = ()
    roles: Mapping[str, Literal["shear", "images"]] = field(default_factory=dict)
    """What some of the tables hold, so that profiles and figures can use them."""
    images: Mapping[str, ReportImage] = field(default_factory=dict)
    """Pictures for `result.images`, the FITS file and the report."""


class LikelihoodTerm(Plugin):
    """Data at some points, and their likelihood given the lens there.

    A term sets `x` and `y` in `setup`, declares `fixes_sheet` and writes `nll`.
    """

    x: Floats
    """The points where the term looks, in arcsec on the tangent plane."""
    y: Floats
    quantities: tuple[str, ...] = CURVATURES
    """What it needs there: any of psi, alpha1, alpha2, kappa, gamma1 and gamma2."""
    functionals: Mapping[str, Functional] = MappingProxyType({})
    """Linear functionals of the lens that it needs too. `nll` finds them in `lens[name]`."""
    efficiency: float | Floats = 1.0
    """Scales the quantities from the map's source plane to each point's own."""
    parameters: Mapping[str, Parameter] = MappingProxyType({})
    """The term's own unknowns. `nll` finds their values in `lens[name]`."""
    groups: Integers | None = None
    """A label for each point. Points of one group are held out or resampled together."""
    coupled: bool = False
    """Whether a point's `nll` depends on the lens at the other points of its group."""
    joint: bool = False
    """Whether only the sum of `nll` has a meaning, as for the pixels of an arc. Such a term must
    write `derivatives`. It joins once the other terms are fitted, and is never held out."""
    needs_fine_grid: bool = False
    """Whether the points resolve the lens much better than galaxy shapes do."""
    pixel: float | None = None
    """The cell size that the term's data ask for, in arcsec. It replaces the default one."""
    must_fit: bool = False
    """For near-exact data, which any good map reproduces: the automatic weight keeps their
    goodness of fit at 1 or below, and the other terms judge the mass sheet."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        drop_outdated(cls, LikelihoodTerm, "nll", ["derivatives"])

    @property
    @abstractmethod
    def fixes_sheet(self) -> bool:
        """Whether the likelihood tells mass sheets apart (eq. 2.6). A class attribute will do."""

    def setup(self, context: Context) -> None:
        """Read the data and set `x` and `y`. Called once, on a copy of the object."""

    @abstractmethod
    def nll(self, lens: Lensing) -> Floats:
        """The negative log-likelihood at each point, up to a constant."""

    def derivatives(self, lens: Lensing) -> tuple[Floats, Any] | None:
        """The gradient (v, n) and curvature (v, v, n) of `nll`, or None to have them computed.

        The v variables are the quantities, the functionals and the parameters, as declared.
        The curvature must be positive semi-definite: give the expected (Fisher) one.
        A `coupled` term is always differentiated numerically. A `joint` one gives its curvature
        as a function, which multiplies an array of shape (v, n, k) by it.
        """
        return None

    def tightened(self, lens: Lensing) -> Self | None:
        """The next, less softened version of the term, or None if this one is final."""
        return None

    @property
    def count(self) -> int:
        """The number of data. The largest count among the terms is N in eq. 2.7."""
        return len(self.x)

    def goodness_of_fit(self, lens: Lensing) -> float:
        """About 1 for a good fit. The default suits an `nll` of χ²/2 with one datum a point."""
        return 2 * float(np.mean(self.nll(lens)))

    def null(self, lens: Lensing) -> Self | None:
        """The data turned into a null test of this lens (the B mode), if the term has one."""
        return None

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> Self | None:
        """The term with new data drawn from this lens, if it can draw them."""
        return None

    def derived(self, p: Values) -> Mapping[str, Any]:
        """The numbers to report from its parameters. Each gets an error from the samples."""
        return p

    def report(self, lens: Lensing, maps: Maps) -> Report:
        """Figures, tables and warnings about the finished fit."""
        return Report(tables={self.name: {"x": self.x, "y": self.y, "nll": self.nll(lens)}})
