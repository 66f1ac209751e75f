"""Total variation (Rudin, Osher & Fatemi 1992), rounded at its kink."""

from typing import Self

import numpy as np
from pydantic import Field
from scipy import sparse

from lensframe import Geometry, Options, PilotMap, Regularizer
from lensframe.arrays import Floats, Sparse

_RELIEF_WITHOUT_PILOT = 0.5
"""The change of κ over the side of the field."""


class TotalVariation(Regularizer):
    """∫|∇κ|: steep edges cost no more than gentle slopes of the same height."""

    class Config(Options):
        rounding: float = Field(0.5, ge=0.02, le=10)
        """The |∇κ| below which the penalty is quadratic, over the rms of a smooth first map's."""

    config: Config
    automatic = False

    def setup(self, geometry: Geometry) -> None:
        self._first = geometry.differences(1)
        self._area = geometry.area
        # Each edge gives half of its part of ∫|∇κ|² to either end, which makes R isotropic.
        self._to_nodes = sparse.csr_array(abs(self._first.sign()).T / 2)
        self._slope = _RELIEF_WITHOUT_PILOT / np.sqrt(geometry.area.sum())

    def after_pilot(self, pilot: PilotMap) -> Self:
        slope = np.sqrt(np.sum((self._first @ pilot.kappa) ** 2) / self._area.sum())
        return self.replace(_slope=max(slope, 0.01 * self._slope))

    def value(self, kappa: Floats) -> float:
        return float(self._area @ self._steepness(kappa))

    def gradient(self, kappa: Floats) -> Floats:
        on_edges = self._to_nodes.T @ (1 / self._steepness(kappa))
        return np.asarray(self._first.T @ (on_edges * (self._first @ kappa)))

    def curvature(self, kappa: Floats) -> Sparse:
        """That of reweighted least squares: exact across the slope, and too stiff along it."""
        on_edges = sparse.diags_array(self._to_nodes.T @ (1 / self._steepness(kappa)))
        return self._first.T @ on_edges @ self._first

    def response(self, kappa: Floats, steps: Floats) -> Floats:
        steepness, rise = self._steepness(kappa)[:, None], (self._first @ kappa)[:, None]
        change = self._first @ steps
        along = self._to_nodes @ (rise * change) / (self._area[:, None] * steepness**3)
        pulls = change * (self._to_nodes.T @ (1 / steepness)) - rise * (self._to_nodes.T @ along)
        return np.asarray(self._first.T @ pulls)

    def _steepness(self, kappa: Floats) -> Floats:
        """The rounded |∇κ| at the nodes, in 1/arcsec."""
        square = self._to_nodes @ (self._first @ kappa) ** 2 / self._area
        return np.asarray(np.sqrt(square + (self.config.rounding * self._slope) ** 2))
