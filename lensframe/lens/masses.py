"""A fitted mass component as a result keeps it, and its mean κ in cells and circles."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self, TypeAlias

import numpy as np
from numpy.polynomial.legendre import leggauss

from lensframe.arrays import Booleans, Complexes, Floats

ALPHA = ("alpha1", "alpha2")
_MEAN_REACH = 2
"""Cells. Further from an isothermal cusp, a cell's central κ is within 0.5% of its mean."""
Evaluate: TypeAlias = Callable[[Sequence[str], Floats, Floats], Floats]
"""From names of quantities, x and y, to (quantities, …, points)."""


class Mass(ABC):
    """A part of the lens that is known at every point, without the plugin that described it."""

    galaxies: bool
    """Whether it consists of galaxies, whose cusps are no peaks of the cluster."""

    @property
    @abstractmethod
    def centres(self) -> Complexes:
        """x + iy of the places where it may vary within a cell."""

    @abstractmethod
    def evaluate(self, quantities: Sequence[str], x: Floats, y: Floats) -> Floats:
        """(quantities, points), for any of psi, alpha1, alpha2, kappa, gamma1 and gamma2."""

    @abstractmethod
    def changes(
        self,
        quantities: Sequence[str],
        x: Floats,
        y: Floats,
        count: int | None = None,
        rough: bool = False,
    ) -> Floats:
        """(quantities, samples, points): how the first `count` samples differ from `evaluate`.

        Without samples the middle axis is one zero. `rough` allows errors of 1% of a change.
        """

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """With its mass, and that of its samples, multiplied."""


def mean_kappa_image(mass: Mass, kappa: Floats, xs: Floats, ys: Floats) -> Floats:
    """A component's mean κ in each cell of two axes, given its κ at their points."""
    nodes = 6 if mass.galaxies else 24
    cusps, means = cell_means(mass.evaluate, mass.centres, xs, ys, _MEAN_REACH, nodes)
    image = kappa.copy()
    image[cusps] = means
    return image


def cell_means(
    evaluate: Evaluate, centres: Complexes, xs: Floats, ys: Floats, reach: int, nodes: int
) -> tuple[Booleans, Floats]:
    """The cells within `reach` cells of a centre, and their mean κ as (…, cells).

    A cell reaches halfway to the next point of the axes. By Gauss's theorem its mass is half the
    flux of α through its sides, which `nodes` points a side integrate. That holds however sharp
    the cusp inside, and what one cell loses by it the next gains.
    """
    edges_x, edges_y = _edges(xs), _edges(ys)
    chosen = np.zeros((len(ys), len(xs)), bool)
    centres = centres[_within(centres.real, edges_x, reach) & _within(centres.imag, edges_y, reach)]
    columns = np.searchsorted(edges_x, centres.real) - 1
    for row, column in zip(np.searchsorted(edges_y, centres.imag) - 1, columns, strict=True):
        chosen[tuple(slice(max(i - reach, 0), i + reach + 1) for i in (row, column))] = True
    row, column = np.nonzero(chosen)
    flux_x = _outflow(lambda x, y: evaluate(ALPHA[:1], x, y), edges_x, edges_y, column, row, nodes)
    flux_y = _outflow(lambda y, x: evaluate(ALPHA[1:], x, y), edges_y, edges_x, row, column, nodes)
    return chosen, (flux_x + flux_y) / 2


def _edges(axis: Floats) -> Floats:
    padded = np.pad(axis, 1, "reflect", reflect_type="odd")
    return np.asarray((padded[1:] + padded[:-1]) / 2)


def _within(places: Floats, edges: Floats, reach: int) -> Booleans:
    low, high = (
        edges[0] - reach * (edges[1] - edges[0]),
        edges[-1] + reach * (edges[-1] - edges[-2]),
    )
    return np.asarray((places > low) & (places < high))


def _outflow(
    normal: Callable[[Floats, Floats], Floats],
    across: Floats,
    along: Floats,
    first: np.ndarray,
    second: np.ndarray,
    nodes: int,
) -> Floats:
    """The flux through two opposite sides of each cell, over its area."""
    keys = np.array([first, first + 1]) * len(along) + second
    sides, own = np.unique(keys.ravel(), return_inverse=True)
    line, start = np.divmod(sides, len(along))
    places, weights = leggauss(nodes)
    positions = along[start, None] + np.diff(along)[start, None] * (1 + places) / 2
    values = normal(np.repeat(across[line], nodes), positions.ravel())[0]
    means = values.reshape(*values.shape[:-1], len(sides), nodes) @ weights / 2
    before, after = own.reshape(2, -1)
    return np.asarray((means[..., after] - means[..., before]) / np.diff(across)[first])


def disc_integral(evaluate: Evaluate, center: complex, radius: float, nodes: int) -> Floats:
    """∫κ over a circle in arcsec², from the flux of α through `nodes` points of its rim."""
    outward = np.exp(2j * np.pi * (np.arange(nodes) + 0.5) / nodes)
    rim = center + radius * outward
    alpha1, alpha2 = evaluate(ALPHA, rim.real, rim.imag)
    return np.asarray((alpha1 @ outward.real + alpha2 @ outward.imag) * np.pi * radius / nodes)
