"""The inverse of the curvature: a sparse factor, and a dense border for the sheets and gauge."""

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Integers, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.linalg.cholesky import Cholesky, Dissection, PatternError

# Where the map is flat, nothing in the sparse part holds a uniform κ. This fraction of the
# data's curvature does. It steers the steps only, not the solution.
_RIDGE = 1e-4
_LEAST_RIDGE = 1.0


class Factor:
    """Maps gradients to steps that keep the gauge, the held sheets and the active bounds."""

    def __init__(self, linear: Linearisation, dissection: Dissection | None = None) -> None:
        problem = linear.state.problem
        geometry = problem.geometry
        self.pinned, self.free_sheet = linear.pinned, problem.free_sheet
        self._moves = np.r_[np.ones(problem.psi_count), 1 - linear.pinned]
        self._moves[gauge_points(geometry)] = 0

        ridge = max(_RIDGE * linear.information, _LEAST_RIDGE)
        matrix = linear.sparse_matrix(ridge * geometry.area / geometry.area.sum())
        _detach(matrix, self._moves)
        dissection = dissection or Dissection(matrix, geometry.psi_x, geometry.psi_y)
        try:
            self._cholesky = _factorise(matrix, dissection)
        except PatternError:
            both = dissection.pattern + matrix.astype(bool)
            dissection = Dissection(both, geometry.psi_x, geometry.psi_y)
            self._cholesky = _factorise(matrix, dissection)
        self.dissection = dissection

        # The full curvature is sparse + border · coupling⁻¹ · borderᵀ; a held mean has coupling 0.
        means = problem.sheets.mean.T.toarray()
        count, free = problem.sheets.count, np.flatnonzero(problem.free_sheet)
        swing = linear.swing[:, free].toarray()
        push = linear.prior_pull(swing)
        piece_area = np.bincount(geometry.piece, geometry.area)[free] / geometry.area.sum()
        stiffness = np.einsum("nk,nk->k", swing, push) - ridge * piece_area
        coupling = np.zeros((count + len(free),) * 2)
        extra = count + np.arange(len(free))
        coupling[free, extra] = coupling[extra, free] = -1
        coupling[extra, extra] = -stiffness
        self._border = np.hstack([means, push]) * self._moves[:, None]
        self._solved_border = self._cholesky.solve(self._border)
        self._overlap = self._border.T @ self._solved_border
        self._correction = self._solved_border @ np.linalg.inv(coupling + self._overlap)

    def suits(self, linear: Linearisation) -> bool:
        """Whether it keeps the same things fixed as a new factor would."""
        same_sheets = np.array_equal(self.free_sheet, linear.state.problem.free_sheet)
        return same_sheets and np.array_equal(self.pinned, linear.pinned)

    def solve(self, columns: Floats) -> Floats:
        steps = self._cholesky.solve(columns * self._moves[:, None])
        return np.asarray(steps - self._correction @ (self._border.T @ steps))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Columns with the inverse curvature as their covariance."""
        draws = self._cholesky.colour(rng.standard_normal((len(self._moves), count)))
        draws *= self._moves[:, None]
        pieces = slice(len(self.free_sheet))
        means = self._border[:, pieces]
        shifts = np.linalg.solve(self._overlap[pieces, pieces], means.T @ draws)
        draws -= self._solved_border[:, pieces] @ shifts
        if self.free_sheet.any():  # add the free means, and all that moves with them
            free = means[:, self.free_sheet]
            along = self.solve(free)
            root = np.linalg.cholesky(free.T @ along)
            draws += along @ np.linalg.solve(root.T, rng.standard_normal((len(root), count)))
        return draws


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


def _detach(matrix: Sparse, moves: Floats) -> None:
    """Cut the ties of the unknowns that do not move, in place."""
    diagonal = matrix.diagonal()
    matrix.data *= moves[matrix.indices]
    for row in np.flatnonzero(moves == 0):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        matrix.data[entries] = diagonal[row] * (matrix.indices[entries] == row)
    matrix.eliminate_zeros()


def _factorise(matrix: Sparse, dissection: Dissection) -> Cholesky:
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
