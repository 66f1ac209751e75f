"""Tikhonov-Miller regularization, as in the maximum-likelihood method of Squires & Kaiser."""

from typing import Literal

from scipy import sparse

from lensframe import Geometry, Options
from lensframe_plugins.regularizers.quadratic import Quadratic


class Tikhonov(Quadratic):
    """The sum of squares of κ, or of its first or second differences."""

    class Config(Options):
        order: Literal[0, 1, 2] = 2
        """How often κ is differenced."""

    config: Config

    def setup(self, geometry: Geometry) -> None:
        if self.config.order == 0:
            self.matrix = sparse.diags_array(2 * geometry.area / geometry.area.mean()).tocsr()
        else:
            differences = geometry.differences(self.config.order)
            self.matrix = (2 * differences.T @ differences).tocsr()
