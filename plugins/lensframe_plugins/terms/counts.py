"""Magnification from number counts (eq. 5.1, and 5.2 as a Poisson process)."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field

from lensframe import (
    Arcsec,
    CatalogOptions,
    Context,
    InputError,
    Lensing,
    LikelihoodTerm,
    Maps,
    Options,
    Parameter,
    Report,
)
from lensframe.arrays import Floats
from lensframe_plugins.terms import optics
from lensframe_plugins.terms.tiling import Tiling

# All three are set by hand.
_FIRST_SOFTENING = 0.3
_MOST_TILES = 300_000
# With a larger error in ln λ than this, the counts say nothing useful about the sheet.
_USELESS_ERROR = 0.3


class Counts(LikelihoodTerm):
    """The density of background galaxies, n = n₀ |μ|^(β − 1)."""

    class Config(Options):
        slope: float = Field(ge=0)
        """β: the unlensed counts above a flux S go as S^(−β). It is 2.5 times d log N / dm."""
        density: float = Field(gt=0)
        """n₀, the unlensed density in galaxies per square arcminute."""
        density_error: float = Field(0.0, ge=0)
        """The uncertainty of n₀, per square arcminute."""
        form: Literal["unbinned", "cells"] = "unbinned"
        """Every galaxy at its own position, or counts in cells."""
        clustering: float = Field(0.0, ge=0)
        """For `cells`: the extra variance of a cell's count, over its mean squared."""
        cell: Arcsec | None = None
        """The cell size in arcsec. Default: 2 galaxy separations, or ½ if unbinned."""
        catalog: CatalogOptions | None = None
        """A catalogue of its own. Default: the run's."""
        softening: float = Field(0.05, gt=0, le=_FIRST_SOFTENING)
        """The final softening of critical curves."""

    config: Config

    @property
    def fixes_sheet(self) -> bool:
        """Unless the slope is so near 1, or the density so uncertain, that they say nothing."""
        return self._informative

    @property
    def count(self) -> int:
        """The galaxies, not the tiles."""
        return self._galaxies

    def setup(self, context: Context) -> None:
        """Tile the observed area, and count the galaxies in it."""
        config = self.config
        if config.clustering and config.form != "cells":
            raise InputError("terms.counts.clustering needs terms.counts.form = 'cells'.")
        optional = ("weight", "z") if context.distances else ("weight",)
        catalog = context.galaxies(optional=optional, source=config.catalog)
        footprint = context.footprint(catalog)
        side = footprint.separation * (2 if config.form == "cells" else 0.5)
        side = config.cell or max(side, np.sqrt(footprint.area / _MOST_TILES))
        tiles = Tiling(footprint, side, catalog.x, catalog.y)
        # A galaxy counts as much as it is likely to lie behind the cluster.
        share = 1 - catalog["membership"] if "membership" in catalog else np.ones(len(catalog))
        self._galaxies = max(round(share.sum()), 1)
        self._expected = config.density * tiles.area / 3600
        # A site expects `_exposure` unlensed galaxies, and has seen `_seen`.
        if config.form == "cells":
            self.x, self.y, self._exposure = tiles.x, tiles.y, self._expected
            self._seen = np.bincount(tiles.of_galaxy, share, len(tiles.x)).astype(float)
        else:
            self.x, self.y = np.r_[tiles.x, catalog.x], np.r_[tiles.y, catalog.y]
            self._exposure = np.r_[self._expected, 0 * catalog.x]
            self._seen = np.r_[0 * tiles.x, share]
            self.groups = np.r_[np.arange(len(tiles.x)), tiles.of_galaxy]
        population = context.sources(catalog, individually=False)
        self._sources = replace(population, known=np.full(len(self.x), population.known[0]))
        self._softening = _FIRST_SOFTENING
        if config.density_error:
            self.parameters = {
                "log_density": Parameter(0, sigma=config.density_error / config.density)
            }
        self._assess(context, catalog.name, footprint.estimated)

    def nll(self, lens: Lensing) -> Floats:
        """Poisson in each cell; unbinned, the tiles hold the integral and the galaxies the sum."""
        boost = self._boost(lens)[0]
        mean, extra = self._exposure * boost, self.config.clustering
        # Negative binomial: Poisson counts on a gamma-distributed density.
        total = (self._seen + 1 / extra) * np.log1p(extra * mean) if extra else mean
        return np.asarray(total - self._seen * np.log(boost))

    def derivatives(self, lens: Lensing) -> tuple[Floats, Floats]:
        """The gradient, and the expected curvature."""
        boost, log_slope = self._boost(lens)
        mean = self._exposure * boost
        damping = 1 + self.config.clustering * mean
        return (mean - self._seen) / damping * log_slope, mean / damping * optics.outer(log_slope)

    def tightened(self, lens: Lensing) -> Self | None:
        """Lower the softening of critical curves, down to the final one."""
        last = self.config.softening
        if self._softening == last:
            return None
        seen = optics.stacked(lens) * self._sources.moment(1)
        return self.replace(_softening=optics.next_softening(seen, self._softening, last))

    def goodness_of_fit(self, lens: Lensing) -> float:
        """Pearson's χ² per tile, weighted by area so that slivers do not dominate."""
        mean, seen = self._exposure * self._boost(lens)[0], self._seen
        if self.groups is not None:
            mean, seen = (np.bincount(self.groups, part).astype(float) for part in (mean, seen))
        return float(np.sum((seen - mean) ** 2) / np.sum(mean + self.config.clustering * mean**2))

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> Self:
        """New counts at the centres of the tiles."""
        mean, extra = self._exposure * self._boost(lens)[0], self.config.clustering
        mean = mean * np.exp(rng.normal(0, self.config.density_error / self.config.density))
        if extra:
            mean = mean * rng.gamma(1 / extra, extra, len(mean))
        return self.replace(_seen=rng.poisson(mean).astype(float))

    def report(self, lens: Lensing, maps: Maps) -> Report:
        """The expected count, and the unlensed density and area, in square arcminutes."""
        level = np.exp(lens["log_density"][0]) if self.parameters else 1.0
        figures = {
            "expected": float(self._exposure @ self._boost(lens)[0]),
            "density": float(self.config.density * level),
            "area_arcmin2": float(self._expected.sum() / self.config.density),
        }
        return Report(figures)

    def _boost(self, lens: Lensing) -> tuple[Floats, Floats]:
        """n / n₀, and the derivatives of its logarithm."""
        power = self.config.slope - 1

        def model(values: Floats) -> tuple[Floats, Floats]:
            log_mu, slope = optics.log_magnification(values, self._softening)
            boost = np.exp(power * log_mu)
            return boost, power * boost[:, None] * slope

        boost, slope = self._sources.average(model, optics.stacked(lens))
        if not self.parameters:
            return boost[0], slope[0] / boost[0]
        log_slope = np.vstack([slope[0] / boost[0], np.ones_like(boost)])
        return boost[0] * np.exp(lens["log_density"]), log_slope

    def _assess(self, context: Context, name: str, area_is_estimated: bool) -> None:
        config = self.config
        ratio = self._galaxies / self._expected.sum()
        if not 0.1 < ratio < 10:
            raise InputError(
                f"{name} has {ratio * config.density:.3g} galaxies per square arcminute, far from "
                f"terms.counts.density = {config.density:g}. Check that value and its unit."
            )
        count_error = np.hypot(self._galaxies**-0.5, config.density_error / config.density)
        self._informative = bool(count_error < _USELESS_ERROR * 2 * abs(config.slope - 1))
        if not self._informative:
            context.warn(
                f"With slope β = {config.slope:g}, the counts of {name} carry no usable "
                "information on the mass sheet: at β = 1, magnification adds as many galaxies as "
                "it dilutes."
            )
        elif area_is_estimated:
            context.warn(
                f"The area that {name} covers was estimated from the galaxies, and its error goes "
                "straight into the mass from counts. Outline the observed area with --mask."
            )
