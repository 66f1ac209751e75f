"""A regularizer's curvature as a sparse matrix, which is what the preconditioner can factor.

An operator H gets the stand-in a + b(−∇²) + c∇⁴, with a, b and c ≥ 0 varying over the field. They
are fitted to H's local symbol: the stiffness Re(e^(−ikx) H e^(ikx)) that a plane wave meets at
each node. A cosine and a sine give that exactly, so the probing has no noise.
"""

from itertools import combinations

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.regularizer import Curvature, Regularizer, RegularizerSum

_WAVES = 6
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
# A symbol can dip below 0 where the stiffness changes quickly. It is smoothed by this many cells,
# and kept above this share of its median.
_SMOOTHING = 1.0
_FLOOR = 0.03
# ∇⁴ widens the stencil and makes the factor dearer. It is used only if the field's typical symbol
# is otherwise missed by more than this factor.
_GOOD_ENOUGH = 2.0


def sparse_curvature(regularizer: Regularizer, kappa: Floats, geometry: Geometry) -> Sparse:
    """A sparse, symmetric, positive semi-definite matrix close to ∂²R/∂κ² at this map.

    It is the regularizer's `curvature` if that is sparse, and otherwise a stand-in for it.
    """
    if isinstance(regularizer, RegularizerSum):
        pairs = zip(regularizer.factors, regularizer.parts, strict=True)
        first, *rest = (factor * sparse_curvature(part, kappa, geometry) for factor, part in pairs)
        return sparse.csr_array(sum(rest, first))
    curvature = regularizer.curvature(kappa)
    if sparse.issparse(curvature) or isinstance(curvature, np.ndarray):
        return sparse.csr_array(curvature)
    return _stand_in(curvature, geometry)


def _stand_in(operator: Curvature, geometry: Geometry) -> Sparse:
    first, area = geometry.differences(1), geometry.area
    laplacian = sparse.csr_array(first.T @ first)
    waves = _waves(geometry)

    def symbol(matrix: Curvature) -> Floats:
        """(nodes, waves), for a unit of area."""
        local = (waves * (matrix @ waves)).reshape(len(area), 2, _WAVES).sum(axis=1)
        return geometry.smooth(local / area[:, None], _SMOOTHING)

    wanted, square = symbol(operator), symbol(laplacian)
    typical = np.median(abs(wanted), axis=0)
    if not typical.any():
        return sparse.csr_array(laplacian.shape)
    typical = np.maximum(typical, 1e-12 * typical.max())
    wanted = np.maximum(wanted, _FLOOR * typical)

    basis = np.median(square, axis=0) ** np.arange(2)[:, None, None] / typical
    reached = _fitted_to_one(basis)[:, 0] @ basis[:, 0]
    degree = 1 if reached.max() < _GOOD_ENOUGH * reached.min() else 2
    a, b, *c = _fitted_to_one(square ** np.arange(degree + 1)[:, None, None] / wanted)
    on_edges = abs(first.sign()) @ b / 2
    matrix = sparse.diags_array(a * area) + first.T @ sparse.diags_array(on_edges) @ first
    if c:
        matrix += laplacian @ sparse.diags_array(c[0] / area) @ laplacian
    return sparse.csr_array(matrix)


def _waves(geometry: Geometry) -> Floats:
    """Cosines, then sines, with wavelengths from the field's side to 2.5 of its finest cells."""
    finest = np.sqrt(np.min(geometry.area / geometry.share))
    lengths = np.geomspace(np.sqrt(geometry.area.sum()), 2.5 * finest, _WAVES)
    k = 2 * np.pi / lengths * np.exp(1j * _GOLDEN_ANGLE * np.arange(_WAVES))
    phases = np.outer(geometry.x, k.real) + np.outer(geometry.y, k.imag)
    return np.hstack([np.cos(phases), np.sin(phases)])


def _fitted_to_one(basis: Floats) -> Floats:
    """For (functions, nodes, waves): the (functions, nodes) factors ≥ 0 whose sum is nearest 1.

    Each node has its own non-negative least squares, so all are solved at once by trying every
    subset of the functions.
    """
    scale = np.linalg.norm(basis, axis=2) + 1e-300
    unit = basis / scale[:, :, None]
    gram, target = np.einsum("inw,jnw->nij", unit, unit), unit.sum(axis=2).T
    best, gain = np.zeros_like(target), np.zeros(len(target))
    for size in range(1, len(basis) + 1):
        for subset in map(list, combinations(range(len(basis)), size)):
            matrix = gram[:, subset][:, :, subset] + 1e-12 * np.eye(size)
            trial = np.zeros_like(best)
            trial[:, subset] = np.linalg.solve(matrix, target[:, subset, None])[:, :, 0]
            explained = np.sum(trial * target, axis=1)
            better = (trial.min(axis=1) >= 0) & (explained > gain)
            best[better], gain[better] = trial[better], explained[better]
    return np.asarray(best.T / scale)
