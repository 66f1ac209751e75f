"""The pixels of the source: small where many rays land, and tied to the rays themselves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy
from scipy import sparse

from lensframe.arrays import Floats, Sparse

# This share of the pixels is spread evenly, so that no part of the source has only large ones.
_EVEN_SHARE = 0.4
_BINS = 48
_MARGIN = 0.06
"""Of the rays' extent, on each side."""


@dataclass(frozen=True, eq=False)
class SourceGrid:
    """`side`² quadratic B-splines on axes that are stretched by the density of the rays.

    That density is the magnification. The grid's coordinates u are not the source position β, but
    the affine function of β that best matches where the rays lay when the grid was made. So a lens
    that shifts, shrinks or inflates the source takes the grid along, and gains nothing from the
    source's prior (Nightingale & Dye 2015 describe that bias).
    """

    side: int
    reference: Floats
    """(mesh points, 2): u when the grid was made."""
    stretches: tuple[Any, Any]
    """Splines from each coordinate to the position along the grid, in pixels."""

    @classmethod
    def around(cls, beta: Floats, to_rays: Sparse, side: int) -> Self:
        """For these (mesh points, 2) source positions."""
        rays = to_rays @ beta
        variances, axes = np.linalg.eigh(np.cov(rays.T))
        reference = (beta - rays.mean(axis=0)) @ axes / np.sqrt(variances)
        first, second = (_stretch(values, side) for values in (to_rays @ reference).T)
        return cls(side, reference, (first, second))

    def affine(self, beta: Floats) -> Floats:
        """The (3, 2) matrix from (1, β₁, β₂) to u."""
        return np.asarray(np.linalg.lstsq(_with_ones(beta), self.reference)[0])

    def coordinates(self, beta: Floats) -> Floats:
        """u at the mesh's points."""
        return _with_ones(beta) @ self.affine(beta)

    def derivative(
        self, beta: Floats
    ) -> tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]:
        """The linear map from changes of β to changes of u, and its transpose, on (2, n, k)."""
        design, matrix = _with_ones(beta), self.affine(beta)
        inverse, miss = np.linalg.inv(design.T @ design), self.reference - design @ matrix
        linear, leverage = matrix[1:], design @ inverse

        def unexplained(columns: Floats) -> Floats:
            return np.asarray(columns - leverage @ (design.T @ columns))

        def forward(changes: Floats) -> Floats:
            direct = unexplained(np.tensordot(linear.T, changes, 1))
            return np.asarray(direct + leverage[:, 1:] @ (miss.T @ changes).swapaxes(0, 1))

        def backward(slopes: Floats) -> Floats:
            direct = np.tensordot(linear, unexplained(slopes), 1)
            return np.asarray(direct + miss @ (leverage[:, 1:].T @ slopes).swapaxes(0, 1))

        return forward, backward

    def basis(self, u: Floats, orders: tuple[int, int] = (0, 0)) -> Sparse:
        """(points, pixels): each spline at these (points, 2) coordinates, or a derivative by u."""
        (first, across), (second, up) = (
            self._along(stretch, values, order)
            for stretch, values, order in zip(self.stretches, u.T, orders, strict=True)
        )
        columns = (first[:, :, None] * self.side + second[:, None, :]).ravel()
        weights = (across[:, :, None] * up[:, None, :]).ravel()
        return sparse.csr_array(
            (weights, columns, 9 * np.arange(len(u) + 1)), (len(u), self.side**2)
        )

    @cached_property
    def roughness(self) -> Sparse:
        """R of Suyu et al. (2006): the squared Laplacian in pixels, with 0 beyond the grid."""
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(self.side,) * 2)
        laplacian = sparse.kronsum(line, line)
        return sparse.csr_array(laplacian @ laplacian)

    def _along(self, stretch: Any, values: Floats, order: int) -> tuple[Any, Floats]:
        """The three pixels that each value touches along one axis, and their weights."""
        within = np.clip(values, stretch.x[0], stretch.x[-1])
        slope = stretch(within, 1)
        position = np.clip(stretch(within) + slope * (values - within), -2, self.side + 1)
        nearest = np.rint(position)
        t = position - nearest
        if order:
            weights = slope * np.array([t - 0.5, -2 * t, t + 0.5])
        else:
            weights = np.array([(t - 0.5) ** 2 / 2, 0.75 - t**2, (t + 0.5) ** 2 / 2])
        pixels = nearest.astype(np.int32)[:, None] + np.arange(-1, 2, dtype=np.int32)
        exists = (pixels >= 0) & (pixels < self.side)
        return np.clip(pixels, 0, self.side - 1), weights.T * exists


def _with_ones(beta: Floats) -> Floats:
    return np.column_stack([np.ones(len(beta)), beta])


def _stretch(values: Floats, side: int) -> Any:
    from scipy.interpolate import PchipInterpolator

    margin = _MARGIN * np.ptp(values)
    counts, edges = np.histogram(values, _BINS, (values.min() - margin, values.max() + margin))
    density = scipy.ndimage.gaussian_filter1d(counts / counts.sum(), 2, mode="constant")
    shares = np.r_[0, np.cumsum((1 - _EVEN_SHARE) * density + _EVEN_SHARE / _BINS)]
    return PchipInterpolator(edges, shares / shares[-1] * (side - 1))
