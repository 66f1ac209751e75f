"""A term under one trial lens."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.objective.likelihood import Likelihood
from lensframe.lens.quantities import Lensing
from lensframe.testing.specimens import Bump


def seen_by(term: LikelihoodTerm, lens: Callable[[Floats, Floats], Mapping[str, Floats]]) -> Floats:
    """(quantities and functionals, points): what the term is given for this lens."""
    here = lens(term.x, term.y)
    rows = [here[name] for name in term.quantities]
    for functional in term.functionals.values():
        probed = lens(functional.x, functional.y)
        rows.append(
            np.sum([w * probed[name] for name, w in functional.weights.items()], axis=(0, 2))
        )
    return np.reshape(rows, (-1, len(term.x))) * term.efficiency


@dataclass(frozen=True)
class Trial:
    """A term, and the values of its variables under one test lens."""

    term: LikelihoodTerm
    bump: Bump
    values: Floats
    """(variables, points): the quantities, the functionals, then the parameters."""

    @classmethod
    def of(cls, term: LikelihoodTerm, bump: Bump) -> Self:
        """The trial under this lens, with the parameters at or near their starts."""
        likelihood = Likelihood(term)
        own = likelihood.parameters
        start = own.start
        if bump.peak:  # away from a start of 0 or 1, which would hide a forgotten factor
            shift = np.minimum(0.03 * np.where(start, abs(start), 1), own.precision**-0.5)
            start = np.clip(start + shift, (own.low + start) / 2, (own.high + start) / 2)
        rows = [*seen_by(term, bump), *(start[slot] for slot in likelihood.slots)]
        return cls(term, bump, np.array(rows))

    @property
    def names(self) -> tuple[str, ...]:
        """Of the rows of `values`."""
        return (*self.term.quantities, *self.term.functionals, *self.term.parameters)

    @property
    def lens_rows(self) -> int:
        """How many of the variables the lens sets."""
        return len(self.term.quantities) + len(self.term.functionals)

    def with_term(self, term: LikelihoodTerm) -> Self:
        """The same values for another term at the same points."""
        return replace(self, term=term)

    def lens(self, values: Floats | None = None) -> Lensing:
        """A fresh copy, which a faulty term may spoil."""
        rows = np.array(self.values if values is None else values)
        return Lensing(dict(zip(self.names, rows, strict=True)))

    def nll(self, values: Floats | None = None) -> Floats:
        """The term's `nll` at these values, or at the trial's own."""
        return self.term.nll(self.lens(values))

    def nll_of(self, term: Any) -> Floats:
        """Another term's `nll` at the trial's values."""
        return self.with_term(term).nll()

    def joint_derivatives(self) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Those of a joint term: the gradient, and the product with the curvature."""
        return Likelihood(self.term).joint_derivatives(self.values.copy())

    def derivatives(self) -> tuple[Floats, Floats] | None:
        """The term's own, where the core would use them."""
        return None if self.term.coupled else self.term.derivatives(self.lens())
