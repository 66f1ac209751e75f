"""The mass sheet (eq. 2.6), one for each piece of the field."""

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.linalg.sparse import widened

EMPTIEST_FRACTION = 0.05
"""A convention: low enough to stand for empty sky, high enough not to be one noisy node."""


class Sheets:
    """κ → λκ + (1 − λ)·pivot. The pivot is the κ that is critical for a typical source."""

    def __init__(self, geometry: Geometry, pivot: float, size: int) -> None:
        self.geometry = geometry
        self.pivot = pivot
        self.count = int(geometry.piece.max()) + 1
        self.kappa: Sparse = widened(geometry.node_operator("kappa"), size)
        self.from_kappa: Sparse = self.kappa.T
        self._psi_count = len(geometry.psi_x)
        self.unit: Floats = np.zeros(size)
        """The unknowns of a sheet with κ = 1."""
        # About the grid's own middle: far from the origin, rounding would swamp its differences.
        x, y = (axis - (axis.min() + axis.max()) / 2 for axis in (geometry.psi_x, geometry.psi_y))
        self.unit[: self._psi_count] = (x**2 + y**2) / 2
        fraction = geometry.area / np.bincount(geometry.piece, geometry.area)[geometry.piece]
        average = sparse.csr_array((fraction, (geometry.piece, np.arange(len(fraction)))))
        self.mean: Sparse = average @ self.kappa
        """The unknowns → the mean κ of each piece."""

    def spread(self, per_piece: Floats) -> Floats:
        """A value for each unknown from one for each piece; 1 for parameters."""
        values = np.ones(len(self.unit))
        values[: self._psi_count] = per_piece[self.geometry.psi_piece]
        return values

    def by_piece(self, vector: Floats) -> Sparse:
        """The ψ part of a vector, split into one column for each piece."""
        where = (np.arange(self._psi_count), self.geometry.psi_piece)
        return sparse.csc_array((vector[: self._psi_count], where), (len(vector), self.count))

    def scale_to(self, unknowns: Floats, mean: float | Floats) -> Floats:
        """λ of each piece that gives it this mean."""
        return np.asarray((self.pivot - mean) / (self.pivot - self.mean @ unknowns))

    def transformed(self, unknowns: Floats, scale: Floats) -> Floats:
        """The unknowns under the transformation, with one λ for each piece."""
        factor = self.spread(scale)
        return factor * unknowns + (1 - factor) * self.pivot * self.unit

    def with_mean(self, unknowns: Floats, mean: float | Floats) -> Floats:
        """The same shape on the sheet that gives each piece this mean κ."""
        return self.transformed(unknowns, self.scale_to(unknowns, mean))

    def emptiest(self, unknowns: Floats) -> Floats:
        """For each piece, the κ below which a twentieth of its area lies."""
        geometry = self.geometry
        kappa = self.kappa @ unknowns
        pieces = (geometry.piece == piece for piece in range(self.count))
        return np.array([low_level(kappa[own], geometry.area[own]) for own in pieces])

    def natural_mean(self, unknowns: Floats) -> Floats:
        """The mean of each piece once its emptiest part is moved to κ = 0."""
        scale = self.pivot / (self.pivot - self.emptiest(unknowns))
        return np.asarray(self.pivot - scale * (self.pivot - self.mean @ unknowns))


def low_level(kappa: Floats, area: Floats) -> float:
    """The κ below which `EMPTIEST_FRACTION` of the area lies."""
    order = np.argsort(kappa)
    below = np.cumsum(area[order]) - area[order] / 2
    return float(np.interp(EMPTIEST_FRACTION * area.sum(), below, kappa[order]))
