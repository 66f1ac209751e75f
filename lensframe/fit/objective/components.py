"""The mass components of a lens, as a function of the unknowns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from lensframe.arrays import Booleans, Floats, Integers
from lensframe.contracts.component import MassComponent
from lensframe.contracts.parameter import shape_of, unpacked
from lensframe.errors import InputError
from lensframe.fit.objective.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Components:
    """Their parameters are the last of the unknowns, from `first` on."""

    items: tuple[MassComponent, ...]
    first: int
    varied: Booleans
    """For each parameter, whether the data act on it. The others follow their priors alone."""

    @classmethod
    def of(cls, items: Sequence[MassComponent], first: int) -> Self:
        """With every parameter varied that its bounds leave free."""
        known = Parameters.joined([Parameters.of(item.parameters) for item in items])
        return cls(tuple(items), first, known.low < known.high)

    def __len__(self) -> int:
        return len(self.items)

    def varying(self, varied: Booleans) -> Self:
        """With the data acting on these parameters only."""
        return replace(self, varied=varied)

    @cached_property
    def parameters(self) -> Parameters:
        """Of all the components."""
        return Parameters.joined([Parameters.of(item.parameters) for item in self.items])

    @cached_property
    def slices(self) -> list[slice]:
        """Where each component's parameters lie among the unknowns."""
        sizes = [len(Parameters.of(item.parameters).start) for item in self.items]
        ends = (self.first + np.cumsum(sizes, dtype=int)).tolist()
        return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]

    @cached_property
    def columns(self) -> Integers:
        """Where the varied parameters lie among the unknowns."""
        return self.first + np.flatnonzero(self.varied)

    @cached_property
    def single(self) -> Booleans:
        """For each parameter, whether it stands alone, and is not an entry of an array."""
        shapes = [shape_of(each) for item in self.items for each in item.parameters.values()]
        return np.array([not shape for shape in shapes for _ in range(math.prod(shape))], bool)

    @cached_property
    def single_precision(self) -> Floats:
        """The precision of the priors of those; 0 for the others."""
        return self.parameters.precision * self.single

    def values(self, unknowns: Floats) -> list[dict[str, Any]]:
        """Each component's parameters by name."""
        pairs = zip(self.items, self.slices, strict=True)
        return [unpacked(item.parameters, unknowns[own]) for item, own in pairs]

    def evaluate(self, quantities: Sequence[str], x: Floats, y: Floats, unknowns: Floats) -> Floats:
        """(quantities, points): the sum of all components."""
        total = np.zeros((len(quantities), len(x)))
        with np.errstate(all="ignore"):  # a trial step may leave a profile's domain
            for item, values in zip(self.items, self.values(unknowns), strict=True):
                total += item.evaluate(quantities, x, y, values)
        return total

    def derivatives(
        self, quantities: Sequence[str], x: Floats, y: Floats, unknowns: Floats
    ) -> Floats:
        """(quantities, points, varied parameters): the derivatives of `evaluate`."""
        slopes = np.empty((len(quantities), len(x), len(self.columns)))
        done = 0
        for item, values, wanted in self._varied(unknowns):
            own = item.derivatives(quantities, x, y, values, wanted)
            if not np.isfinite(own.sum()):
                raise InputError(
                    f"Component '{item.name}' or its derivatives are not finite at some data. "
                    "Give it a core, or bound its parameters; lensframe.testing.check shows more."
                )
            slopes[:, :, done : done + own.shape[-1]] = own
            done += own.shape[-1]
        return slopes

    def _varied(self, unknowns: Floats) -> Iterator[tuple[MassComponent, dict[str, Any], Booleans]]:
        for item, own, values in zip(self.items, self.slices, self.values(unknowns), strict=True):
            wanted = self.varied[own.start - self.first : own.stop - self.first]
            if wanted.any():
                yield item, values, wanted
