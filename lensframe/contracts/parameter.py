"""The numbers that a term or a component owns, and that the solver fits beside the grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from lensframe.arrays import Floats, Integers

Values: TypeAlias = Mapping[str, Any]
"""Parameter values by name: a float each, or an array where `start` is one."""


@dataclass(frozen=True)
class Parameter:
    """A number, or a few, that a term or a component owns and the solver fits beside the lens."""

    start: float | Floats
    low: float | Floats = -np.inf
    high: float | Floats = np.inf
    """Where `low` equals `high` the value is fixed."""
    sigma: float | Floats = np.inf
    """The width of a Gaussian prior around `start`."""
    index: Integers | None = None
    """For a term's array of values: which of them each point uses."""


def shape_of(parameter: Parameter) -> tuple[int, ...]:
    """() for a single number, otherwise the length of the array."""
    parts = (parameter.start, parameter.low, parameter.high, parameter.sigma)
    if all(isinstance(part, int | float) for part in parts):  # the usual case, and far faster
        return ()
    return np.broadcast_shapes(*map(np.shape, parts))


def flattened(parameters: Mapping[str, Parameter], field: str) -> Floats:
    """`start`, `low`, `high` or `sigma` of all these parameters, as one vector."""
    parts = (np.broadcast_to(getattr(p, field), shape_of(p)).ravel() for p in parameters.values())
    return np.concatenate([np.empty(0), *parts])


def packed(parameters: Mapping[str, Parameter], values: Values) -> Floats:
    """The values as one vector, in the declared order."""
    return np.concatenate([np.empty(0), *(np.ravel(values[name]) for name in parameters)])


def unpacked(parameters: Mapping[str, Parameter], vector: Floats) -> dict[str, Any]:
    """The inverse of `packed`."""
    values: dict[str, Any] = {}
    first = 0
    for name, parameter in parameters.items():
        shape = shape_of(parameter)
        values[name] = vector[first : first + shape[0]] if shape else float(vector[first])
        first += shape[0] if shape else 1
    return values
