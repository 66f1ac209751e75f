"""A fitted mass component as a result keeps it, and its mean κ in cells and circles."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Self, TypeAlias

import numpy as np
from numpy.polynomial.legendre import leggauss

from lensframe.arrays import Complexes, Floats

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

    def image(self, quantities: Sequence[str], xs: Floats, ys: Floats) -> Floats:
        """`evaluate` on the points of two increasing axes, as (quantities, ny, nx)."""
        x, y = np.meshgrid(xs, ys)
        return self.evaluate(quantities, x.ravel(), y.ravel()).reshape(-1, *x.shape)

    def kappa_changes(self, xs: Floats, ys: Floats) -> Floats:
        """Rough `changes` of κ on the points of two increasing axes, as (samples, ny, nx)."""
        x, y = np.meshgrid(xs, ys)
        return self.changes(("kappa",), x.ravel(), y.ravel(), rough=True).reshape(-1, *x.shape)

    def in_place(self, reach: float) -> Self:
        """With its centres held, where refits move them by over `reach` arcsec (rms)."""
        return self

    def parts(self) -> Iterator[Self]:
        """Masses that add up to this one, with as few centres each as can be."""
        yield self

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """With its mass, and that of its samples, multiplied."""


def mean_kappa_image(mass: Mass, kappa: Floats, xs: Floats, ys: Floats) -> Floats:
    """A component's mean κ in each cell of two axes, given its κ at their points."""
    image = kappa.copy()
    for part, window, cells in _cusps(mass, xs, ys):
        image[window] += _excess(part.evaluate, *cells, 24)
    return image


def mean_kappa_changes(mass: Mass, xs: Floats, ys: Floats) -> Floats:
    """(samples, ny, nx): the changes of a component's mean κ in each cell of two axes."""
    images = mass.kappa_changes(xs, ys)
    for part, window, cells in _cusps(mass, xs, ys):
        images[:, window[0], window[1]] += _excess(part.changes, *cells, 4)
    return images


def _cusps(
    mass: Mass, xs: Floats, ys: Floats
) -> Iterator[tuple[Mass, tuple[slice, slice], tuple[Floats, Floats, Floats, Floats]]]:
    """Each part, the rows and columns around its centres, and their points and edges.

    A cell reaches halfway to the next point of the axes.
    """
    padded = (np.pad(axis, 1, "reflect", reflect_type="odd") for axis in (xs, ys))
    edges_x, edges_y = ((axis[1:] + axis[:-1]) / 2 for axis in padded)
    for part in mass.parts():
        taken: list[tuple[slice, slice]] = []
        for centre in part.centres:
            window = _around(edges_y, centre.imag), _around(edges_x, centre.real)
            # Blocks of one part that overlap become one, so that no cell is corrected twice.
            while (other := next((w for w in taken if _overlap(w, window)), None)) is not None:
                taken.remove(other)
                window = _span(window[0], other[0]), _span(window[1], other[1])
            taken.append(window)
        for j, i in taken:
            edges = edges_x[i.start : i.stop + 1], edges_y[j.start : j.stop + 1]
            yield part, (j, i), (xs[i], ys[j], *edges)


def _around(edges: Floats, place: float) -> slice:
    cell = int(edges.searchsorted(place)) - 1
    return slice(max(cell - _MEAN_REACH, 0), min(cell + _MEAN_REACH + 1, len(edges) - 1))


def _overlap(one: tuple[slice, slice], other: tuple[slice, slice]) -> bool:
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(one, other, strict=True))


def _span(one: slice, other: slice) -> slice:
    return slice(min(one.start, other.start), max(one.stop, other.stop))


def _excess(
    evaluate: Evaluate, xs: Floats, ys: Floats, edges_x: Floats, edges_y: Floats, nodes: int
) -> Floats:
    """(…, ny, nx): each cell's mean κ less that at its point.

    By Gauss's theorem a cell's mass is half the flux of α through its sides, which `nodes` points
    a side integrate. That holds however sharp the cusp inside, and what one cell loses by the
    quadrature the next gains.
    """
    places, weights = _gauss_rule(nodes)
    width, height = edges_x[1:] - edges_x[:-1], edges_y[1:] - edges_y[:-1]
    along_x = edges_x[:-1, None] + width[:, None] * places
    along_y = edges_y[:-1, None] + height[:, None] * places
    groups = [
        edges_x[:, None] + 1j * along_y[:, None],
        along_x + 1j * edges_y[:, None, None],
        xs + 1j * ys[:, None],
    ]
    points = np.concatenate([group.ravel() for group in groups])
    values, first = evaluate((*ALPHA, "kappa"), points.real, points.imag), 0
    found = []
    for own, group in zip(values, groups, strict=True):
        found.append(own[..., first : first + group.size].reshape(*own.shape[:-1], *group.shape))
        first += group.size
    through_x, through_y = (
        np.diff(found[0] @ weights, axis=-1),
        np.diff(found[1] @ weights, axis=-2),
    )
    return np.asarray((through_x / width + through_y / height[:, None]) / 2 - found[2])


@cache
def _gauss_rule(nodes: int) -> tuple[Floats, Floats]:
    """Places and weights on the interval from 0 to 1."""
    places, weights = leggauss(nodes)
    return (1 + places) / 2, weights / 2


def disc_integral(evaluate: Evaluate, center: complex, radius: float, nodes: int) -> Floats:
    """∫κ over a circle in arcsec², from the flux of α through `nodes` points of its rim."""
    outward = np.exp(2j * np.pi * (np.arange(nodes) + 0.5) / nodes)
    rim = center + radius * outward
    alpha1, alpha2 = evaluate(ALPHA, rim.real, rim.imag)
    return np.asarray((alpha1 @ outward.real + alpha2 @ outward.imag) * np.pi * radius / nodes)
