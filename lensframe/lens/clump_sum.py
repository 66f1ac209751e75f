"""Halos or galaxies in closed form, with their samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from lensframe.arrays import Complexes, Floats, Integers
from lensframe.lens.masses import Mass
from lensframe.lens.profiles import Clumps
from lensframe.lens.tree_sum import ORDER, PartialSum, tree_image, tree_sum

_STEP = 1e-6
_ROUGH_ORDER = 5
_BLOCK = 2_000_000
"""The most numbers in one working array."""
_PROPORTIONAL = ("kappa_s", "theta_e", "gamma1", "gamma2")


@dataclass(frozen=True, eq=False)
class ClumpSum(Mass):
    """Clumps of one profile."""

    clumps: Clumps
    offsets: Floats | None = None
    """(samples, clumps, columns): each sample's numbers less those of `clumps`."""
    linear: bool = True
    """Whether offsets act to first order only. That is right for Gaussian samples, in which
    degenerate parts of the lens cancel to first order and no further."""
    galaxies: bool = False

    @cached_property
    def centres(self) -> Complexes:
        """Those of the clumps."""
        return np.asarray(self.clumps.centres @ np.array([1, 1j]))

    def evaluate(self, quantities: Sequence[str], x: Floats, y: Floats) -> Floats:
        return self._summed(partial(self._values, quantities), x, y, ORDER)

    def image(self, quantities: Sequence[str], xs: Floats, ys: Floats) -> Floats:
        if not len(self.centres):
            return super().image(quantities, xs, ys)
        return tree_image(partial(self._values, quantities), self.centres, xs, ys)

    def changes(
        self,
        quantities: Sequence[str],
        x: Floats,
        y: Floats,
        count: int | None = None,
        rough: bool = False,
    ) -> Floats:
        if not len(self._varied):
            return np.zeros((len(quantities), 1, len(x)))
        order = _ROUGH_ORDER if rough else ORDER
        total = self._summed(partial(self._changes, quantities, count), x, y, order)
        return total.reshape(len(quantities), len(total) // len(quantities), len(x))

    def kappa_changes(self, xs: Floats, ys: Floats) -> Floats:
        if not (len(self.centres) and len(self._varied)):
            return np.zeros((1, len(ys), len(xs)))
        changes = partial(self._changes, ("kappa",), None)
        return tree_image(changes, self.centres, xs, ys, _ROUGH_ORDER)

    def in_place(self, reach: float) -> Self:
        if self.linear or self.offsets is None or not len(self.centres):
            return self
        if not (far := np.mean(self.offsets[..., :2] ** 2, axis=(0, 2)) > reach**2).any():
            return self
        offsets = self.offsets.copy()
        offsets[:, far, :2] = 0
        return replace(self, offsets=offsets)

    def parts(self) -> Iterator[Self]:
        for row, numbers in enumerate(self.clumps.parameters):
            offsets = None if self.offsets is None else self.offsets[:, row : row + 1]
            yield replace(self, clumps=self._with(numbers), offsets=offsets)

    def scaled(self, factor: float) -> Self:
        factors = np.where(np.isin(Clumps.COLUMNS[self.clumps.kind], _PROPORTIONAL), factor, 1)
        offsets = None if self.offsets is None else factors * self.offsets
        return replace(self, clumps=self._with(factors * self.clumps.parameters), offsets=offsets)

    def _with(self, numbers: Floats) -> Clumps:
        return Clumps(self.clumps.kind, numbers.reshape(-1, numbers.shape[-1]))

    def _summed(self, partial_sum: PartialSum, x: Floats, y: Floats, order: int) -> Floats:
        if len(self.centres) < len(self.clumps):
            return partial_sum(np.arange(len(self.clumps)), x, y)
        return tree_sum(partial_sum, self.centres, x, y, order)

    @cached_property
    def _varied(self) -> Integers:
        """The columns in which samples differ."""
        return np.flatnonzero(() if self.offsets is None else self.offsets.any(axis=(0, 1)))

    def _values(self, quantities: Sequence[str], rows: Integers, x: Floats, y: Floats) -> Floats:
        return self._with(self.clumps.parameters[rows]).evaluate(quantities, x, y)

    def _changes(
        self, quantities: Sequence[str], count: int | None, rows: Integers, x: Floats, y: Floats
    ) -> Floats:
        """(quantities × samples, points), of these clumps."""
        offsets, change = np.asarray(self.offsets)[:count, rows], self._exact
        width = max(1, _BLOCK // (len(rows) * len(offsets)))
        if self.linear:
            change, width = self._first_order, max(1, _BLOCK // (len(rows) * 8))
        parts = [
            change(quantities, self.clumps.parameters[rows], offsets, x[part], y[part])
            for part in (slice(first, first + width) for first in range(0, len(x) or 1, width))
        ]
        return np.concatenate(parts, axis=-1).reshape(len(quantities) * len(offsets), len(x))

    def _first_order(
        self, quantities: Sequence[str], numbers: Floats, offsets: Floats, x: Floats, y: Floats
    ) -> Floats:
        varied = self._varied
        steps = _STEP * np.maximum(abs(numbers[:, varied].T), 1)
        steps[varied < 2] = 10 * _STEP
        stepped = np.tile(numbers, (len(varied) + 1, 1, 1))
        stepped[np.arange(len(varied)) + 1, :, varied] += steps
        values = self._with(stepped).each(quantities, x, y)
        values = values.reshape(len(quantities), len(varied) + 1, len(numbers), len(x))
        rises = (values[:, 1:] - values[:, :1]).reshape(len(quantities), steps.size, len(x))
        in_steps = offsets[:, :, varied].transpose(0, 2, 1) / steps
        return np.asarray(in_steps.reshape(len(offsets), -1) @ rises)

    def _exact(
        self, quantities: Sequence[str], numbers: Floats, offsets: Floats, x: Floats, y: Floats
    ) -> Floats:
        values = self._with(np.vstack([numbers[None], numbers + offsets])).each(quantities, x, y)
        sums = values.reshape(len(quantities), len(offsets) + 1, len(numbers), len(x)).sum(axis=2)
        return np.asarray(sums[:, 1:] - sums[:, :1])
