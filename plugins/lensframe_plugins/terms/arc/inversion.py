"""The source that best explains an arc behind a given lens (Warren & Dye 2003).

With F the map from the source's pixels to the data d, both in units of the noise, the source s
minimises |d − Fs|² + λ sᵀRs. That is one linear system, with the matrix A = FᵀF + λR.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from lensframe.arrays import Floats, Sparse
from lensframe_plugins.terms.arc.optics import Optics
from lensframe_plugins.terms.arc.source_grid import SourceGrid

_MOST_EVIDENCE_STEPS = 8
_SETTLED = 0.15
"""In ln λ, where the evidence is flat."""


class Inversion:
    """The best source for the rays that land at `beta`, an array of (mesh points, 2)."""

    def __init__(
        self, optics: Optics, grid: SourceGrid, beta: Floats, smoothness: float | None
    ) -> None:
        """Without a `smoothness` λ, the evidence chooses one."""
        self.optics, self.grid, self.beta = optics, grid, beta
        self._rays = optics.to_rays @ grid.coordinates(beta)
        self._lensing = optics.blur @ grid.basis(self._rays)
        self._gram = self._lensing.T.tocsr() @ self._lensing
        self._solve(smoothness or 0.01 * self._gram.trace() / grid.roughness.trace())
        if smoothness is None:
            self._maximise_evidence()

    @property
    def cost(self) -> float:
        """½χ² + ½λ sᵀRs: −ln of the likelihood with the source integrated out, but for ½ ln det A.

        On a grid that moves with the rays, that determinant hardly depends on the lens.
        """
        return float(self.residual @ self.residual + self.smoothness * self._roughness) / 2

    @cached_property
    def freedom(self) -> float:
        """How many of the source's pixels the data determine: the trace of A⁻¹FᵀF."""
        inverse = linalg.lapack.dpotri(self._factor[0], lower=True)[0]
        lower = sparse.tril(self.grid.roughness, format="coo")
        products = (
            lower.data * inverse[lower.row, lower.col] * np.where(lower.row == lower.col, 1, 2)
        )
        return len(self.source) - self.smoothness * float(products.sum())

    @property
    def goodness_of_fit(self) -> float:
        """χ² per pixel that the source has not used up."""
        return float(self.residual @ self.residual) / max(len(self.residual) - self.freedom, 1)

    def derivatives(self) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The (2, mesh points) gradient of `cost` by β, and the product with its curvature.

        The source is at its best, so its own change does not enter the gradient. The curvature is
        DᵀD − DᵀF A⁻¹FᵀD, with D the change of the model: what a new source cannot absorb.
        """
        optics = self.optics
        slopes = (self.grid.basis(self._rays, order) @ self.source for order in ((1, 0), (0, 1)))
        moved = sparse.hstack([sparse.diags_array(slope) @ optics.to_rays for slope in slopes])
        change: Sparse = optics.blur @ moved.tocsr()
        transposed = change.T.tocsr()
        own, shared = transposed @ change, transposed @ self._lensing
        forward, backward = self.grid.derivative(self.beta)
        factor = self._factor

        def product(changes: Floats) -> Floats:
            steps = forward(changes).reshape(-1, changes.shape[-1])
            absorbed = linalg.cho_solve(factor, shared.T @ steps, check_finite=False)
            return backward((own @ steps - shared @ absorbed).reshape(changes.shape))

        return backward(-(transposed @ self.residual).reshape(2, -1, 1))[..., 0], product

    def _solve(self, smoothness: float) -> None:
        self.smoothness = smoothness
        # The rays are many and their matrices sparse. A is small, and its factor would fill.
        matrix = (self._gram + smoothness * self.grid.roughness).toarray(order="F")
        self._factor = linalg.cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
        target = self._lensing.T @ self.optics.data
        self.source: Floats = linalg.cho_solve(self._factor, target, check_finite=False)
        self.residual: Floats = self.optics.data - self._lensing @ self.source
        self._roughness = float(self.source @ (self.grid.roughness @ self.source))
        vars(self).pop("freedom", None)

    def _maximise_evidence(self) -> None:
        """At the maximum, λ sᵀRs equals `freedom` (Suyu et al. 2006, eq. 20).

        While the lens is still wrong, its residuals count as noise, or the source would fit them.
        """
        for _ in range(_MOST_EVIDENCE_STEPS):
            variance = max(self.goodness_of_fit, 1.0)
            ratio = variance * self.freedom / (self.smoothness * self._roughness + 1e-30)
            if abs(np.log(ratio)) < _SETTLED:
                break
            self._solve(self.smoothness * float(np.clip(ratio, 1e-3, 1e3)))
