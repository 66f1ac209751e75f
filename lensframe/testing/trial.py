"""A term under one trial lens."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.objective.likelihood import Likelihood
from lensframe.lens.quantities import Lensing
from lensframe.testing.specimens import Bump


@dataclass(frozen=True)
class Trial:
    term: LikelihoodTerm
    bump: Bump
    values: Floats
    """(variables, points): the quantities, then the parameters."""

    @classmethod
    def of(cls, term: LikelihoodTerm, bump: Bump) -> Self:
        likelihood, fields = Likelihood(term), bump(term.x, term.y)
        own = likelihood.parameters
        start = own.start
        if bump.peak:  # away from a start of 0 or 1, which would hide a forgotten factor
            shift = np.minimum(0.03 * np.where(start, abs(start), 1), own.precision**-0.5)
            start = np.clip(start + shift, (own.low + start) / 2, (own.high + start) / 2)
        rows = [term.efficiency * fields[name] for name in term.quantities]
        return cls(term, bump, np.array(rows + [start[slot] for slot in likelihood.slots]))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.term.quantities, *self.term.parameters)

    def with_term(self, term: LikelihoodTerm) -> Self:
        return replace(self, term=term)

    def lens(self, values: Floats | None = None) -> Lensing:
        """A fresh copy, which a faulty term may spoil."""
        rows = np.array(self.values if values is None else values)
        return Lensing(dict(zip(self.names, rows, strict=True)))

    def nll(self, values: Floats | None = None) -> Floats:
        return self.term.nll(self.lens(values))

    def nll_of(self, term: Any) -> Floats:
        return self.with_term(term).nll()

    def derivatives(self) -> tuple[Floats, Floats] | None:
        """The term's own, where the core would use them."""
        return None if self.term.coupled else self.term.derivatives(self.lens())
