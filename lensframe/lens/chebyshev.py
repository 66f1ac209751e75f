"""Polynomials on the square [-1, 1]², as series of Chebyshev polynomials.

A smooth function's coefficients fall geometrically, the faster the further its nearest
singularity lies from the square, so the last coefficients also measure the error.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from lensframe.arrays import Floats


@cache
def nodes(order: int) -> Floats:
    """The `order` points on each axis at which a function is sampled."""
    return np.asarray(chebyshev.chebpts1(order))


@cache
def _transform(order: int) -> Floats:
    return np.asarray(np.linalg.inv(basis(nodes(order), order)))


@cache
def differentiation(order: int) -> Floats:
    """The matrix from the coefficients of a series to those of its derivative."""
    return np.vstack([chebyshev.chebder(np.eye(order)), np.zeros(order)])


def coefficients(values: Floats) -> Floats:
    """The series through values at the nodes. Both end in (order along y, order along x)."""
    transform = _transform(values.shape[-1])
    return np.asarray(transform @ values @ transform.T)


def basis(t: Floats, order: int) -> Floats:
    """(points, order): the value of each polynomial."""
    if len(t) <= 8 * order:
        return np.asarray(np.cos(np.arccos(t.clip(-1, 1))[:, None] * np.arange(order)))
    values, twice = np.ones((order, len(t))), 2 * t
    values[1] = t
    for n in range(2, order):
        np.subtract(twice * values[n - 1], values[n - 2], out=values[n])
    return values.T


def series_at(series: Floats, along_x: Floats, along_y: Floats) -> Floats:
    """(channels, points) from (channels, order, order) series and the `basis` of each axis."""
    channels, order, _ = series.shape
    if channels >= order:
        products = along_y.T[:, None] * along_x.T
        return np.asarray(series.reshape(channels, -1) @ products.reshape(order**2, -1))
    rows = (series.reshape(-1, order) @ along_x.T).reshape(channels, order, -1)
    return np.asarray(np.einsum("cjn,jn->cn", rows, along_y.T))
