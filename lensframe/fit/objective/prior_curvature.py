"""A regularizer's curvature as a sparse matrix, which is what the preconditioner can factor."""

from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.regularizer import Regularizer


def sparse_curvature(regularizer: Regularizer, kappa: Floats, geometry: Geometry) -> Sparse:
    """A sparse, symmetric, positive semi-definite matrix close to ∂²R/∂κ² at this map."""
    return sparse.csr_array(regularizer.curvature(kappa))
