"""One Gaussian likelihood for each galaxy's ellipticity."""

from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import Field

from lensframe import CatalogOptions, Context, InputError, Lensing, LikelihoodTerm, Maps, Options, Report
from lensframe.arrays import Complexes, Floats
from lensframe_plugins.terms import ellipticities, optics

_FIRST_SOFTENING = {"epsilon": 0.3, "chi": 0.6}
_LAST_SOFTENING = {"epsilon": 0.02, "chi": 0.1}
_LEAST_VARIANCE = 1e-8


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
        """The final softening of critical curves. Default: 0.02 for epsilon, 0.1 for chi."""

    config: Config
    fixes_sheet = False

    def setup(self, context: Context) -> None:
        optional = ("weight", "sigma", "z")
        catalog = context.galaxies("e1", "e2", optional=optional, source=self.config.catalog)
        self.x, self.y = catalog.x, catalog.y
        self._sources = context.sources(catalog)
        self._form = self.config.form or catalog.ellipticity
        self._softening = _FIRST_SOFTENING[self._form]
        given = catalog["e1"] + 1j * catalog["e2"]
        self._epsilon = given if catalog.ellipticity == "epsilon" else ellipticities.to_epsilon(given)
        if self._form == "chi" and (beyond := np.sum(abs(self._epsilon) > 1 + 1e-9)):
            raise InputError(
                f"{catalog.name}: {beyond} galaxies have |e| > 1, which has no χ. "
                "Use terms.shear.form = 'epsilon'."
            )
        self._observe(ellipticities.to_chi(self._epsilon) if self._form == "chi" else self._epsilon)
        weight = catalog["weight"] if "weight" in catalog else np.ones(len(catalog))
        self._weight = weight / weight.mean()
        # A sigma column is the error of one component.
        self._noise = 2 * catalog["sigma"] ** 2 if "sigma" in catalog else np.zeros(len(catalog))
        self._estimate_scatter()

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
        last = self.config.softening or _LAST_SOFTENING[self._form]
        if self._softening == last:
            return None
        seen = optics.stacked(lens) * self._sources.moment(1)
        return self.replace(_softening=optics.next_softening(seen, self._softening, last))

    def goodness_of_fit(self, lens: Lensing) -> float:
        """G_χ (eq. 2.14)."""
        return float(np.mean(self._chi_square(lens)))

    def null(self) -> Self:
        turned = self.replace()
        turned._observe(1j * (self._data[0] + 1j * self._data[1]))
        return turned

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> Self:
        residual, variance, _ = self._compare(lens)
        noise = np.sqrt(variance / 2) * rng.standard_normal(residual.shape)
        return self.replace(_data=self._data - residual + noise)

    def report(self, lens: Lensing, maps: Maps) -> Report:
        residual, variance, _ = self._compare(lens)
        columns = {"x": self.x, "y": self.y, "e1": self._data[0], "e2": self._data[1]}
        columns["model1"], columns["model2"] = self._data - residual
        columns |= {"weight": 2 / variance, "chi_square": self._chi_square(lens)}
        figures = {"form": self._form, "dispersion": float(np.sqrt(self._m2))}
        return Report(figures, tables={"shear": columns})

    def _observe(self, ellipticity: Complexes) -> None:
        self._data = np.array([ellipticity.real, ellipticity.imag])

    def _estimate_scatter(self) -> None:
        data = (self.x, self.y, self._data[0] + 1j * self._data[1], self._weight)
        if self._form == "chi":
            total, fourth = ellipticities.chi_moments(*data)
        else:
            total, fourth = ellipticities.epsilon_variance(*data), 0.0
        intrinsic = max(total - float(self._noise.mean()), 0.01 * total, _LEAST_VARIANCE)
        self._m2 = self.config.dispersion**2 if self.config.dispersion else intrinsic
        # Eq. 2.12 is an expansion for narrow distributions; its powers must stay positive.
        self._m4 = min(fourth * (self._m2 / max(total, _LEAST_VARIANCE)) ** 2, 0.6 * self._m2)

    def _compare(self, lens: Lensing) -> tuple[Floats, Floats, Floats]:
        """The residuals (2, n), their variance, and the derivatives of the model."""
        if self._form == "chi":
            model = partial(optics.chi_moments, softening=self._softening, m2=self._m2, m4=self._m4)
        else:
            model = partial(optics.mean_epsilon, softening=self._softening)
        moments, slope = self._sources.average(model, optics.stacked(lens))
        intrinsic = moments[2] if self._form == "chi" else self._m2
        return self._data - moments[:2], (intrinsic + self._noise) / self._weight, slope

    def _chi_square(self, lens: Lensing) -> Floats:
        residual, variance, _ = self._compare(lens)
        return np.asarray((residual**2).sum(axis=0) / variance)
