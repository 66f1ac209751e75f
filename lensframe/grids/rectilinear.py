"""Any set of cells of a rectilinear grid, as in section 5 of the paper."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import product

import numpy as np
import scipy
from scipy import sparse

from lensframe.arrays import Booleans, Floats, Integers, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.errors import InputError
from lensframe.grids import stencils
from lensframe.lens.quantities import CURVATURES

_CORNERS = list(product((0, 1), (0, 1)))
_SIDES = [(0, 1), (0, -1), (1, 0), (-1, 0)]
_SLOPES = {"psi": (False, False), "alpha1": (True, False), "alpha2": (False, True)}
"""Whether a quantity is differentiated along x, and along y."""


class GridGeometry(Geometry):
    """A geometry on two increasing axes. A subclass calls `lay_out` from its `setup`."""

    def lay_out(
        self,
        xs: Floats,
        ys: Floats,
        cells: Booleans | None = None,
        observed: Booleans | None = None,
    ) -> None:
        """Build the nodes, the boundary points and the operators.

        Args:
            xs: The x of the grid's columns, in arcsec. The spacing may vary smoothly.
            ys: The y of its rows.
            cells: Which cells belong to the field, shape (len(ys) − 1, len(xs) − 1). Default: all.
            observed: Which of them hold observed ground rather than bridge a hole. Default: all.
        """
        shape = (len(ys) - 1, len(xs) - 1)
        cells = np.ones(shape, bool) if cells is None else np.asarray(cells, bool)
        if cells.shape != shape or not cells.any() or min(*np.diff(xs), *np.diff(ys)) <= 0:
            raise InputError(
                f"Geometry '{self.name}': the axes must increase, and `cells` must have shape "
                f"{shape} (rows, columns) and select at least one cell."
            )
        self.axes = (xs, ys)
        # From here on, rows and columns count on the axes extended by the boundary ring.
        self._xs, self._ys = (np.pad(a, 1, "reflect", reflect_type="odd") for a in (xs, ys))
        self._cells = np.pad(cells, 1)
        labels = np.pad(_at_corners(scipy.ndimage.label(cells, np.ones((3, 3)))[0]), 1)
        self._row, self._column = row, column = np.nonzero(labels)
        self._node: Integers = np.full(labels.shape, -1, np.int32)
        self._node[row, column] = np.arange(len(row))
        self.x, self.y = self._xs[column], self._ys[row]
        self.piece = labels[row, column] - 1
        seen = cells if observed is None else cells & observed
        self.observed = _at_corners(seen)[row - 1, column - 1]
        cell_area = self._cells * np.outer(np.diff(self._ys), np.diff(self._xs))
        self.area = np.sum([cell_area[row - i, column - j] for i, j in _CORNERS], axis=0) / 4
        self._label_unknowns()
        self._node_operators = self._difference_psi()

    def contains(self, x: Floats, y: Floats) -> Booleans:
        return self._locate(x, y)[0]

    def interpolation(self, x: Floats, y: Floats) -> Sparse:
        inside, row, column, u, v = self._locate(x, y)
        nodes = [self._node[row + i, column + j] for i, j in _CORNERS]
        weights = [(v if i else 1 - v) * (u if j else 1 - u) for i, j in _CORNERS]
        return _rows(np.transpose(nodes), np.transpose(weights), len(self.x), inside)

    def node_operator(self, quantity: str) -> Sparse:
        return self._node_operators[quantity]

    def operator(self, quantity: str, x: Floats, y: Floats) -> Sparse:
        if quantity in CURVATURES:
            return self.interpolation(x, y) @ self.node_operator(quantity)
        inside, points, weights = self._stencils(x, y)
        return _rows(points, weights(quantity), self._extend.shape[0], inside) @ self._extend

    def _sampled(self, quantities: Sequence[str], x: Floats, y: Floats, psi: Floats) -> Floats:
        if type(self).operator is not GridGeometry.operator:
            return super()._sampled(quantities, x, y, psi)
        inside, points, weights = self._stencils(x, y)
        around = (self._extend @ psi).take(points)
        return np.array([inside * np.einsum("nk,nk->n", weights(q), around) for q in quantities])

    def _stencils(self, x: Floats, y: Floats) -> tuple[Booleans, Integers, Callable[[str], Floats]]:
        """Which points lie inside, the 4 × 4 ψ points around each, and their weights in ψ or α."""
        inside, row, column, u, v = self._locate(x, y)
        # Each of the 16 is reached from the nearest corner of the cell.
        i, j = np.divmod(np.arange(16), 4)
        width = self._node.shape[1]
        nodes = self._node.take((row * width + column)[:, None] + (i // 2 * width + j // 2))
        points = self._around.take(9 * nodes + (3 * (i - i // 2) + j - j // 2))

        @cache
        def along(axis: int, slope: bool) -> Floats:
            edges, index, fraction = ((self._xs, column, u), (self._ys, row, v))[axis]
            gaps = np.diff(edges)[index + np.arange(-1, 2)[:, None]]
            return (stencils.slope_weights if slope else stencils.value_weights)(gaps, fraction)

        def weights(quantity: str) -> Floats:
            across, up = _SLOPES[quantity]
            return np.asarray(along(1, up)[:, i] * along(0, across)[:, j])

        return inside, points, weights

    def differences(self, order: int) -> Sparse:
        if order == 1:
            return self._first_differences.copy()
        if order != 2:
            raise ValueError(f"order must be 1 or 2, not {order}")
        row, column, node = self._row, self._column, self._node
        (left, right), (below, above) = self._gaps()
        largest = max(right.max(), above.max())
        weight = np.sqrt(self.area * largest * np.maximum(left + right, below + above) / 2)
        parts = []
        for (i, j), gaps in (((0, 1), (left, right)), ((1, 0), (below, above))):
            triple = np.transpose([node[row + k * i, column + k * j] for k in (-1, 0, 1)])
            weights = stencils.second_difference(*gaps) * weight[:, None]
            # Both edges must border the field: across a one-cell cut, the nodes alone exist.
            near = [self._cells[row - a, column - b] for a, b in _CORNERS]
            whole = (near[0] | near[1 + j]) & (near[3] | near[1 + i])
            parts.append(_rows(triple[whole], weights[whole], len(row)))
        row, column = np.nonzero(self._cells)
        width, height = np.diff(self._xs)[column], np.diff(self._ys)[row]
        twist = np.outer(np.sqrt(2 * largest / np.minimum(width, height)), [1, -1, -1, 1])
        corners = np.transpose([node[row + i, column + j] for i, j in _CORNERS])
        return sparse.vstack([*parts, _rows(corners, twist, len(self.x))], format="csr")

    def edge_differences(self) -> Sparse:
        return self._edge_differences.copy()

    @cached_property
    def _first_differences(self) -> Sparse:
        parts = [
            self._joining(ends, np.sqrt(flanks.sum(axis=0) / 2 / length))
            for ends, length, flanks in self._edges()
        ]
        return sparse.vstack(parts, format="csr")

    @cached_property
    def _edge_differences(self) -> Sparse:
        parts = []
        for ends, length, flanks in self._edges():
            outer = flanks.min(axis=0) == 0
            parts.append(self._joining(ends[outer], length[outer] ** -0.5))
        return sparse.vstack(parts, format="csr")

    def _gaps(self) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        """Each node's distance to the left and right, and down and up."""
        dx, dy = np.diff(self._xs), np.diff(self._ys)
        return (dx[self._column - 1], dx[self._column]), (dy[self._row - 1], dy[self._row])

    def _edges(self) -> list[tuple[Integers, Floats, Floats]]:
        """For x and for y: the edges' end nodes, lengths, and the depth of field on each side."""
        row, column, cells = self._row, self._column, self._cells
        (left, right), (below, above) = self._gaps()
        edges = []
        for end, length, sides in (
            (self._node[row, column + 1], right, [below * cells[row - 1, column], above]),
            (self._node[row + 1, column], above, [left * cells[row, column - 1], right]),
        ):
            flanks = np.array([sides[0], sides[1] * cells[row, column]])
            start = np.flatnonzero(flanks.any(axis=0))
            edges.append((np.c_[start, end[start]], length[start], flanks[:, start]))
        return edges

    def _joining(self, ends: Integers, weight: Floats) -> Sparse:
        return _rows(ends, np.outer(weight, [-1, 1]), len(self.x))

    def _label_unknowns(self) -> None:
        """Number the ψ points, and find the 3 × 3 around each node."""
        height, width = self._node.shape
        key = (self.piece.astype(np.int64) * height + self._row) * width + self._column
        keys = np.unique([key, *(key + i * width + j for i, j in _SIDES)])
        self.psi_piece, place = np.divmod(keys, height * width)
        row, column = np.divmod(place, width)
        self.psi_x, self.psi_y = self._xs[column], self._ys[row]
        wanted = key[:, None, None] + np.add.outer(width * np.arange(-1, 2), np.arange(-1, 2))
        around = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)

        # No κ uses the point beyond a convex corner, so it is no unknown. Its stand-in makes
        # the twists of opposite quadrants sum alike: on an even grid, the appendix's formula.
        node, i, j = np.nonzero(keys[around] != wanted)
        (left, right), (below, above) = self._gaps()
        dx, dy = np.c_[-left, left, right][node], np.c_[-below, below, above][node]
        each = np.arange(len(node))
        points, weights = [], []
        for a, b, sign in ((i, 2 - j, 1), (2 - i, j, 1), (2 - i, 2 - j, -1)):
            ratio = sign * dy[each, i] * dx[each, j] / (dy[each, a] * dx[each, b])
            points += [around[node, a, b], around[node, a, 1], around[node, 1, b]]
            weights += [ratio, -ratio, -ratio]
        points += [around[node, i, 1], around[node, 1, j], around[node, 1, 1]]
        weights += [np.ones(len(node))] * 2
        weights.append(1 - np.sum(weights, axis=0))
        stand_ins = _rows(np.transpose(points), np.transpose(weights), len(keys))
        around[node, i, j] = len(keys) + each
        self._around = around.astype(np.int32)
        self._extend = sparse.vstack([sparse.eye_array(len(keys), format="csr"), stand_ins])

    def _difference_psi(self) -> dict[str, Sparse]:
        across, up = self._gaps()
        size = self._extend.shape[0]
        xx = _rows(self._around[:, 1, :], stencils.second_difference(*across), size)
        yy = _rows(self._around[:, :, 1], stencils.second_difference(*up), size)
        twist = stencils.first_difference(*up)[:, :, None]
        twist = twist * stencils.first_difference(*across)[:, None, :]
        xy = _rows(self._around.reshape(-1, 9), twist.reshape(-1, 9), size)
        operators = {"kappa": (xx + yy) / 2, "gamma1": (xx - yy) / 2, "gamma2": xy}
        return {name: _pruned(matrix @ self._extend) for name, matrix in operators.items()}

    def _locate(self, x: Floats, y: Floats) -> tuple[Booleans, Integers, Integers, Floats, Floats]:
        """Whether each point is inside, its cell, and its fractional place in the cell."""
        xs, ys = self._xs, self._ys
        nudge = 1e-7 * min(np.diff(xs).min(), np.diff(ys).min())
        inside = np.zeros(len(x), bool)
        row, column = (np.full(len(x), first[0]) for first in np.nonzero(self._cells))
        # A point on a grid line belongs to whichever of its cells is in the field.
        for dy, dx in product((nudge, -nudge), repeat=2):
            if not len(rest := np.flatnonzero(~inside)):
                break
            i = np.searchsorted(ys[1:-1], y[rest] + dy)
            j = np.searchsorted(xs[1:-1], x[rest] + dx)
            hit = self._cells[i, j]
            inside[rest[hit]], row[rest[hit]], column[rest[hit]] = True, i[hit], j[hit]
        u, v = (x - xs[column]) / np.diff(xs)[column], (y - ys[row]) / np.diff(ys)[row]
        return inside, row, column, u, v


def _at_corners(cells: np.ndarray) -> np.ndarray:
    """At each grid point, the largest value among the cells that touch it."""
    padded = np.pad(cells, 1)
    return np.asarray(
        np.max([padded[1:, 1:], padded[1:, :-1], padded[:-1, 1:], padded[:-1, :-1]], 0)
    )


def _rows(columns: Integers, weights: Floats, width: int, used: Booleans | None = None) -> Sparse:
    """A matrix with the same number of entries in every used row."""
    count, length = columns.shape
    before = np.arange(count + 1, dtype=np.int32)
    if used is not None and not used.all():
        columns, weights, before[1:] = columns[used], weights[used], np.cumsum(used)
    entries = (weights.flatten(), columns.astype(np.int32).ravel(), before * length)
    return sparse.csr_array(entries, (count, width))


def _pruned(matrix: Sparse) -> Sparse:
    """Without the entries that only rounding keeps from zero."""
    largest = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    matrix.data[np.abs(matrix.data) < 1e-11 * np.repeat(largest, np.diff(matrix.indptr))] = 0
    matrix.eliminate_zeros()
    return matrix
