"""A sparse Cholesky factor by nested dissection.

For an N × N grid it takes N³ operations and N² log N memory, where a banded factor takes N⁴ and
N³. It also serves any pattern: holes, pieces, coupled points and parameters.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from lensframe.arrays import Floats, Integers, Sparse

# Below this many unknowns, dense algebra costs less than the calls that another split adds.
_LEAF_SIZE = 100

_Run: TypeAlias = tuple[slice, slice]


class PatternError(ValueError):
    """The matrix has entries for which the dissection has no room."""


@dataclass(frozen=True)
class _Front:
    """Unknowns that are eliminated together, and the later ones that they touch."""

    own: slice
    members: Integers
    children: list[list[_Run]]
    """For each child, where the contiguous runs of its update land in this front."""


class Dissection:
    """An elimination order for a symmetric pattern whose unknowns have positions.

    Unknowns beyond the last position (parameters) are eliminated last.
    """

    def __init__(self, matrix: Sparse, x: Floats, y: Floats) -> None:
        self.pattern = sparse.csr_array(matrix, dtype=bool)
        self._coordinates = (x, y)
        placed = self.pattern[: len(x), : len(x)]
        self._reach = [
            np.maximum.reduceat(c.take(placed.indices), placed.indptr[:-1]) for c in (x, y)
        ]
        blocks: list[tuple[Integers, int]] = []
        self._split(np.arange(len(x)), blocks)
        if matrix.shape[0] > len(x):
            blocks.append((np.arange(len(x), matrix.shape[0]), 1))
        self.order = np.concatenate([block for block, _ in blocks])
        self.fronts = self._connect(blocks)

    def upper(self, matrix: Sparse) -> Sparse:
        """The upper triangle in elimination order."""
        rank = np.empty(len(self.order), np.int32)
        rank[self.order] = np.arange(len(rank))
        rows = matrix[self.order]
        columns = rank.take(rows.indices)
        row_of = np.repeat(np.arange(len(rank), dtype=np.int32), np.diff(rows.indptr))
        keep = np.flatnonzero(columns >= row_of)
        starts = np.searchsorted(keep, rows.indptr).astype(np.int32)
        return sparse.csr_array((rows.data.take(keep), columns.take(keep), starts), matrix.shape)

    def _split(self, points: Integers, blocks: list[tuple[Integers, int]]) -> None:
        """Append the blocks below these points, children first, with their number of children."""
        cuts = [self._cut(points, axis) for axis in (0, 1)] if len(points) > _LEAF_SIZE else []
        cuts = [cut for cut in cuts if all(len(part) for part in cut[:2])]
        if not cuts:
            blocks.append((points, 0))
            return
        low, high, separator = min(cuts, key=lambda cut: len(cut[2]))
        self._split(low, blocks)
        self._split(high, blocks)
        blocks.append((separator, 2))

    def _cut(self, points: Integers, axis: int) -> tuple[Integers, Integers, Integers]:
        position, reach = self._coordinates[axis][points], self._reach[axis][points]
        middle = np.partition((position + reach) / 2, len(points) // 2)[len(points) // 2]
        high = position >= middle
        low = reach < middle
        separator = points[~high & ~low]
        # In order along the cut, so that a child meets it in few contiguous runs.
        along = np.argsort(self._coordinates[1 - axis][separator], kind="stable")
        return points[low], points[high], separator[along]

    def _connect(self, blocks: list[tuple[Integers, int]]) -> list[_Front]:
        upper = self.upper(self.pattern)
        fronts: list[_Front] = []
        pending: list[Integers] = []
        start = 0
        for block, child_count in blocks:
            stop = start + len(block)
            updates = [pending.pop() for _ in range(child_count)]
            touched = upper.indices[upper.indptr[start] : upper.indptr[stop]]
            near = np.concatenate([touched, *updates])
            members = np.concatenate([np.arange(start, stop), _distinct(near[near >= stop])])
            children = [_runs(np.searchsorted(members, update)) for update in updates]
            fronts.append(_Front(slice(start, stop), members, children))
            pending.append(members[len(block) :])
            start = stop
        return fronts


def _distinct(values: Integers) -> Integers:
    """`np.unique`, several times faster on these short arrays."""
    values = np.sort(values)
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])


def _runs(places: Integers) -> list[_Run]:
    if not len(places):
        return []
    starts = [0, *(np.flatnonzero(places[1:] - places[:-1] != 1) + 1).tolist()]
    runs = zip(starts, [*starts[1:], len(places)], places[starts].tolist(), strict=True)
    return [(slice(a, b), slice(first, first + b - a)) for a, b, first in runs]


class Cholesky:
    """A = LLᵀ. Raises `numpy.linalg.LinAlgError` unless A is positive definite."""

    def __init__(self, matrix: Sparse, dissection: Dissection) -> None:
        self._order = dissection.order
        self._panels: list[tuple[slice, Integers, Integers, Floats]] = []
        upper = dissection.upper(matrix)
        row_of = np.repeat(np.arange(upper.shape[0]), np.diff(upper.indptr))
        place = np.zeros(upper.shape[0], np.intp)
        pending: list[Floats] = []
        for front in dissection.fronts:
            size, own = len(front.members), front.own.stop - front.own.start
            place[front.members] = np.arange(size)
            entries = slice(upper.indptr[front.own.start], upper.indptr[front.own.stop])
            dense: Floats = np.zeros((size, size), order="F")
            rows = place.take(upper.indices[entries])
            if (front.members.take(rows, mode="clip") != upper.indices[entries]).any():
                raise PatternError
            dense[rows, row_of[entries] - front.own.start] = upper.data[entries]
            for runs in front.children:
                _add_lower(dense, pending.pop(), runs)
            if own:
                panel, dense = _eliminate(dense, own)
                self._panels.append((front.own, front.members, front.members[own:], panel))
            pending.append(dense)

    def solve(self, columns: Floats) -> Floats:
        """A⁻¹ times a vector, or times each column."""
        return self.backward(self.forward(columns))

    def forward(self, columns: Floats) -> Floats:
        """L⁻¹ times a vector or columns. The rows of the answer are in elimination order."""
        if columns.shape[1:] == (1,):  # vectors are indexed several times faster
            return self.forward(columns[:, 0])[:, None]
        work: Floats = columns[self._order]
        for own, _, later, panel in self._panels:
            product, count = panel.dot(work[own]), panel.shape[1]
            work[own] = product[:count]
            work[later] += product[count:]
        return work

    def backward(self, columns: Floats) -> Floats:
        """L⁻ᵀ times what `forward` gives. It turns unit noise into draws with covariance A⁻¹."""
        if columns.shape[1:] == (1,):
            return self.backward(columns[:, 0])[:, None]
        work = columns.copy()
        for own, members, _, panel in reversed(self._panels):
            work[own] = panel.T.dot(work[members])
        solution = np.empty_like(work)
        solution[self._order] = work
        return solution

    @property
    def log_determinant(self) -> float:
        """ln det A."""
        return -2 * sum(float(np.log(panel.diagonal()).sum()) for *_, panel in self._panels)


def _add_lower(dense: Floats, update: Floats, runs: list[_Run]) -> None:
    for first, (from_columns, to_columns) in enumerate(runs):
        for from_rows, to_rows in runs[first:]:
            dense[to_rows, to_columns] += update[from_rows, from_columns]


def _eliminate(dense: Floats, own: int) -> tuple[Floats, Floats]:
    """The panel [L₁₁⁻¹; −L₂₁L₁₁⁻¹], which makes a solve one product, and the Schur complement."""
    factor, failed = lapack.dpotrf(dense[:own, :own], lower=True, clean=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    if own == len(dense):
        return inverse, dense[own:, own:]
    below = blas.dtrmm(1.0, inverse, dense[own:, :own], side=1, lower=True, trans_a=True)
    complement = blas.dsyrk(-1.0, below, beta=1.0, c=dense[own:, own:], lower=True)
    below = blas.dtrmm(-1.0, inverse, below, side=1, lower=True, overwrite_b=True)
    return np.concatenate([inverse, below]), complement
