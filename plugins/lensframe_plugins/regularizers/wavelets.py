"""The starlet transform (Starck, Fadili & Murtagh 2007) on a field of any shape."""

import numpy as np
from scipy import sparse

from lensframe import Geometry
from lensframe.arrays import Booleans, Complexes, Floats, Sparse

_B3_SPLINE = np.array([1, 4, 6, 4, 1]) / 16


class StarletTransform:
    """Differences between successive smoothings by a B₃ spline, whose taps double their distance.

    A tap that leaves the field, or its piece, is mirrored about its node. So a constant in each
    piece has no coefficients, and nothing crosses a cut.
    """

    def __init__(self, geometry: Geometry, scales: int) -> None:
        cell = finest_cell(geometry)
        self._filters = [
            (_filter(geometry, cell * 2**scale), _filter(geometry, 1j * cell * 2**scale))
            for scale in range(scales)
        ]
        self._transposed = [(across.T.tocsr(), up.T.tocsr()) for across, up in self._filters]

    def forward(self, values: Floats) -> Floats:
        """Node values, or columns of them → their coefficients, with the scales on a first axis."""
        coefficients = np.empty((len(self._filters), *values.shape))
        for scale, (across, up) in enumerate(self._filters):
            smooth = across @ (up @ values)
            np.subtract(values, smooth, out=coefficients[scale])
            values = smooth
        return coefficients

    def adjoint(self, coefficients: Floats) -> Floats:
        """The transpose of `forward`."""
        total = np.zeros(coefficients.shape[1:])
        for own, (across, up) in zip(coefficients[::-1], self._transposed[::-1], strict=True):
            total = own + up @ (across @ (total - own))
        return total


def finest_cell(geometry: Geometry) -> float:
    """In arcsec."""
    return float(np.sqrt(np.min(geometry.area / geometry.share)))


def noise_levels(scales: int) -> Floats:
    """The rms of each scale's coefficients for white noise of rms 1, far from any edge."""
    levels, kernel = [], np.ones(1)
    for scale in range(scales):
        taps = np.zeros(4 * 2**scale + 1)
        taps[:: 2**scale] = _B3_SPLINE
        sharp, kernel = np.pad(kernel, 2 * 2**scale), np.convolve(kernel, taps)
        # Both kernels are separable, so their products in the plane are squares of those on a line.
        levels.append((sharp @ sharp) ** 2 - 2 * (sharp @ kernel) ** 2 + (kernel @ kernel) ** 2)
    return np.sqrt(levels)


def _filter(geometry: Geometry, step: complex) -> Sparse:
    """The spline along one direction, with its taps this far apart."""
    place = geometry.x + 1j * geometry.y

    def reached(where: Complexes) -> Booleans:
        piece = geometry.interpolation(where.real, where.imag) @ (geometry.piece + 1)
        return np.asarray(np.rint(piece) == geometry.piece + 1)

    total = sparse.eye_array(len(place), format="csr") * _B3_SPLINE[2]
    for count, weight in ((1, _B3_SPLINE[1]), (2, _B3_SPLINE[0])):
        ends = place + count * step, place - count * step
        inside = [reached(end) for end in ends]
        for own, other in ((0, 1), (1, 0)):
            where = np.select([inside[own], inside[other]], [ends[own], ends[other]], place)
            total += weight * geometry.interpolation(where.real, where.imag)
    # On an even grid the taps fall on nodes, and only rounding touches their neighbours.
    total.data[abs(total.data) < 1e-9] = 0
    total.eliminate_zeros()
    return sparse.csr_array(sparse.diags_array(1 / total.sum(axis=1)) @ total)
