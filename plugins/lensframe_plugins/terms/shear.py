"""One likelihood for each galaxy's ellipticity."""

from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lensframe import (
    Catalog,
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
from lensframe_plugins.terms import optics, tails
from lensframe_plugins.terms.ellipticities import Neighbours, source_moments, to_chi

_FIRST_SOFTENING = {"epsilon": 0.3, "chi": 0.3}
_LAST_SOFTENING = {"epsilon": 0.02, "chi": 0.15}
_LEAST_VARIANCE = 1e-8
_MOST_NARROWING = 0.9
_LEAST_EXCESS = 0.05**2
"""Tails that add less variance draw no warning: in nearly noiseless mocks they are model errors."""


class Shear(LikelihoodTerm):
    """Galaxy shapes, unbinned: the paper's χ form (eqs. 2.10 to 2.14), or the ε form.

    A subclass may override `loss`, `model_ellipticity`, `variance` or all of `nll`, and needs to
    write no derivatives. Its `setup` calls this one first, and may then change the attributes.
    """

    class Config(Options):
        catalog: CatalogOptions | None = None
        """A catalogue of its own. Default: the run's."""
        form: Literal["epsilon", "chi"] | None = None
        """The ellipticity in which the likelihood is Gaussian. Default: the catalogue's."""
        dispersion: float | None = Field(None, gt=0, lt=1)
        """The intrinsic rms of |e| in that form, both components together. Default: estimated."""
        softening: float | None = Field(None, gt=0, le=0.3)
        """The final softening of critical curves. Default: 0.02 for epsilon, 0.15 for chi."""
        loss: Literal["gaussian", "student"] = "gaussian"
        """The distribution of the residuals. Student's t has heavy tails, for wild shapes."""
        student_dof: float | None = Field(None, ge=1)
        """Its degrees of freedom; the fewer, the heavier the tails. Default: estimated."""

        @model_validator(mode="after")
        def _dof_goes_with_student(self) -> Self:
            if self.student_dof is not None and self.loss != "student":
                raise ValueError('`student_dof` needs `loss = "student"`.')
            return self

    config: Config
    fixes_sheet = False
    galaxies: Catalog
    """The rows that were read."""
    shapes: Complexes
    """Their ellipticities: ε at first, and χ in the last stages of the χ form."""
    galaxy_weights: Floats
    """The catalogue's weights, with a mean of 1."""
    sources: Any
    """Their lensing efficiencies, as `Context.sources` gives them."""

    def setup(self, context: Context) -> None:
        optional = ("weight", "sigma", "z") if context.distances else ("weight", "sigma")
        catalog = context.galaxies("e1", "e2", optional=optional, source=self.config.catalog)
        self.galaxies, self.x, self.y = catalog, catalog.x, catalog.y
        self.sources = context.sources(catalog)
        self._final_form = self.config.form or catalog.ellipticity
        # The χ form has false minima near critical curves, so the ε form always leads the way.
        self._form = "epsilon"
        self.shapes = catalog.epsilon
        if self._final_form == "chi" and (beyond := np.sum(abs(self.shapes) > 1 + 1e-9)):
            raise InputError(
                f"{catalog.name}: {beyond} galaxies have |e| > 1, which has no χ. "
                "Use terms.shear.form = 'epsilon'."
            )
        self._softening = _FIRST_SOFTENING[self._form]
        weight = catalog["weight"] if "weight" in catalog else np.ones(len(catalog))
        self.galaxy_weights = weight / weight.mean()
        # A sigma column is the error of one component of the catalogue's own ellipticity.
        noise = 2 * catalog["sigma"] ** 2 if "sigma" in catalog else np.zeros(len(catalog))
        self._noise = noise if catalog.ellipticity == "epsilon" else noise / 4
        self._neighbours = Neighbours(self.x, self.y, self.galaxy_weights)
        self._narrowing: float | Floats = 1.0
        self._m4, self._freedom = 0.0, np.inf
        if self._is_gaussian:
            self._m2 = self._intrinsic(self._neighbours.scatter(self.shapes).mean())
        else:
            self._m2, self._freedom = self._core_and_tails(self.shapes, 1.0)

    def model_ellipticity(self, lens: Lensing) -> Complexes:
        """The expected ellipticity of each galaxy, with its redshift taken into account."""
        moments = self._moments(lens)[0]
        return np.asarray(moments[0] + 1j * moments[1])

    def variance(self, lens: Lensing) -> Floats:
        """Of each ellipticity, both components together. With heavy tails, that of their core."""
        return self._variance(self._moments(lens)[0])

    def chi_square(self, lens: Lensing) -> Floats:
        """|shape − model|² / variance of each galaxy."""
        residual, variance, _ = self._compare(lens)
        return np.asarray((residual**2).sum(axis=0) / variance)

    def loss(self, chi_square: Floats) -> Floats:
        """The negative log-likelihood of each χ², up to a constant: χ² itself for a Gaussian.

        For any other loss, the variance is set so that the median χ² is the Gaussian's, ln 2.
        """
        if self.config.loss == "student":
            return tails.student_loss(chi_square, self._freedom)
        return chi_square

    def nll(self, lens: Lensing) -> Floats:
        residual, variance, _ = self._compare(lens)
        chi_square = (residual**2).sum(axis=0) / variance
        loss = chi_square if self._is_gaussian else self.loss(chi_square)
        return np.asarray(loss + np.log(variance))

    def derivatives(self, lens: Lensing) -> tuple[Floats, Floats] | None:
        if self._overrides("model_ellipticity") or self._overrides("variance"):
            return None
        residual, variance, slope = self._compare(lens)
        chi_square = (residual**2).sum(axis=0) / variance
        pull, bend = (1.0, 1.0) if self._is_gaussian else tails.influence(self.loss, chi_square)
        precision = 2 / variance
        gradient = -precision * pull * np.einsum("mn,mvn->vn", residual, slope[:2])
        curvature = np.einsum("mvn,mwn->vwn", slope[:2] * (precision * bend), slope[:2])
        if self._form == "chi":
            log_slope = slope[2] / self.galaxy_weights / variance
            gradient += (1 - pull * chi_square) * log_slope
            curvature += optics.outer(log_slope) * (1 if self._is_gaussian else bend * chi_square)
        return gradient, curvature

    def tightened(self, lens: Lensing) -> Self | None:
        last = _LAST_SOFTENING[self._form]
        if self._form == self._final_form:
            last = self.config.softening or last
            if self._softening == last and np.ndim(self._narrowing):
                return None
        elif self._softening == last:
            return self._in_chi(lens)
        seen = optics.stacked(lens) * self.sources.moment(1)
        softer = self.replace(_softening=optics.next_softening(seen, self._softening, last))
        return softer._calibrated(lens) if self._form == "epsilon" else softer

    def goodness_of_fit(self, lens: Lensing) -> float:
        """G_χ (eq. 2.14). Heavy tails would dominate that mean, so there it is the median's."""
        chi_square = Shear.chi_square(self, lens)
        return float(np.mean(chi_square)) if self._is_gaussian else tails.core_variance(chi_square)

    def null(self, lens: Lensing) -> Self:
        """The residuals, turned by 45°. The data themselves would leak E into B at the edge."""
        return self.replace(shapes=1j * (self.shapes - self._model(lens)), _narrowing=1.0)

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> Self:
        """Gaussian noise; for any other loss, the residuals shuffled and turned at random."""
        residual, variance, _ = self._compare(lens)
        noise = rng.standard_normal(residual.shape)
        if not self._is_gaussian:
            sizes = rng.permutation((residual**2).sum(axis=0) / variance)
            noise *= np.sqrt(2 * sizes) / np.hypot(*noise)
        change = np.sqrt(variance / 2) * noise - residual
        return self.replace(shapes=self.shapes + change[0] + 1j * change[1])

    def report(self, lens: Lensing, maps: Maps) -> Report:
        residual, variance, _ = self._compare(lens)
        columns = {"x": self.x, "y": self.y, "e1": self.shapes.real, "e2": self.shapes.imag}
        columns |= {
            "model1": self.shapes.real - residual[0],
            "model2": self.shapes.imag - residual[1],
        }
        chi_square = (residual**2).sum(axis=0) / variance
        columns |= {"weight": 2 / variance, "chi_square": chi_square}
        figures: dict[str, Any] = {"form": self._form, "dispersion": float(np.sqrt(self._m2))}
        figures["efficiency"] = float(self.sources.moment(2).sum() / self.sources.moment(1).sum())
        columns["catalog_weight"] = self.galaxy_weights
        if not self._is_gaussian:
            columns["influence"] = tails.influence(self.loss, chi_square)[0]
            figures["wild_fraction"] = float(np.mean(chi_square > tails.WILD))
        if np.isfinite(self._freedom):
            figures["student_dof"] = self._freedom
        warnings = self._tail_warnings(residual[0] + 1j * residual[1], variance)
        table = vars(self).get("name", "shear")  # a label, but not a subclass's name
        return Report(figures, tables={table: columns}, roles={table: "shear"}, warnings=warnings)

    @property
    def _is_gaussian(self) -> bool:
        # A subclass may bring a Config that has no `loss`.
        return getattr(self.config, "loss", None) != "student" and not self._overrides("loss")

    def _overrides(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Shear, method)

    def _tail_warnings(self, residual: Complexes, variance: Floats) -> tuple[str, ...]:
        """Whether a few shapes hold so much of the variance that a Gaussian loss is a poor one."""
        if not self._is_gaussian or self._overrides("nll"):
            return ()
        expected = (variance * self.galaxy_weights)[self._neighbours.sample]
        scatter = self._neighbours.robust_scatter(residual) / expected
        if not (wild := tails.wild_values(scatter, _LEAST_EXCESS / expected.mean())):
            return ()
        return (
            f"Term '{self.name}': among the shapes, {wild}. They can make false peaks and critical "
            f"curves. Fit heavy tails with --set terms.{self.name}.loss=student, or cut them.",
        )

    def _core_and_tails(
        self, residual: Complexes, narrowing: float | Floats
    ) -> tuple[float, float]:
        """The intrinsic variance of the core, and Student's degrees of freedom if they apply."""
        sample = self._neighbours.sample
        scatter, noise = self._neighbours.robust_scatter(residual), self._noise[sample]
        narrowing = np.broadcast_to(narrowing, self.x.shape)[sample]
        core = tails.core_variance(scatter / narrowing, noise / narrowing)
        m2 = self._intrinsic(max(core, 0.0) + self._noise.mean())
        if self.config.loss != "student":
            return m2, np.inf
        chi_square = scatter / (m2 * narrowing + noise)
        return m2, self.config.student_dof or tails.fitted_freedom(chi_square)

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
        if self._is_gaussian:
            scatter = self._neighbours.scatter(self.shapes - model)
        else:
            scatter = self._neighbours.robust_scatter(self.shapes - model)
            scatter = np.minimum(scatter, tails.WILD / 2 * tails.core_variance(scatter))
        shares = np.linspace(0, _MOST_NARROWING, 10)
        shapes = 1 - shares[:, None] * squeeze[self._neighbours.sample]
        levels = (scatter / shapes).mean(axis=1) + _LEAST_VARIANCE
        best = np.argmin(np.log(levels) + np.log(shapes).mean(axis=1))
        narrowing = 1 - shares[best] * squeeze
        if self._is_gaussian:
            return self.replace(_m2=self._intrinsic(levels[best]), _narrowing=narrowing)
        m2, freedom = self._core_and_tails(self.shapes - model, narrowing)
        return self.replace(_m2=m2, _freedom=freedom, _narrowing=narrowing)

    def _in_chi(self, lens: Lensing) -> Self:
        """Change to the χ form, with the sources' moments as this lens shows them."""
        model = self._model(lens)
        tame = self._is_gaussian or Shear.chi_square(self, lens) < tails.WILD
        # What the neighbours share of the residual is the smooth fit's error, not the source's.
        sample, shared = self._neighbours.sample, self._neighbours.mean(self.shapes - model)
        total, fourth = source_moments(self.shapes, model, self.galaxy_weights * tame)
        own = abs(self.shapes - model)[sample] ** 2 + _LEAST_VARIANCE
        kept = 1 - np.mean((shared.conj() * (self.shapes - model)[sample]).real) / own.mean()
        chi = self.replace(_form="chi", shapes=to_chi(self.shapes), _noise=4 * self._noise)
        m2 = chi._intrinsic(total * kept)
        # Eq. 2.12 is an expansion for narrow distributions; its powers must stay positive.
        m4 = min(fourth * (m2 / max(total, _LEAST_VARIANCE)) ** 2, 0.6 * m2)
        return chi.replace(_m2=m2, _m4=m4, _softening=_FIRST_SOFTENING["chi"])

    def _model(self, lens: Lensing) -> Complexes:
        residual = self._compare(lens)[0]
        return np.asarray(self.shapes - residual[0] - 1j * residual[1])

    def _moments(self, lens: Lensing) -> tuple[Floats, Floats]:
        """The mean ellipticity (and, for χ, its variance), and their derivatives by the lens."""
        if self._form == "chi":
            model = partial(optics.chi_moments, softening=self._softening, m2=self._m2, m4=self._m4)
        else:
            model = partial(optics.mean_epsilon, softening=self._softening)
        moments, slope = self.sources.average(model, optics.stacked(lens))
        return moments, slope

    def _variance(self, moments: Floats) -> Floats:
        intrinsic = moments[2] if self._form == "chi" else self._m2 * self._narrowing
        return np.asarray((intrinsic + self._noise) / self.galaxy_weights)

    def _compare(self, lens: Lensing) -> tuple[Floats, Floats, Floats]:
        """The residuals (2, n), their variance, and the derivatives of the built-in model."""
        moments, slope = self._moments(lens)
        variance = self.variance(lens) if self._overrides("variance") else self._variance(moments)
        if self._overrides("model_ellipticity"):
            model = self.model_ellipticity(lens)
            moments = np.array([model.real, model.imag])
        residual = np.array([self.shapes.real - moments[0], self.shapes.imag - moments[1]])
        return residual, variance, slope
