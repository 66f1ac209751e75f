"""The contract of a prior on the map, and sums of such priors."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from operator import add
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeAlias

import numpy as np
from pydantic import ConfigDict
from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.inheritance import drop_outdated
from lensframe.contracts.parameter import Parameter, Values
from lensframe.contracts.plugin import Plugin
from lensframe.errors import InputError
from lensframe.options import Options

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Curvature: TypeAlias = Any
"""A scipy.sparse array, or a `scipy.sparse.linalg.LinearOperator`."""


class PilotMap(Protocol):
    """What a quick, smooth first fit has learnt of the lens and of the data."""

    @property
    def kappa(self) -> Floats:
        """κ at the nodes, with the emptiest part of each piece at 0."""

    def precision(self, wavelength: float = np.inf) -> Floats:
        """The inverse variance of κ that the galaxies around each node give, on a blank field.

        For shear it is the same at every wavelength (arcsec). Flexion adds to the short ones.
        """

    @property
    def resolution(self) -> float:
        """In arcsec, the rms width along one axis of the blur in `kappa`; 0 without galaxies."""

    @property
    def pivot(self) -> float:
        """The κ that is critical for a typical source: a mass sheet scales κ − pivot."""

    @property
    def count(self) -> int:
        """N of eq. 2.7: the fit adds N · weight · R to the negative log-likelihood."""


class Regularizer(Plugin):
    """A penalty R on κ at the geometry's nodes.

    A regularizer writes `value` and `gradient`; `curvature` and `response` make it faster. It sees
    the map moved to a fixed working sheet, so it cannot pull on the total mass. Regularizers add:
    `a + 0.3 * b` is one too.
    """

    needs_positive: bool = False
    """Whether R exists only for κ > 0. The solver then never leaves that domain."""
    headroom: float = 2.0
    """The working mean of κ, in units of how far the emptiest part lies below the mean."""
    weight: float | None = None
    """A weight that the method itself prescribes. It replaces the search for one."""
    automatic: bool = True
    """Whether `auto` and `compare` try it without being asked. A slow one may stay out."""
    zero_mean: bool = False
    """Whether it is a prior on a field of zero mean, which anchors the mass sheet. It is then
    set up and weighted by the fit with halos, and R is −ln(prior) for a typical source's κ."""
    hyperparameters: Mapping[str, Parameter] = MappingProxyType({})
    """Settings of a quadratic prior that follow the marginal likelihood, with their own priors."""
    warnings: tuple[str, ...] = ()
    """Sentences for every output of the run. Set them in `setup` or `after_pilot`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for method in ("gradient", "updated"):
            drop_outdated(cls, Regularizer, method, ["response"])

    def setup(self, geometry: Geometry) -> None:
        """Build what depends on the grid. Called once, on a copy of the object."""

    def after_pilot(self, pilot: PilotMap) -> Self:
        """A copy that is scaled to the data's noise or signal, or `self`. Called before the fit.

        Cross-validation cannot hold data out of this, so take only a few numbers from the map.
        A `weight` that is set here replaces cross-validation, but not a weight that is given.
        """
        return self

    @abstractmethod
    def value(self, kappa: Floats) -> float:
        """R."""

    @abstractmethod
    def gradient(self, kappa: Floats) -> Floats:
        """∂R/∂κ at each node."""

    def curvature(self, kappa: Floats) -> Curvature:
        """A symmetric, positive semi-definite matrix close to the gradient's derivative.

        It is a sparse array or a `LinearOperator`. By default it is `response`, as an operator.
        """

        def product(steps: Floats) -> Floats:
            change = self.response(kappa, steps)
            return _differenced(self, kappa, steps) if change is None else change

        return _operator(product, len(kappa))

    def updated(self, kappa: Floats) -> Self:
        """The regularizer adapted to the current map (a moving prior), or `self`."""
        return self

    def response(self, kappa: Floats, steps: Floats) -> Floats | None:
        """How the gradient, with `updated` applied, changes along each column of `steps`.

        By default it is found numerically. Return None if `curvature` is exact, which is faster.
        """
        return _differenced(self, kappa, steps)

    def working_mean(self, depth: float) -> float:
        """The mean κ at which R is evaluated, given the depth of the map below its mean."""
        return self.headroom * depth

    def alternatives(self) -> Sequence[Self]:
        """Other settings for cross-validation to try after this one, until one does better."""
        return ()

    def adapted(self, p: Values, halos: Floats) -> Self:
        """The prior for these hyperparameters.

        `halos` is the components' κ at the nodes, for a typical source.
        """
        return self

    def derived(self, p: Values) -> Mapping[str, Any]:
        """The numbers to report from its hyperparameters."""
        return p

    def shear_precision(self) -> Sparse | None:
        """For a `zero_mean` prior: the precision of γ₁ and of γ₂ at the nodes.

        It takes the place of the fixed prior on the boundary's shear.
        """
        return None

    def __add__(self, other: "Regularizer") -> "RegularizerSum":
        if not isinstance(other, Regularizer):
            return NotImplemented
        return RegularizerSum([*_summands(self), *_summands(other)])

    def __mul__(self, factor: float) -> "RegularizerSum":
        return RegularizerSum([(factor * share, part) for share, part in _summands(self)])

    __rmul__ = __mul__


def _differenced(regularizer: Regularizer, kappa: Floats, steps: Floats) -> Floats:
    """The response by forward differences of the gradient."""
    here = regularizer.gradient(kappa)
    change = np.zeros_like(steps)
    for column, step in enumerate(steps.T):
        if step.any():
            size = 1e-7 * (np.abs(kappa).max() or 1.0) / np.abs(step).max()
            moved = kappa + size * step
            change[:, column] = (regularizer.updated(moved).gradient(moved) - here) / size
    return change


def _operator(product: Callable[[Floats], Floats], size: int) -> "LinearOperator":
    """A symmetric operator from its product with columns."""
    from scipy.sparse.linalg import LinearOperator

    def one(step: Floats) -> Floats:
        return product(step.reshape(size, 1))

    return LinearOperator((size, size), matvec=one, rmatvec=one, matmat=product, dtype=float)


def _summands(regularizer: Regularizer) -> list[tuple[float, Regularizer]]:
    if isinstance(regularizer, RegularizerSum):
        return list(zip(regularizer.shares, regularizer.parts, strict=True))
    return [(1.0, regularizer)]


class RegularizerSum(Regularizer):
    """Several penalties under one weight.

    Their own scales are arbitrary, so each is first brought to the same stiffness against the
    pilot map, and then multiplied by its share.
    """

    class Config(Options):
        """For each part by its name: its options and its `share`."""

        model_config = ConfigDict(extra="allow")

    def __init__(self, summands: Sequence[tuple[float, Regularizer]]) -> None:
        self.shares = tuple(float(share) for share, _ in summands)
        self.parts = tuple(part for _, part in summands)
        self.factors = self.shares
        """What multiplies each part's own R."""
        names = [part.name for part in self.parts]
        for share, part in summands:
            if not 0 < share < np.inf:
                raise InputError(f"regularizer.{part.name}.share must be above 0, not {share}.")
            if names.count(part.name) > 1:
                raise InputError(
                    f"Two parts of a sum are called '{part.name}'. Give one another `name`."
                )
            if part.zero_mean or part.hyperparameters or part.weight is not None:
                raise InputError(
                    f"Regularizer '{part.name}' sets its own weight, and so cannot be part of a "
                    "sum. Use it alone."
                )
        vars(self)["name"] = "+".join(names)
        self.config = self.Config.parse(
            {part.name: {**part.config.plain(), "share": share} for share, part in summands}
        )

    def setup(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self.parts = tuple(part.replace() for part in self.parts)
        for part in self.parts:
            part.setup(geometry)
        self.needs_positive = any(part.needs_positive for part in self.parts)
        self.warnings = tuple(text for part in self.parts for text in part.warnings)
        # Until there is a pilot map, a round cluster in the middle of the field stands in.
        square = (geometry.x - geometry.x.mean()) ** 2 + (geometry.y - geometry.y.mean()) ** 2
        self.factors = self._balanced(0.4 / np.sqrt(1 + 50 * square / geometry.area.sum()))

    def after_pilot(self, pilot: PilotMap) -> Self:
        parts = tuple(part.after_pilot(pilot) for part in self.parts)
        ready = self.replace(parts=parts, warnings=tuple(t for p in parts for t in p.warnings))
        return ready.replace(factors=ready._balanced(pilot.kappa), weight=parts[0].weight)

    def _balanced(self, kappa: Floats) -> tuple[float, ...]:
        """Factors that set the parts' stiffness along this map in the ratio of their shares.

        The first part keeps its scale, and with it the meaning of its weight.
        """
        relief = kappa - np.average(kappa, weights=self._geometry.area)
        level = self.working_mean(max(-relief.min(), 0.01)) + np.maximum(relief, 0)
        bends = [relief @ (part.updated(level).curvature(level) @ relief) for part in self.parts]
        if not min(bends) > 0:
            return self.factors
        return tuple(float(s * bends[0] / b) for s, b in zip(self.shares, bends, strict=True))

    def working_mean(self, depth: float) -> float:
        """The highest that a part asks for. Parts that need κ > 0 decide, if there are any."""
        deciding = [part for part in self.parts if part.needs_positive] or self.parts
        return max(part.working_mean(depth) for part in deciding)

    def updated(self, kappa: Floats) -> Self:
        parts = tuple(part.updated(kappa) for part in self.parts)
        same = all(new is old for new, old in zip(parts, self.parts, strict=True))
        return self if same else self.replace(parts=parts)

    def value(self, kappa: Floats) -> float:
        return float(self._total([part.value(kappa) for part in self.parts]))

    def gradient(self, kappa: Floats) -> Floats:
        return np.asarray(self._total([part.gradient(kappa) for part in self.parts]))

    def curvature(self, kappa: Floats) -> Curvature:
        curvatures = [part.curvature(kappa) for part in self.parts]
        if all(map(sparse.issparse, curvatures)):
            return self._total(curvatures)
        return _operator(partial(self._product, curvatures), len(kappa))

    def response(self, kappa: Floats, steps: Floats) -> Floats:
        changes = []
        for part in self.parts:
            change = part.response(kappa, steps)
            changes.append(part.curvature(kappa) @ steps if change is None else change)
        return np.asarray(self._total(changes))

    def _product(self, curvatures: Sequence[Curvature], steps: Floats) -> Floats:
        return np.asarray(self._total([curvature @ steps for curvature in curvatures]))

    def _total(self, values: Sequence[Any]) -> Any:
        return reduce(add, (f * value for f, value in zip(self.factors, values, strict=True)))
