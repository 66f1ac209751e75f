"""The first penalty that the paper tried (section 2.3)."""

from lensframe import Geometry
from lensframe_plugins.regularizers.quadratic import Quadratic


class Gradient(Quadratic):
    """The sum of |∇κ|² over the field."""

    def setup(self, geometry: Geometry) -> None:
        first = geometry.differences(1)
        self.matrix = (2 * first.T @ first).tocsr()
