"""Flexion: the third derivatives of ψ, which skew and bend a galaxy (Bacon et al. 2006)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from lensframe import (
    Arcsec,
    Catalog,
    CatalogOptions,
    Context,
    Functional,
    InputError,
    Lensing,
    LikelihoodTerm,
    Maps,
    Options,
    Report,
)
from lensframe.arrays import Complexes, Floats
from lensframe_plugins.terms import tails
from lensframe_plugins.terms.ellipticities import scatter_about_planes
from lensframe_plugins.terms.flexion_signs import disagreement

# With ∂ = ∂/∂x + i ∂/∂y, these are the two components of ∂κ and of ∂γ.
_GRADIENTS: dict[str, tuple[dict[str, tuple[float, float]], ...]] = {
    "f": ({"kappa": (1, 0)}, {"kappa": (0, 1)}),
    "g_flex": ({"gamma1": (1, 0), "gamma2": (0, -1)}, {"gamma1": (0, 1), "gamma2": (1, 0)}),
}
_SOFTENINGS = (4.0, 1.5, 0.5)
"""In arcsec, by stage. The last, a galaxy's radius, lowers a flexion of 0.1/″ by 0.25%."""
_CELLS_ACROSS = (32, 256)
"""The least and the most, for a square field. Between them a cell holds one galaxy: on mocks, cells
of 0.5 or 0.67 separations let each galaxy's noise into the map, and raised its error."""
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class _Measured:
    """One kind of flexion at every galaxy."""

    role: str
    values: Complexes
    errors: Floats
    """The catalogue's own variance, both components together."""
    intrinsic: float = 0.0
    """The variance in use beyond `errors`."""
    freedom: float = np.inf

    @property
    def variance(self) -> Floats:
        return self.errors + self.intrinsic

    def loss(self, chi_square: Floats) -> Floats:
        heavy = np.isfinite(self.freedom)
        return tails.student_loss(chi_square, self.freedom) if heavy else chi_square


def reduced_flexion(lens: Floats, softening: float) -> tuple[Floats, Floats]:
    """D / (1 − κ) and its derivatives, from the rows κ, D₁ and D₂.

    It stays below 1 / (2 · softening) where κ = 1. The softening enters as a ratio, which keeps
    the invariance under a mass sheet.
    """
    focus, gradient = 1 - lens[0], lens[1:]
    inverse = 1 / (focus**2 + softening**2 * (gradient**2).sum(axis=0) + 1e-30)
    factor = focus * inverse
    by_kappa = 2 * factor**2 - inverse
    slope = gradient[:, None] * np.vstack(
        [by_kappa, -2 * softening**2 * factor * inverse * gradient]
    )
    slope[[0, 1], [1, 2]] += factor
    return gradient * factor, slope


class Flexion(LikelihoodTerm):
    """Reduced flexion in 1/arcsec: F = ∂κ/(1 − κ), and G = ∂γ/(1 − κ) if the catalogue has it."""

    class Config(Options):
        catalog: CatalogOptions | None = None
        """A catalogue of its own, with f1, f2 and perhaps g_flex1, g_flex2. Default: the run's."""
        noise: float | None = Field(None, gt=0)
        """The rms of f1 or f2 in 1/arcsec, beside any column f_error. Default: estimated."""
        second: bool | None = None
        """Whether to fit G too. Default: if the catalogue has it."""
        second_noise: float | None = Field(None, gt=0)
        """The rms of g_flex1 or g_flex2, beside any column g_flex_error. Default: estimated."""
        loss: Literal["gaussian", "student"] = "gaussian"
        """The distribution of the residuals. Student's t has heavy tails, for wild values."""
        pixel: Arcsec | None = None
        """The cell size that it asks for. Default: the galaxies' separation."""

    config: Config
    quantities = ("kappa",)
    fixes_sheet = False

    def setup(self, context: Context) -> None:
        catalog = self._read(context)
        self.x, self.y = catalog.x, catalog.y
        self.sources = context.sources(catalog)
        footprint = context.footprint(catalog)
        # Rows without flexion may still hold shapes, which the grid must resolve too.
        separation = np.sqrt(footprint.area / (len(catalog) + sum(catalog.dropped.values())))
        largest, smallest = np.sqrt(footprint.area) / np.array(_CELLS_ACROSS)
        wanted = np.clip(separation, smallest, largest)
        self.pixel = pixel = self.config.pixel or float(wanted)

        measured, self.functionals, shapes = [], {}, context.shapes
        for role, noise in (("f", self.config.noise), ("g_flex", self.config.second_noise)):
            if f"{role}1" in catalog:
                error = catalog[f"{role}_error"] if f"{role}_error" in catalog else 0 * self.x
                values = catalog[f"{role}1"] + 1j * catalog[f"{role}2"]
                measured.append(self._with_noise(_Measured(role, values, 2 * error**2), noise))
                self.functionals |= {
                    f"{role}{axis}": Functional.gradient(
                        self.x, self.y, pixel / 2, along, footprint
                    )
                    for axis, along in enumerate(_GRADIENTS[role], 1)
                }
                if shapes is not None and (text := disagreement(catalog, role, shapes)):
                    context.warn(f"{catalog.name}: {text}")
        self._measured, self._stage = tuple(measured), 0

    def nll(self, lens: Lensing) -> Floats:
        return np.asarray(sum(each.loss(self._compare(each, lens)[1]) for each in self._measured))

    def derivatives(self, lens: Lensing) -> tuple[Floats, Floats]:
        size = 1 + 2 * len(self._measured)
        gradient, curvature = np.zeros((size, len(self.x))), np.zeros((size, size, len(self.x)))
        for number, each in enumerate(self._measured):
            residual, chi_square, slope = self._compare(each, lens)
            pull, bend = tails.influence(each.loss, chi_square) if self._is_heavy else (1.0, 1.0)
            weighted, rows = 2 * slope / each.variance, [0, 1 + 2 * number, 2 + 2 * number]
            gradient[rows] -= pull * (residual.real * weighted[0] + residual.imag * weighted[1])
            curvature[np.ix_(rows, rows)] += bend * np.einsum("mvn,mwn->vwn", weighted, slope)
        return gradient, curvature

    def tightened(self, lens: Lensing) -> Self | None:
        return self.replace(_stage=self._stage + 1) if self._stage + 1 < len(_SOFTENINGS) else None

    def goodness_of_fit(self, lens: Lensing) -> float:
        chi_square = np.concatenate([self._compare(each, lens)[1] for each in self._measured])
        return tails.core_variance(chi_square) if self._is_heavy else float(chi_square.mean())

    def null(self, lens: Lensing) -> Self:
        """The residuals times i, which is the flexion of an imaginary κ."""
        turned = (replace(m, values=1j * self._compare(m, lens)[0]) for m in self._measured)
        return self.replace(_measured=tuple(turned))

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> Self:
        drawn = []
        for each in self._measured:
            size = np.sqrt(each.variance * tails.drawn_chi_square(each.freedom, len(self.x), rng))
            noise = size * np.exp(2j * np.pi * rng.random(len(self.x)))
            drawn.append(replace(each, values=each.values - self._compare(each, lens)[0] + noise))
        return self.replace(_measured=tuple(drawn))

    def report(self, lens: Lensing, maps: Maps) -> Report:
        figures: dict[str, Any] = {}
        columns, warnings = {"x": self.x, "y": self.y}, []
        for each, prefix in zip(self._measured, ("", "second_"), strict=False):
            residual, chi_square, _ = self._compare(each, lens)
            for name, values in (
                (each.role, each.values),
                (f"model_{each.role}", each.values - residual),
            ):
                columns |= {f"{name}1": values.real, f"{name}2": values.imag}
            columns[f"chi_square_{each.role}"] = chi_square
            figures[f"{prefix}noise"] = float(np.sqrt(each.variance.mean() / 2))
            if np.isfinite(each.freedom):
                figures[f"{prefix}student_dof"] = each.freedom
            elif wild := tails.wild_values(chi_square):
                warnings.append(
                    f"Term '{self.name}': in {each.role}1 and {each.role}2, {wild}. Fit heavy "
                    f"tails with --set terms.{self.name}.loss=student, or cut those galaxies."
                )
        return Report(figures, tables={self.name: columns}, warnings=tuple(warnings))

    def _read(self, context: Context) -> Catalog:
        second = ("g_flex1", "g_flex2")
        needed = ("f1", "f2", *(second if self.config.second else ()))
        optional = ["f_error", *(["z"] if context.distances else [])]
        if self.config.second is not False:
            optional += ["g_flex_error", *(() if self.config.second else second)]
        catalog = context.galaxies(*needed, optional=optional, source=self.config.catalog)
        if ("g_flex1" in catalog) != ("g_flex2" in catalog):
            raise InputError(
                f"{catalog.name} has only one of g_flex1 and g_flex2. Name the other with "
                f"--columns, or set terms.{self.name}.second = false."
            )
        return catalog

    def _with_noise(self, each: _Measured, given: float | None) -> _Measured:
        """With the noise as given, or as the catalogue shows it.

        A fit's residuals would not do: it absorbs much of the noise, the more so the lower the
        estimate, and that feeds back.
        """
        sample, scatter = scatter_about_planes(self.x, self.y, each.values, self._is_heavy)
        errors = each.errors[sample]
        excess = (
            tails.core_variance(scatter, errors) if self._is_heavy else np.mean(scatter - errors)
        )
        intrinsic = 2 * given**2 if given else max(float(excess), _LEAST_VARIANCE)
        freedom = tails.fitted_freedom(scatter / (errors + intrinsic)) if self._is_heavy else np.inf
        return replace(each, intrinsic=intrinsic, freedom=freedom)

    @property
    def _is_heavy(self) -> bool:
        return self.config.loss == "student"

    def _compare(self, each: _Measured, lens: Lensing) -> tuple[Complexes, Floats, Floats]:
        """The residuals, their χ², and the model's derivatives by κ and the two gradients."""
        rows = np.array([lens.kappa, lens[f"{each.role}1"], lens[f"{each.role}2"]])
        model = partial(reduced_flexion, softening=_SOFTENINGS[self._stage])
        mean, slope = self.sources.average(model, rows)
        residual = each.values - mean[0] - 1j * mean[1]
        return residual, abs(residual) ** 2 / each.variance, slope
