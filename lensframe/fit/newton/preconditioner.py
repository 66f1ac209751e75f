"""The inverse of the curvature: a sparse factor with a dense border.

With A the sparse part, every dense piece becomes a column of U in one bordered system,

    [A  U] [step]   [gradient]
    [Uᵀ E] [ z  ] = [   s    ].

z holds the components' parameters, and a multiplier for each mass sheet and each datum of low
rank. With A = LLᵀ and W = L⁻¹U, z follows from the small matrix E − WᵀW, and the step from one
back-substitution. docs/linear-system.md derives U and E.
"""

import weakref
from functools import cached_property

import numpy as np
from scipy import sparse

from lensframe.arrays import Booleans, Floats, Integers, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.linalg.cholesky import Cholesky, Dissection, PatternError

# Where the map is flat, nothing in the sparse part holds a uniform κ. This fraction of the data's
# curvature does: it keeps the matrix definite, and changes no eigenvalue by as much as 1%.
# It steers the steps only, not the solution.
_RIDGE = 1e-4
_LEAST_RIDGE = 1.0


class Factor:
    """Maps gradients to steps that keep the gauge, the held sheets and the active bounds."""

    def __init__(
        self,
        linear: Linearisation,
        dissection: Dissection | None = None,
        ridge: float | None = None,
    ) -> None:
        problem = linear.state.problem
        geometry = problem.geometry
        self.pinned, self.free_sheet = linear.pinned, problem.free_sheet
        self.unknowns = linear.state.unknowns
        self._varied = problem.components.columns
        self._made_for = weakref.ref(linear)
        moves = np.r_[np.ones(problem.psi_count), 1 - linear.pinned]
        moves[gauge_points(geometry)] = 0
        moving = (moves[self._varied] > 0) & bool(linear.terms)  # priors alone are sparse
        self._dense = self._varied[moving]
        """The unknowns that are solved in the border."""
        moves[self._dense] = 0
        self._moves = moves
        """1 for the unknowns that are solved in the sparse part."""

        if ridge is None:
            ridge = max(_RIDGE * linear.information, _LEAST_RIDGE)
        self.ridge = 0.0 if problem.regularizer.zero_mean else ridge
        matrix = linear.sparse_matrix(self.ridge * geometry.area / geometry.area.sum())
        _detach(matrix, moves)
        self._cholesky, self.dissection = _factorised(matrix, geometry, dissection)

        bordered = np.flatnonzero(problem.blind_sheets | ~problem.free_sheet)
        self._means = problem.sheets.mean[bordered].T.toarray()
        self._free = problem.free_sheet[bordered]
        border, corner, self._constraints = self._border(linear, moving)
        self._whitened = self._cholesky.forward(border * moves[:, None])
        self._schur = corner - self._whitened.T @ self._whitened
        self._inverse = _balanced_inverse(self._schur)

    def _border(self, linear: Linearisation, moving: Booleans) -> tuple[Floats, Floats, int]:
        """U and E, and how many of their columns are the means and the data of low rank."""
        problem = linear.state.problem
        geometry, dense = problem.geometry, self._dense
        count, free = len(self._free), np.flatnonzero(problem.blind_sheets)
        rows = np.hstack(
            [np.zeros((len(self._moves), 0))] + [t.stand_in.rows for t in linear.terms]
        )
        columns = np.zeros((len(self._moves), len(dense)))
        for term in linear.terms if len(dense) else ():
            columns += term.stand_in.columns[:, moving]
        modes = linear.sheet_modes[:, free].toarray()
        resisted = linear.prior_product(modes)
        border = np.hstack([self._means, rows, resisted, columns])

        low_rank = count + np.arange(rows.shape[1])
        shapes = count + len(low_rank) + np.arange(len(free))
        own = np.arange(border.shape[1] - len(dense), border.shape[1])
        corner = np.zeros((border.shape[1],) * 2)  # a held mean keeps its 0: a constraint
        piece_area = np.bincount(geometry.piece, geometry.area)[free] / geometry.area.sum()
        stiffness = np.einsum("nk,nk->k", modes, resisted) - self.ridge * piece_area
        corner[free, shapes] = corner[shapes, free] = 1
        corner[shapes, shapes] = stiffness
        corner[low_rank, low_rank] = -1
        corner[np.ix_(own, low_rank)] = rows[dense]
        corner[np.ix_(low_rank, own)] = rows[dense].T
        corner[np.ix_(own, own)] = columns[dense] + np.diag(linear.parameter_precision[dense])
        return border, corner, count + len(low_rank)

    def suits(self, linear: Linearisation) -> bool:
        """Whether it keeps the same things fixed as a new factor would."""
        problem = linear.state.problem
        return (
            len(self.unknowns) == len(linear.gradient)
            and np.array_equal(self.free_sheet, problem.free_sheet)
            and np.array_equal(self.pinned, linear.pinned)
            and np.array_equal(self._varied, problem.components.columns)
        )

    def inverts(self, linear: Linearisation) -> bool:
        """Whether it is the inverse of this very curvature, but for the ridge."""
        return self._made_for() is linear and not (linear.damping or linear.has_stand_in)

    def solve(self, columns: Floats) -> Floats:
        """The inverse curvature times each column."""
        forward = self._cholesky.forward(columns * self._moves[:, None])
        targets, own = -self._whitened.T @ forward, slice(len(self._schur) - len(self._dense), None)
        targets[own] += columns[self._dense]
        multipliers = self._inverse @ targets
        steps = self._cholesky.backward(forward - self._whitened @ multipliers)
        steps[self._dense] = multipliers[own]
        return steps

    def draw(self, count: int, rng: np.random.Generator, components: bool = True) -> Floats:
        """Columns with the inverse curvature as their covariance.

        First with the means and the components held, then those and all that moves with them.
        Without `components`, they stay held.
        """
        white = rng.standard_normal((len(self._moves), count)) * self._moves_in_order
        held, pieces = slice(self._constraints), len(self._free)
        targets = -self._whitened[:, held].T @ white
        targets[pieces:] += rng.standard_normal((self._constraints - pieces, count))
        multipliers = _balanced_inverse(self._schur[held, held]) @ targets
        draws = self._cholesky.backward(white - self._whitened[:, held] @ multipliers)
        if components and self._released.shape[1]:
            draws += self._released @ rng.standard_normal((self._released.shape[1], count))
        return draws

    @property
    def log_determinant(self) -> float:
        """Of the curvature among the unknowns that move, up to a constant of the grid."""
        scale = _balance(self._schur)
        border = np.linalg.slogdet(self._schur * np.outer(scale, scale))[1]
        return self._cholesky.log_determinant + float(border - 2 * np.log(scale).sum())

    @cached_property
    def _moves_in_order(self) -> Floats:
        return np.asarray(self._moves[self.dissection.order, None])

    @cached_property
    def _released(self) -> Floats:
        """Unit noise → the draws of the free means and the components, and the rest's response."""
        picks = np.zeros((len(self._moves), len(self._dense)))
        picks[self._dense, np.arange(len(self._dense))] = 1
        picks = np.hstack([self._means[:, self._free], picks])
        if not picks.shape[1]:
            return picks
        along = self.solve(picks)
        covariance = picks.T @ along
        scale = _balance(covariance)
        levels, axes = np.linalg.eigh((covariance + covariance.T) / 2 * np.outer(scale, scale))
        return np.asarray(along * scale @ (axes * np.maximum(abs(levels), 1e-12) ** -0.5) @ axes.T)


def gauge_points(geometry: Geometry) -> Integers:
    """Three far-apart unknowns in each piece. Holding them fixes ψ's constant and tilt."""
    points = []
    for piece in range(int(geometry.psi_piece.max()) + 1):
        own = np.flatnonzero(geometry.psi_piece == piece)
        place = geometry.psi_x[own] + 1j * geometry.psi_y[own]
        first = np.argmax(abs(place - place.mean()))
        offset = place - place[first]
        second = np.argmax(abs(offset))
        third = np.argmax(abs((offset * offset[second].conj()).imag))
        points.append(own[[first, second, third]])
    return np.concatenate(points)


def _balance(matrix: Floats) -> Floats:
    """Scales that bring the diagonal to ±1, since the border mixes very different units."""
    diagonal = abs(np.diag(matrix))
    return np.asarray(np.where(diagonal > 0, diagonal, 1) ** -0.5)


def _balanced_inverse(matrix: Floats) -> Floats:
    scales = np.outer(*[_balance(matrix)] * 2)
    return np.asarray(np.linalg.inv(matrix * scales) * scales)


def _detach(matrix: Sparse, moves: Floats) -> None:
    """Give the unknowns that do not move a row and column of the unit matrix, in place."""
    still = np.flatnonzero(moves == 0)
    matrix.data *= moves[matrix.indices]
    for row in still:
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        matrix.data[entries] = matrix.indices[entries] == row
    matrix.eliminate_zeros()


def _factorised(
    matrix: Sparse, geometry: Geometry, dissection: Dissection | None
) -> tuple[Cholesky, Dissection]:
    """In the given order of elimination, if that has room for the matrix."""
    if dissection is None or len(dissection.order) != matrix.shape[0]:
        dissection = Dissection(matrix, geometry.psi_x, geometry.psi_y)
    try:
        return _cholesky(matrix, dissection), dissection
    except PatternError:
        both = dissection.pattern + matrix.astype(bool)
        dissection = Dissection(both, geometry.psi_x, geometry.psi_y)
        return _cholesky(matrix, dissection), dissection


def _cholesky(matrix: Sparse, dissection: Dissection) -> Cholesky:
    """Rounding can spoil a very stiff matrix; a nearby one still serves to precondition."""
    nearby = matrix
    for shift in 10.0 ** np.arange(-15, -6):
        try:
            return Cholesky(nearby, dissection)
        except np.linalg.LinAlgError:
            nearby = matrix + sparse.diags_array(shift * matrix.diagonal())
    raise np.linalg.LinAlgError(
        "The curvature is not positive definite. Check each plugin with lensframe.testing.check."
    )
