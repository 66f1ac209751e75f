"""Plain maximum likelihood."""

from lensframe import Geometry
from lensframe_plugins.regularizers.quadratic import Quadratic


class NoRegularizer(Quadratic):
    """No smoothing but that of the cells. Use it with `cell-shear`, or with large cells."""

    name = "none"
    # A trace of the gradient penalty gives cells without data a value.
    weight = 1e-4

    def setup(self, geometry: Geometry) -> None:
        first = geometry.differences(1)
        self.matrix = (first.T @ first).tocsr()
