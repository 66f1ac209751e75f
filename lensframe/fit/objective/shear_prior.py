"""The prior on γ at the nodes, which holds the part of ψ that no penalty on κ sees."""

from functools import cached_property

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.linalg.sparse import block_diagonal, diagonal, widened

EDGE_SHEAR_CHANGE = 0.3
"""No penalty on κ sees the harmonic part of ψ, so a prior holds it: along the boundary, γ wanders
by this much over one side of the field, and is not much larger than 1. That is a cluster's own
shear, so the prior keeps the system definite and does little else."""


class ShearPrior:
    """½ γ₁ᵀPγ₁ + ½ γ₂ᵀPγ₂, as a function of the `size` unknowns."""

    def __init__(self, geometry: Geometry, precision: Sparse, size: int) -> None:
        rows = (widened(geometry.node_operator(name), size) for name in ("gamma1", "gamma2"))
        if len(held := np.flatnonzero(np.diff(precision.indptr))) < len(geometry.x):
            precision, rows = precision[held][:, held], (each[held] for each in rows)
        self._precision = block_diagonal([precision, precision])
        self._to_shear = sparse.vstack(list(rows), format="csr")
        self._from_shear = self._to_shear.T.tocsr()

    def value(self, unknowns: Floats) -> float:
        """From γ. As ψᵀ`matrix`ψ, rounding on small cells would exceed the fit's tolerance."""
        gamma = self._to_shear @ unknowns
        return float(gamma @ (self._precision @ gamma)) / 2

    def gradient(self, unknowns: Floats) -> Floats:
        """Its derivative by the unknowns, likewise."""
        return np.asarray(self._from_shear @ (self._precision @ (self._to_shear @ unknowns)))

    @cached_property
    def matrix(self) -> Sparse:
        """Its Hessian."""
        return self._from_shear @ (self._precision @ self._to_shear)


def edge_precision(geometry: Geometry, change: float) -> Sparse:
    """Of each component of γ at the nodes: a random walk along the boundary."""
    along = sparse.csr_array(geometry.edge_differences())
    on_edge = np.zeros(len(geometry.x))
    on_edge[along.indices] = 1
    walk = along.T.tocsr() @ along
    walk.data *= np.sqrt(geometry.area.sum()) / change**2
    return walk + diagonal(on_edge / on_edge.sum())
