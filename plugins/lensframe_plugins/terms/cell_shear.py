"""The likelihood of Bartelmann, Narayan, Seitz & Schneider (1996)."""

import numpy as np

from lensframe import Arcsec, CatalogOptions, Context, Lensing, LikelihoodTerm, Options
from lensframe.arrays import Floats
from lensframe_plugins.terms import optics
from lensframe_plugins.terms.ellipticities import Neighbours

_CELL_IN_SEPARATIONS = 3.5
_SOFTENING = 0.1


class CellShear(LikelihoodTerm):
    """The mean ellipticity around each grid point. It sets the grid's cell size to its own."""

    class Config(Options):
        cell: Arcsec | None = None
        """The side of a cell in arcsec. Default: 3.5 galaxy separations, or 12 galaxies."""
        catalog: CatalogOptions | None = None
        """A catalogue of its own. Default: the run's."""

    config: Config
    fixes_sheet = False

    def setup(self, context: Context) -> None:
        optional = ("weight", "z") if context.distances else ("weight",)
        catalog = context.galaxies("e1", "e2", optional=optional, source=self.config.catalog)
        cell = self.config.cell or _CELL_IN_SEPARATIONS * context.footprint(catalog).separation
        self.pixel = cell
        weight = catalog["weight"] if "weight" in catalog else np.ones(len(catalog))
        nodes, member = np.unique(
            _nearest_node(catalog.x, cell) + 1j * _nearest_node(catalog.y, cell),
            return_inverse=True,
        )
        self.x, self.y = nodes.real, nodes.imag
        total, epsilon = np.bincount(member, weight), catalog.epsilon
        columns = (epsilon.real, epsilon.imag, context.sources(catalog).moment(1))
        means = np.array([np.bincount(member, weight * column) / total for column in columns])
        self._mean, self.efficiency = means[:2], means[2]
        scatter = Neighbours(catalog.x, catalog.y, weight).scatter(epsilon).mean()
        self._variance = scatter / total

    def nll(self, lens: Lensing) -> Floats:
        model = optics.mean_epsilon(optics.stacked(lens), _SOFTENING)[0]
        return np.asarray(((self._mean - model) ** 2).sum(axis=0) / self._variance)

    def derivatives(self, lens: Lensing) -> tuple[Floats, Floats]:
        model, slope = optics.mean_epsilon(optics.stacked(lens), _SOFTENING)
        weighted = 2 * slope / self._variance
        gradient = np.einsum("mn,mvn->vn", model - self._mean, weighted)
        return gradient, np.einsum("mvn,mwn->vwn", weighted, slope)

    def goodness_of_fit(self, lens: Lensing) -> float:
        return float(np.mean(self.nll(lens)))


def _nearest_node(positions: Floats, cell: float) -> Floats:
    """On a centred axis whose ends reach the outermost positions."""
    first = (positions.min() + positions.max() - cell * np.ceil(np.ptp(positions) / cell)) / 2
    return np.asarray(first + cell * np.round((positions - first) / cell))
