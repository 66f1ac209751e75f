import numpy as np
from scipy import sparse

from lensframe import Options, Reconstruction, Regularizer
from lensframe.simulate import MockOptions, simulate
from lensframe.testing import check


class TotalVariation(Regularizer):
    """The sum of |Δκ| between neighbours."""

    class Config(Options):
        floor: float = 0.01
        """Differences below this count quadratically."""

    def setup(self, geometry):
        self.steps = geometry.differences(1)

    def lengths(self, kappa):
        return np.hypot(self.steps @ kappa, self.config.floor)

    def value(self, kappa):
        return self.lengths(kappa).sum()

    def gradient(self, kappa):
        return self.curvature(kappa) @ kappa

    def curvature(self, kappa):
        return self.steps.T @ sparse.diags_array(1 / self.lengths(kappa)) @ self.steps


check(TotalVariation)
result = Reconstruction(simulate(MockOptions()).table, regularizer=TotalVariation).run()
assert result.converged
