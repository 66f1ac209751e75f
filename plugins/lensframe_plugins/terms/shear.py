"""One Gaussian likelihood for each galaxy's ellipticity."""

from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from lensframe import (
    CatalogOptions,
    Context,
    InputError,
    Lensing,
    LikelihoodTerm,
    Maps,
    Options,
    Report,
)
from lensframe.arrays import Complexes, Floats
from lensframe_plugins.terms import optics
from lensframe_plugins.terms.ellipticities import Neighbours, source_moments, to_chi

_FIRST_SOFTENING = {"epsilon": 0.3, "chi": 0.3}
_LAST_SOFTENING = {"epsilon": 0.02, "chi": 0.15}
_LEAST_VARIANCE = 1e-8
_MOST_NARROWING = 0.9


class Shear(LikelihoodTerm):
    """Galaxy shapes, unbinned: the paper's χ form (eqs. 2.10 to 2.14), or the ε form."""

    class Config(Options):
        catalog: CatalogOptions | None = None
        """A catalogue of its own. Default: the run's."""
        form: Literal["epsilon", "chi"] | None = None
        """The ellipticity in which the likelihood is Gaussian. Default: the catalogue's."""
        dispersion: float | None = Field(None, gt=0, lt=1)
        """The intrinsic rms of |e| in that form, both components together. Default: estimated."""
        softening: float | None = Field(None, gt=0, le=0.3)
        """The final softening of critical curves. Default: 0.02 for epsilon, 0.15 for chi."""

    config: Config
    fixes_sheet = False

    def setup(self, context: Context) -> None:
        optional = ("weight", "sigma", "z") if context.distances else ("weight", "sigma")
        catalog = context.galaxies("e1", "e2", optional=optional, source=self.config.catalog)
        self.x, self.y = catalog.x, catalog.y
        self._sources = context.sources(catalog)
        self._final_form = self.config.form or catalog.ellipticity
        # The χ form has false minima near critical curves, so the ε form always leads the way.
        self._form = "epsilon"
        self._data = catalog.epsilon
        if self._final_form == "chi" and (beyond := np.sum(abs(self._data) > 1 + 1e-9)):
            raise InputError(
                f"{catalog.name}: {beyond} galaxies have |e| > 1, which has no χ. "
                "Use terms.shear.form = 'epsilon'."
            )
        self._softening = _FIRST_SOFTENING[self._form]
        weight = catalog["weight"] if "weight" in catalog else np.ones(len(catalog))
        self._weight = weight / weight.mean()
        # A sigma column is the error of one component of the catalogue's own ellipticity.
        noise = 2 * catalog["sigma"] ** 2 if "sigma" in catalog else np.zeros(len(catalog))
        self._noise = noise if catalog.ellipticity == "epsilon" else noise / 4
        self._neighbours = Neighbours(self.x, self.y, self._weight)
        self._m2, self._m4 = self._intrinsic(self._neighbours.scatter(self._data).mean()), 0.0
        self._narrowing: float | Floats = 1.0

    def nll(self, lens: Lensing) -> Floats:
        residual, variance, _ = self._compare(lens)
        return np.asarray((residual**2).sum(axis=0) / variance + np.log(variance))

    def derivatives(self, lens: Lensing) -> tuple[Floats, Floats]:
        residual, variance, slope = self._compare(lens)
        precision = 2 / variance
        gradient = -precision * np.einsum("mn,mvn->vn", residual, slope[:2])
        curvature = np.einsum("mvn,mwn->vwn", slope[:2] * precision, slope[:2])
        if self._form == "chi":
            log_slope = slope[2] / self._weight / variance
            gradient += (1 - (residual**2).sum(axis=0) / variance) * log_slope
            curvature += optics.outer(log_slope)
        return gradient, curvature

    def tightened(self, lens: Lensing) -> Self | None:
        last = _LAST_SOFTENING[self._form]
        if self._form == self._final_form:
            last = self.config.softening or last
            if self._softening == last and np.ndim(self._narrowing):
                return None
        elif self._softening == last:
            return self._in_chi(lens)
        seen = optics.stacked(lens) * self._sources.moment(1)
        softer = self.replace(_softening=optics.next_softening(seen, self._softening, last))
        return softer._calibrated(lens) if self._form == "epsilon" else softer

    def goodness_of_fit(self, lens: Lensing) -> float:
        """G_χ (eq. 2.14)."""
        return float(np.mean(self._chi_square(lens)))

    def null(self, lens: Lensing) -> Self:
        """The residuals, turned by 45°. The data themselves would leak E into B at the edge."""
        return self.replace(_data=1j * (self._data - self._model(lens)), _narrowing=1.0)

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> Self:
        residual, variance, _ = self._compare(lens)
        change = np.sqrt(variance / 2) * rng.standard_normal(residual.shape) - residual
        return self.replace(_data=self._data + change[0] + 1j * change[1])

    def report(self, lens: Lensing, maps: Maps) -> Report:
        residual, variance, _ = self._compare(lens)
        columns = {"x": self.x, "y": self.y, "e1": self._data.real, "e2": self._data.imag}
        columns |= {
            "model1": self._data.real - residual[0],
            "model2": self._data.imag - residual[1],
        }
        columns |= {"weight": 2 / variance, "chi_square": self._chi_square(lens)}
        figures: dict[str, Any] = {"form": self._form, "dispersion": float(np.sqrt(self._m2))}
        figures["efficiency"] = float(self._sources.moment(2).sum() / self._sources.moment(1).sum())
        columns["catalog_weight"] = self._weight
        return Report(figures, tables={"shear": columns})

    def _intrinsic(self, total: float) -> float:
        """The intrinsic variance: as given, or this total less the measurement errors."""
        if self.config.dispersion and self._form == self._final_form:
            return self.config.dispersion**2
        return float(max(total - self._noise.mean(), 0.01 * total, _LEAST_VARIANCE))

    def _calibrated(self, lens: Lensing) -> Self:
        """Measure the scatter about this lens.

        True ellipticities scatter less where the shear is strong, as (1 − |g|²)². Shear
        estimates need not, so the data say which share of the variance does.
        """
        model = self._model(lens)
        squeeze = 1 - (1 - np.minimum(abs(model), 1) ** 2) ** 2
        scatter = self._neighbours.scatter(self._data - model)
        shares = np.linspace(0, _MOST_NARROWING, 10)
        shapes = 1 - shares[:, None] * squeeze[self._neighbours.sample]
        levels = (scatter / shapes).mean(axis=1) + _LEAST_VARIANCE
        best = np.argmin(np.log(levels) + np.log(shapes).mean(axis=1))
        return self.replace(
            _m2=self._intrinsic(levels[best]), _narrowing=1 - shares[best] * squeeze
        )

    def _in_chi(self, lens: Lensing) -> Self:
        model = self._model(lens)
        # What the neighbours share of the residual is the smooth fit's error, not the source's.
        sample, shared = self._neighbours.sample, self._neighbours.mean(self._data - model)
        total, fourth = source_moments(self._data, model, self._weight)
        own = abs(self._data - model)[sample] ** 2 + _LEAST_VARIANCE
        kept = 1 - np.mean((shared.conj() * (self._data - model)[sample]).real) / own.mean()
        chi = self.replace(_form="chi", _data=to_chi(self._data), _noise=4 * self._noise)
        m2 = chi._intrinsic(total * kept)
        # Eq. 2.12 is an expansion for narrow distributions; its powers must stay positive.
        m4 = min(fourth * (m2 / max(total, _LEAST_VARIANCE)) ** 2, 0.6 * m2)
        return chi.replace(_m2=m2, _m4=m4, _softening=_FIRST_SOFTENING["chi"])

    def _model(self, lens: Lensing) -> Complexes:
        residual = self._compare(lens)[0]
        return np.asarray(self._data - residual[0] - 1j * residual[1])

    def _compare(self, lens: Lensing) -> tuple[Floats, Floats, Floats]:
        """The residuals (2, n), their variance, and the derivatives of the model."""
        if self._form == "chi":
            model = partial(optics.chi_moments, softening=self._softening, m2=self._m2, m4=self._m4)
        else:
            model = partial(optics.mean_epsilon, softening=self._softening)
        moments, slope = self._sources.average(model, optics.stacked(lens))
        intrinsic = moments[2] if self._form == "chi" else self._m2 * self._narrowing
        residual = np.array([self._data.real - moments[0], self._data.imag - moments[1]])
        return residual, (intrinsic + self._noise) / self._weight, slope

    def _chi_square(self, lens: Lensing) -> Floats:
        residual, variance, _ = self._compare(lens)
        return np.asarray((residual**2).sum(axis=0) / variance)
