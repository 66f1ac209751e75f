"""Standard candles behind the lens (Kolatt & Bartelmann 1998)."""

import numpy as np

from lensframe import CatalogOptions, Context, Lensing, LikelihoodTerm, Options
from lensframe.arrays import Floats


class Supernova(LikelihoodTerm):
    """Hubble residuals of supernovae, which the lens brightens by 2.5 log₁₀|μ|."""

    class Config(Options):
        catalog: CatalogOptions
        """Positions, z, `residual` (observed less unlensed magnitude) and its error `sigma`."""

    config: Config
    fixes_sheet = True

    def setup(self, context: Context) -> None:
        self.table = table = context.table("residual", "sigma", "z", source=self.config.catalog)
        self.x, self.y, self.efficiency = table.x, table.y, context.efficiency(table["z"])

    def nll(self, lens: Lensing) -> Floats:
        model = -2.5 * np.log10(abs(lens.magnification))
        return np.asarray(((self.table["residual"] - model) / self.table["sigma"]) ** 2 / 2)
