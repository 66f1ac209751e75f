"""The unknowns that follow ψ: the parameters of the terms and of the components."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.parameter import Parameter, flattened


@dataclass(frozen=True)
class Parameters:
    """Parameters in one vector, with their bounds and the precision of their priors."""

    start: Floats
    low: Floats
    high: Floats
    precision: Floats

    @classmethod
    def of(cls, declared: Mapping[str, Parameter]) -> Self:
        """Those of one plugin, in their declared order."""
        start, low, high, sigma = (
            flattened(declared, field) for field in ("start", "low", "high", "sigma")
        )
        return cls(start, low, high, sigma**-2.0)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """One after the other."""
        columns = ("start", "low", "high", "precision")
        return cls(*(np.concatenate([[], *(getattr(p, c) for p in parts)]) for c in columns))

    def prior(self, values: Floats) -> float:
        """−ln of the Gaussian priors, up to a constant."""
        return float(self.precision @ (values - self.start) ** 2) / 2

    def pinned(self, values: Floats, gradient: Floats) -> Floats:
        """1 for those that a bound keeps from going downhill, otherwise 0."""
        stuck = ((values <= self.low) & (gradient >= 0)) | ((values >= self.high) & (gradient <= 0))
        return stuck.astype(float)
