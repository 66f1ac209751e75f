"""A Gaussian random field of zero mean: what the halos of a lens leave over."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import scipy
from pydantic import Field
from scipy import sparse

from lensframe import Arcsec, Geometry, Options, Parameter
from lensframe.arrays import Floats, Sparse
from lensframe_plugins.regularizers.quadratic import Quadratic

# In ln, the widths of the priors on the settings. The line of sight is known but for the sources'
# depth; substructure ranges from relaxed clusters to mergers.
_LINE_OF_SIGHT_WIDTH = 0.3
_AMPLITUDE_WIDTH = 0.7
_SCALE_WIDTH = 0.7
_MOST_WIDTHS = 4.0
# Nearer to a cusp than this, a halo does not go on gaining substructure.
_DENSEST = 1.0


class Gaussian(Quadratic):
    """Structure along the line of sight everywhere, and substructure where the halos are.

    The power spectrum of κ is P(k) = 2πΔ² / ((k² + k₀²)(1 + k²/k₁²)). Between the outer scale
    2π/k₀ and the inner scale 2π/k₁, each factor e in scale adds Δ² to the variance; the slope of P
    runs from 0 through −2 to −4. Δ² is amplitude² + substructure² · κ_halos, as for clumps whose
    number follows the mass. Since 1/P is a polynomial in k², the prior is a sparse matrix.

    In an unbounded field γ has the spectrum of κ. So half of the penalty is laid on each, which
    also governs the shear of matter outside the field. On the boundary, a further term stands for
    the field beyond it (a Robin condition).
    """

    class Config(Options):
        floor: float = Field(0.011, gt=0)
        """The least amplitude Δ, in a typical source's κ: that of the line of sight to z = 1."""
        substructure: float = Field(0.05, ge=0)
        """The median of the prior on what halos add to Δ, in quadrature, where their κ is 1."""
        outer_scale: Arcsec = 1200.0
        """The wavelength beyond which the line of sight's spectrum is flat. It is not fitted."""
        substructure_scale: Arcsec = 400.0
        """The median of the prior on that wavelength for the substructure."""
        inner_scale: Arcsec = 60.0
        """The median of the prior on the wavelength below which it steepens."""

    config: Config
    zero_mean = True

    def setup(self, geometry: Geometry) -> None:
        config = self.config
        floor = np.log(config.floor)
        self.hyperparameters = {
            "ln_amplitude": Parameter(floor, floor, floor + 5, _LINE_OF_SIGHT_WIDTH),
            "ln_substructure": _lognormal(config.substructure, _AMPLITUDE_WIDTH),
            "ln_inner_scale": _lognormal(config.inner_scale, _SCALE_WIDTH),
            "ln_substructure_scale": _lognormal(config.substructure_scale, _SCALE_WIDTH),
        }
        self._geometry = geometry
        self._first = geometry.differences(1)
        self._ends = abs(self._first.sign()) / 2
        self._laplacian = (self._first.T @ self._first).tocsr()
        along = abs(geometry.edge_differences())
        self._boundary = along.sign().T @ (2 / along.sum(axis=1)) ** 2 / 2
        start = {name: each.start for name, each in self.hyperparameters.items()}
        self.matrix, self._shear = self._precisions(start, np.zeros(len(geometry.x)))

    def adapted(self, p: Mapping[str, Any], halos: Floats) -> Self:
        of_kappa, of_shear = self._precisions(p, halos)
        return self.replace(matrix=of_kappa, _shear=of_shear)

    def shear_precision(self) -> Sparse:
        return self._shear

    def derived(self, p: Mapping[str, Any]) -> dict[str, float]:
        return {name.removeprefix("ln_"): float(np.exp(value)) for name, value in p.items()}

    def _precisions(self, p: Mapping[str, Any], halos: Floats) -> tuple[Sparse, Sparse]:
        """Of κ at the nodes, and of each component of γ."""
        geometry, settings = self._geometry, self.derived(p)
        area, piece = geometry.area, geometry.piece
        added = settings["substructure"] ** 2 * np.clip(halos, 0, _DENSEST)
        stiffness = 1 / (2 * np.pi * (settings["amplitude"] ** 2 + added))
        # At each place, one spectrum of the same form joins the two limits of their sum.
        uniform = (settings["amplitude"] * self.config.outer_scale) ** 2
        flat = uniform + added * settings["substructure_scale"] ** 2
        outer, inner = np.sqrt(2 * np.pi / stiffness / flat), 2 * np.pi / settings["inner_scale"]
        level = stiffness * outer**2 * area
        slope = self._ends @ (stiffness * (1 + (outer / inner) ** 2))
        bulk = self._first.T @ sparse.diags_array(slope) @ self._first
        bulk += self._laplacian @ sparse.diags_array(stiffness / inner**2 / area) @ self._laplacian

        # Outside a disc of radius R, the likeliest field falls as K₀(k₀r), at this cost.
        size = outer * np.sqrt(np.bincount(piece, area) / np.pi)[piece]
        beyond = 2 * np.pi * size * scipy.special.k1e(size) / scipy.special.k0e(size)
        share = self._boundary / np.bincount(piece, self._boundary)[piece]
        # The boundary makes up the precision of a uniform κ, and twice that for a uniform γ₁ or γ₂.
        halved = np.bincount(piece, level)[piece] / 2
        whole = stiffness * beyond + 2 * halved
        of_kappa, of_shear = (
            sparse.csr_array(
                bulk / 2 + sparse.diags_array(level / 2 + share * (n * whole - halved))
            )
            for n in (1, 2)
        )
        return of_kappa, of_shear


def _lognormal(median: float, width: float) -> Parameter:
    """Fixed at a negligible value where the median is 0."""
    centre, reach = np.log(median or 1e-9), _MOST_WIDTHS * width * (median > 0)
    return Parameter(centre, centre - reach, centre + reach, width)
