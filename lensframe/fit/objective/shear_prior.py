"""The prior on γ at the nodes, which holds the part of ψ that no penalty on κ sees."""

from functools import cached_property

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.linalg.sparse import widened

EDGE_SHEAR_CHANGE = 0.3
"""No penalty on κ sees the harmonic part of ψ, so a prior holds it: along the boundary, γ wanders
by this much over one side of the field, and is not much larger than 1. That is a cluster's own
shear, so the prior keeps the system definite and does little else."""


class ShearPrior:
    """½ γ₁ᵀPγ₁ + ½ γ₂ᵀPγ₂, as a function of the `size` unknowns."""

    def __init__(self, geometry: Geometry, precision: Sparse, size: int) -> None:
        held = np.flatnonzero(np.diff(precision.indptr))
        self._precision = precision if len(held) == len(geometry.x) else precision[held][:, held]
        self._operators = [
            widened(geometry.node_operator(name), size)[held] for name in ("gamma1", "gamma2")
        ]

    def value(self, unknowns: Floats) -> float:
        """From γ. As ψᵀ`matrix`ψ, rounding on small cells would exceed the fit's tolerance."""
        shears = (operator @ unknowns for operator in self._operators)
        return sum(float(gamma @ (self._precision @ gamma)) for gamma in shears) / 2

    def gradient(self, unknowns: Floats) -> Floats:
        """Its derivative by the unknowns, likewise."""
        one, two = (self._precision @ (each @ unknowns) @ each for each in self._operators)
        return np.asarray(one + two)

    @cached_property
    def matrix(self) -> Sparse:
        """Its Hessian."""
        one, two = ((self._precision @ each).T.tocsr() @ each for each in self._operators)
        return sparse.csr_array(one + two)


def edge_precision(geometry: Geometry, change: float) -> Sparse:
    """Of each component of γ at the nodes: a random walk along the boundary."""
    along = geometry.edge_differences()
    on_edge = np.zeros(len(geometry.x))
    on_edge[sparse.csr_array(along).indices] = 1
    precision = np.sqrt(geometry.area.sum()) / change**2 * (along.T @ along)
    return sparse.csr_array(precision + sparse.diags_array(on_edge / on_edge.sum()))
