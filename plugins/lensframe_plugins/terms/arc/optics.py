"""The fixed linear maps of an arc: from a mesh of rays to its pixels, and through the PSF."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
import scipy
from scipy import sparse

from lensframe.arrays import Complexes, Floats, Integers, Sparse
from lensframe_plugins.terms.arc.cutout import Cutout

# Arcsec. Cubic interpolation over this step is good to 0.003″ even 0.5″ from a galaxy's centre.
_MESH_STEP = 0.3
_MOST_MESH_POINTS = 4000
_RIM = 2
"""Pixels around the area whose light the PSF's core brings into it."""


@dataclass(frozen=True, eq=False)
class Optics:
    """The deflection is smooth on the scale of a pixel, so the lens is asked on a coarser mesh."""

    mesh: Complexes
    """x + iy of the mesh's points."""
    to_rays: Sparse
    """Values on the mesh → values at the rays: one ray for each pixel of the area and its rim."""
    slopes: tuple[Sparse, Sparse]
    """Values at the rays → their differences to the next column and row, where there is one."""
    blur: Sparse
    """Brightness at the rays → the area's pixels, in units of their noise."""
    data: Floats
    """The area's pixels in those units."""
    parts: Integers
    """For each ray, the connected part of the area that it belongs to."""

    @classmethod
    def of(cls, cutout: Cutout) -> Self:
        """For the pixels of this cutout's area."""
        lit = scipy.ndimage.binary_dilation(np.pad(cutout.area, _RIM), iterations=_RIM)
        row, column = np.array(np.nonzero(lit)) - _RIM
        step = max(_MESH_STEP / cutout.pixel, 1.0)
        while len((mesh := _cubic_mesh(row / step, column / step))[0]) > _MOST_MESH_POINTS:
            step *= 1.2
        nodes, to_rays = mesh
        shifted = (_cubic_mesh(row / step, column / step, order)[1] for order in ((0, 1), (1, 0)))
        across, up = (matrix / step for matrix in shifted)
        weights = 1 / cutout.noise[cutout.area]
        blur = sparse.diags_array(weights) @ _convolution(cutout, row, column)
        places = cutout.places(step * nodes[:, 1], step * nodes[:, 0])
        data, parts = weights * cutout.data[cutout.area], scipy.ndimage.label(lit)[0][lit]
        return cls(places, to_rays, (across, up), blur.tocsr(), data, parts)


def _lagrange(t: Floats, order: int) -> Floats:
    """(4, n) weights of the cubic through the points −1, 0, 1 and 2, or of its derivative."""
    knots = np.arange(-1.0, 3.0)
    cubics = (np.polynomial.Polynomial.fromroots(np.delete(knots, k)) for k in range(4))
    return np.array([c.deriv(order)(t) / c(knot) for c, knot in zip(cubics, knots, strict=True)])


def _cubic_mesh(
    row: Floats, column: Floats, orders: tuple[int, int] = (0, 0)
) -> tuple[Integers, Sparse]:
    """The lattice points (row, column) around these positions, and the interpolation from them."""
    low = np.floor([row, column]).astype(int)
    up, across = _lagrange(row - low[0], orders[0]), _lagrange(column - low[1], orders[1])
    j, i = np.divmod(np.arange(16), 4)
    first, width = low.min(axis=1) - 1, np.ptp(low[1]) + 4
    keys = (low[0, :, None] + j - 1 - first[0]) * width + low[1, :, None] + i - 1 - first[1]
    used, index = np.unique(keys.ravel(), return_inverse=True)
    entries = ((up[j] * across[i]).T.ravel(), index, 16 * np.arange(len(row) + 1))
    return np.column_stack(np.divmod(used, width)) + first, sparse.csr_array(entries)


def _convolution(cutout: Cutout, row: Integers, column: Integers) -> Sparse:
    """From the rays at these pixels to the pixels of the area."""
    psf, margin = cutout.psf, max(cutout.psf.shape) + _RIM
    ray = np.full(np.add(cutout.area.shape, 2 * margin), -1, np.int32)
    ray[row + margin, column + margin] = np.arange(len(row))
    to_row, to_column = np.nonzero(cutout.area)
    offsets = product(*(np.arange(side) - side // 2 for side in psf.shape))
    sources = np.transpose([ray[to_row + margin - j, to_column + margin - i] for j, i in offsets])
    lit = (sources >= 0) & (psf.ravel() != 0)
    weights = np.broadcast_to(psf.ravel(), lit.shape)[lit]
    starts = np.r_[0, np.cumsum(lit.sum(axis=1))]
    return sparse.csr_array((weights, sources[lit], starts), (len(to_row), len(row)))
