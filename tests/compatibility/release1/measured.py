from lensframe import CatalogOptions, LikelihoodTerm, Options


class MeasuredKappa(LikelihoodTerm):
    """Independent measurements of κ."""

    class Config(Options):
        catalog: CatalogOptions
        """A table with positions, kappa and sigma."""

    quantities = ("kappa",)
    fixes_sheet = True

    def setup(self, context):
        self.data = context.table("kappa", "sigma", source=self.config.catalog)
        self.x, self.y = self.data.x, self.data.y

    def nll(self, lens):
        return ((lens.kappa - self.data["kappa"]) / self.data["sigma"]) ** 2 / 2
