"""Numerical derivatives of a function that acts on every point alone."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from lensframe.arrays import Floats

_STEP = 1e-4


def pointwise_derivatives(
    function: Callable[[Floats], Floats], values: Floats
) -> tuple[Floats, Floats]:
    """The gradient (v, n) and Hessian (v, v, n) of a map from (v, n) values to n numbers.

    All points move at once, so the cost is v² + v + 1 calls, whatever n is.
    """
    steps = _STEP * np.maximum(1, np.abs(values))

    def both_ways(*variables: int) -> tuple[Floats, Floats]:
        shift = np.zeros_like(values)
        shift[list(variables)] = steps[list(variables)]
        return function(values + shift), function(values - shift)

    centre = function(values)
    up, down = np.moveaxis(np.array([both_ways(i) for i in range(len(values))]), 1, 0)
    bends = up + down - 2 * centre
    hessian = np.zeros((len(values), *values.shape))
    for i in range(len(values)):
        hessian[i, i] = bends[i] / steps[i] ** 2
    for i, j in combinations(range(len(values)), 2):
        together = np.add(*both_ways(i, j)) - 2 * centre
        hessian[i, j] = hessian[j, i] = (together - bends[i] - bends[j]) / (2 * steps[i] * steps[j])
    return (up - down) / (2 * steps), hessian


def absolute_power(matrices: Floats, power: float) -> Floats:
    """|M|^power for symmetric (v, v, n) matrices. The result is positive semi-definite."""
    roots, vectors = np.linalg.eigh(np.moveaxis(matrices, -1, 0))
    return np.asarray(np.einsum("nik,nk,njk->ijn", vectors, np.abs(roots) ** power, vectors))
