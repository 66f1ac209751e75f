"""Magnification from galaxy sizes (eqs. 2.15 to 2.19)."""

from functools import partial
from typing import Self

import numpy as np
from pydantic import Field

from lensframe import (
    Catalog,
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

# Both are set by hand.
_FIRST_SOFTENING = 0.3
_LEAST_BLANK_GALAXIES = 30


class Size(LikelihoodTerm):
    """Log-normal sizes, which lensing multiplies by √|μ|."""

    class Config(Options):
        catalog: CatalogOptions | None = None
        """A catalogue of its own. Default: the run's."""
        blank: CatalogOptions | None = None
        """An unlensed field with `size` and `surface_brightness`, to calibrate raw sizes.
        Without it, sizes must be relative to the unlensed mean."""
        dispersion: float | None = Field(None, gt=0)
        """σ_r, the intrinsic scatter of ln(size). Default: fitted."""
        softening: float = Field(0.02, gt=0, le=_FIRST_SOFTENING)
        """The final softening of critical curves."""

    config: Config
    fixes_sheet = True

    def setup(self, context: Context) -> None:
        """Read the sizes, and refer raw ones to the blank field at their surface brightness."""
        raw = self.config.blank is not None
        roles = ("size", "surface_brightness") if raw else ("size",)
        optional = ("weight", "z") if context.distances else ("weight",)
        catalog = context.galaxies(*roles, optional=optional, source=self.config.catalog)
        if raw:
            blank = context.table(*roles, source=self.config.blank, on_field=False)
            catalog = _within(catalog, blank, context)
            expected, uncertainty = _calibrate(blank, catalog["surface_brightness"])
            zero_point = Parameter(0.0, sigma=uncertainty)
        else:
            _require_relative(catalog)
            expected, zero_point = np.zeros(len(catalog)), None
        self.x, self.y = catalog.x, catalog.y
        self._log_size = np.log(catalog["size"]) - expected
        self._sources = context.sources(catalog)
        self._softening = _FIRST_SOFTENING
        if self.config.dispersion:
            known = 2 * np.log(self.config.dispersion)
            log_variance = Parameter(known, low=known, high=known)
        else:
            log_variance = Parameter(np.log(max(self._log_size.var(), 1e-4)), low=np.log(1e-4))
        self.parameters = {"log_variance": log_variance}
        if zero_point:
            self.parameters = {**self.parameters, "zero_point": zero_point}

    def nll(self, lens: Lensing) -> Floats:
        """A Gaussian in ln(size) around ⟨ln |μ|⟩/2, with its normalisation."""
        return (self._chi_square(lens) + lens["log_variance"]) / 2

    def derivatives(self, lens: Lensing) -> tuple[Floats, Floats]:
        """The gradient, and the expected curvature."""
        mean, slope = self._mean(lens)
        residual, precision = self._log_size - mean, np.exp(-lens["log_variance"])
        gradient, curvature = -precision * residual * slope, precision * optics.outer(slope)
        gradient[3] += (1 - precision * residual**2) / 2
        curvature[3, 3] += 1 / 2
        return gradient, curvature

    def tightened(self, lens: Lensing) -> Self | None:
        """Lower the softening of critical curves, down to the final one."""
        last = self.config.softening
        if self._softening == last:
            return None
        seen = optics.stacked(lens) * self._sources.moment(1)
        return self.replace(_softening=optics.next_softening(seen, self._softening, last))

    def goodness_of_fit(self, lens: Lensing) -> float:
        """G_r (eq. 2.19). It is 1 by construction where the dispersion is fitted."""
        return float(np.mean(self._chi_square(lens)))

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> Self:
        """The term with sizes, and their calibration, drawn afresh for this lens."""
        sizes = rng.normal(self._mean(lens)[0], np.exp(lens["log_variance"] / 2))
        if "zero_point" in self.parameters:
            sizes += rng.normal(0, self.parameters["zero_point"].sigma)
        return self.replace(_log_size=sizes)

    def report(self, lens: Lensing, maps: Maps) -> Report:
        """The dispersion, and each galaxy's size beside the model's."""
        columns = {"x": self.x, "y": self.y, "log_size": self._log_size}
        columns |= {"model": self._mean(lens)[0], "chi_square": self._chi_square(lens)}
        dispersion = float(np.exp(lens["log_variance"][0] / 2))
        return Report({"dispersion": dispersion}, tables={"size": columns})

    def _mean(self, lens: Lensing) -> tuple[Floats, Floats]:
        """⟨ln r⟩, and its derivatives by every variable."""
        model = partial(optics.log_magnification, softening=self._softening)
        log_mu, slope = self._sources.average(model, optics.stacked(lens))
        if "zero_point" in self.parameters:
            level = lens["zero_point"]
            return log_mu[0] / 2 + level, np.vstack([slope[0] / 2, 0 * level, 0 * level + 1])
        level = -np.exp(lens["log_variance"]) / 2  # which makes the unlensed mean size 1
        return log_mu[0] / 2 + level, np.vstack([slope[0] / 2, level])

    def _chi_square(self, lens: Lensing) -> Floats:
        return np.asarray(
            (self._log_size - self._mean(lens)[0]) ** 2 * np.exp(-lens["log_variance"])
        )


def _require_relative(catalog: Catalog) -> None:
    mean = np.exp(np.mean(np.log(catalog["size"])) + np.var(np.log(catalog["size"])) / 2)
    if not 0.8 < mean < 3:
        raise InputError(
            f"{catalog.name}: the mean size is {mean:.3g}, but relative sizes average 1 without "
            "a lens and somewhat more behind one. Divide by the unlensed mean, or calibrate raw "
            "sizes on a blank field with terms.size.blank."
        )


def _within(catalog: Catalog, blank: Catalog, context: Context) -> Catalog:
    """The galaxies whose surface brightness the blank field covers."""
    if len(blank) < _LEAST_BLANK_GALAXIES:
        raise InputError(
            f"{blank.name}: {len(blank)} galaxies cannot calibrate sizes. "
            f"Give a blank field with at least {_LEAST_BLANK_GALAXIES}."
        )
    brightness, covered = catalog["surface_brightness"], blank["surface_brightness"]
    keep = (brightness >= covered.min()) & (brightness <= covered.max())
    if keep.mean() < 0.5:
        raise InputError(
            f"{catalog.name}: most surface brightnesses lie outside those of {blank.name} "
            f"({covered.min():.4g} to {covered.max():.4g}). Give both in the same unit."
        )
    return context.keep(catalog, keep, "surface brightness outside the blank field's")


def _calibrate(blank: Catalog, brightness: Floats) -> tuple[Floats, float]:
    """The unlensed ⟨ln size⟩ at these surface brightnesses, and the error of its level."""
    known, log_size = blank["surface_brightness"], np.log(blank["size"])
    if known.min() > 0 and known.max() > 10 * known.min():  # fluxes, not magnitudes
        known, brightness = np.log(known), np.log(brightness)
    relation = np.polynomial.Polynomial.fit(known, log_size, 2 if np.ptp(known) else 0)
    scatter = np.std(log_size - relation(known))
    return relation(brightness), max(float(scatter / np.sqrt(len(blank))), 1e-6)
