"""From a geometry's unknowns to the rectilinear maps that a result keeps."""

from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.geometry import Geometry
from lensframe.lens.maps import Maps
from lensframe.lens.quantities import CURVATURES, QUANTITIES


class Raster:
    """Values at a geometry's nodes as images on its axes."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        x, y = np.meshgrid(*geometry.axes)
        self._inside = geometry.contains(x.ravel(), y.ravel()).reshape(x.shape)
        self._points = (x[self._inside], y[self._inside])
        self._from_nodes = geometry.interpolation(*self._points)

    def image(self, values: Floats) -> Floats:
        """(…, nodes) → (…, ny, nx), NaN outside the field."""
        return self._filled((self._from_nodes @ values.T).T)

    def maps(self, unknowns: Floats) -> Maps:
        """The six lensing fields of the grid, from its ψ."""
        geometry = self._geometry
        psi = unknowns[: len(geometry.psi_x)]
        smooth = [name for name in QUANTITIES if name not in CURVATURES]
        sampled = self._filled(geometry._sampled(smooth, *self._points, psi))
        fields: dict[str, Any] = dict(zip(smooth, sampled, strict=True))
        fields |= {name: self.image(geometry.node_operator(name) @ psi) for name in CURVATURES}
        piece = np.nan_to_num(self.image(geometry.piece.astype(float)), nan=-1).round().astype(int)
        observed = self.image(geometry.observed.astype(float)) > 0.5
        return Maps(*geometry.axes, **fields, piece=piece, observed=observed)

    def _filled(self, values: Floats) -> Floats:
        image = np.full(values.shape[:-1] + self._inside.shape, np.nan)
        image[..., self._inside] = values
        return image
