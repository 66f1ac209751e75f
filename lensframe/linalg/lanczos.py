"""Turning Gaussian draws of a preconditioner's covariance into those of the true one."""

import numpy as np

from lensframe.arrays import Floats
from lensframe.linalg.krylov import Operator

# A change of 1% in a draw is far below the 5% to which 200 draws give an error.
_TOLERANCE = 0.01
_MOST_ITERATIONS = 40


def recoloured(apply: Operator, precondition: Operator, draws: Floats) -> Floats:
    """Columns with covariance H⁻¹, from columns with covariance P⁻¹.

    `apply` multiplies by H and `precondition` by P⁻¹. The answer is (P⁻¹H)^(−½) times each draw
    (Chow & Saad 2014). P⁻¹H is symmetric in the inner product uᵀHv, so Lanczos's recurrence
    reduces it to a small tridiagonal matrix for each column, whose root is taken exactly.
    """
    count = draws.shape[1]
    tridiagonal = np.zeros((count, _MOST_ITERATIONS + 1, _MOST_ITERATIONS + 1))
    basis: list[Floats] = []
    vector, weights = draws, np.zeros((count, 0))
    image = apply(vector)
    first = norm = np.sqrt(abs(np.sum(vector * image, axis=0)))
    for j in range(_MOST_ITERATIONS):
        scale = np.divide(
            1, norm, out=np.zeros(count), where=norm > 1e-8 * (first if j == 0 else 1)
        )
        basis.append(vector * scale)
        image = image * scale
        vector = precondition(image)
        tridiagonal[:, j, j] = np.where(scale > 0, np.sum(vector * image, axis=0), 1)
        levels, axes = np.linalg.eigh(tridiagonal[:, : j + 1, : j + 1])
        before, weights = weights, np.einsum("kij,kj->ki", axes, axes[:, 0] / np.sqrt(abs(levels)))
        change = np.linalg.norm(weights - np.pad(before, ((0, 0), (0, 1))), axis=1)
        if np.all(change < _TOLERANCE * np.linalg.norm(weights, axis=1)):
            break
        vector = vector - tridiagonal[:, j, j] * basis[j]
        if j:
            vector -= tridiagonal[:, j, j - 1] * basis[j - 1]
        image = apply(vector)
        norm = np.sqrt(abs(np.sum(vector * image, axis=0)))
        tridiagonal[:, j + 1, j] = tridiagonal[:, j, j + 1] = norm
    return np.asarray(first * sum(v * w for v, w in zip(basis, weights.T, strict=True)))
