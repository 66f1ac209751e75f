"""The quadratic model of a `joint` term, whose curvature ties all of its points together."""

from functools import cached_property

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Integers
from lensframe.fit.objective.linear_term import LinearTerm, StandIn
from lensframe.fit.objective.link import Link
from lensframe.linalg.sparse import selection

_COLUMNS_AT_ONCE = 128


class JointTerm(LinearTerm):
    """C is known only by its products. The term touches few unknowns, so JᵀCJ is a dense block."""

    def _differentiate(self, values: Floats) -> None:
        gradient, self._product = self.link.likelihood.joint_derivatives(values)
        self._weight = float(self.link.weights.mean())
        self.slope = self._weight * gradient
        self.curvature = np.zeros((len(values), *values.shape))

    def slope_changes(self, changes: Floats) -> Floats:
        return self._weight * self._product(changes)

    def noise(self, count: int, rng: np.random.Generator) -> Floats:
        touched, block = self._block
        levels, axes = np.linalg.eigh(block)
        draws = np.zeros((self._size, count))
        draws[touched] = axes * np.sqrt(abs(levels)) @ rng.standard_normal((len(block), count))
        return draws

    @cached_property
    def stand_in(self) -> StandIn:
        touched, block = self._block
        on_grid = len(touched) - len(self._columns)
        picks = selection(touched[:on_grid], self._size)
        columns = np.zeros((self._size, len(self._columns)))
        columns[touched] = block[:, on_grid:]
        pair = (picks, sparse.csr_array(block[:on_grid, :on_grid]) @ picks)
        return StandIn([pair], columns, np.zeros((self._size, 0)))

    @cached_property
    def _block(self) -> tuple[Integers, Floats]:
        """The unknowns that the term touches, the components' last, and JᵀCJ among them."""
        touched = np.r_[np.unique(self.link.chain[-1].indices), self._columns]
        block = np.empty((len(touched),) * 2)
        for first in range(0, len(touched), _COLUMNS_AT_ONCE):
            some = slice(first, first + _COLUMNS_AT_ONCE)
            steps = selection(touched[some], self._size).T.toarray()
            block[:, some] = self.curvature_product(steps)[touched]
        return touched, (block + block.T) / 2


def linearised(link: Link, unknowns: Floats, values: Floats) -> LinearTerm:
    """The quadratic model of any term, whose variables have these values at these unknowns."""
    return (JointTerm if link.term.joint else LinearTerm)(link, unknowns, values)
