"""Time delays and flux ratios between the images of one source (Refsdal 1964)."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from lensframe import (
    Arcsec,
    CatalogOptions,
    Context,
    Functional,
    InputError,
    Lensing,
    LikelihoodTerm,
    Maps,
    Options,
    Parameter,
    Report,
)
from lensframe.arrays import Booleans, Floats
from lensframe_plugins.terms import optics
from lensframe_plugins.terms.delay_systems import MEASURED, Systems
from lensframe_plugins.terms.images import Images

_AT_IMAGES = ("psi", "alpha1", "alpha2", "kappa", "gamma1", "gamma2")
_LINE_OF_SIGHT = 0.02
"""About the rms κ of the large-scale structure in front of a source at z = 1 to 2."""
_H0_RANGE = (20.0, 200.0)
# These three follow the term `images`, so that both become exact in the same stages of a fit.
_FIRST_TOLERANCE = 0.1
_TIGHTENING = 2.5
_SOFTENING = 0.03
_STEP = 1e-5
"""Of the central differences. The residuals are nearly linear in every variable."""


class _Model(NamedTuple):
    """What a lens predicts, with leading axes for trial lenses and systems."""

    arrival: Floats
    """Days, for each image, up to a constant."""
    covariance: Floats
    """Of the arrival times, from the errors of the images' positions."""
    log_magnification: Floats
    position_residuals: Floats
    """Of the images that no other term fits, in units of their errors."""


class Delays(LikelihoodTerm):
    """Time delays of multiple images, and their flux ratios if the table has fluxes.

    The arrival time is D_Δt/c times Fermat's potential |θ − β|²/2 − ψ(θ). It is taken at the
    observed positions θ, where it is stationary, so their errors cancel to first order. The
    source β is the one that fits those positions best, and its error enters the delays'
    covariance. So this is the likelihood of the delays given the positions, and it counts nothing
    twice beside `images`. It fits the positions itself where no earlier term does.
    """

    class Config(Options):
        catalog: CatalogOptions
        """Images with `delay` and `delay_error` in days, and perhaps `flux` and `flux_error`."""
        fit_h0: bool = False
        """Whether the Hubble constant is a parameter. Masses keep the stated `h0`."""
        sheet_error: float | None = Field(None, ge=0, lt=0.5)
        """The rms of a uniform κ that the lens lacks, for the delays' source. Default: 0.02, for
        the line of sight. To fit H0 where nothing fixes the mass sheet, it must be given."""
        sigma: Arcsec = Images.Config.model_fields["sigma"].default
        """The positional error in arcsec, for images without their own. It follows `images`."""
        flux_scatter: float = Field(0.2, gt=0)
        """The scatter of ln(flux) from stars and small halos, added to the measured errors."""

    config: Config
    quantities = ()
    needs_fine_grid = True
    must_fit = True
    defaults_with_components = Images.defaults_with_components

    @property
    def fixes_sheet(self) -> bool:
        """A sheet scales all delays alike, and so does H0."""
        return not self.config.fit_h0

    @property
    def count(self) -> int:
        """The differences of arrival times, the flux ratios, and any positions of its own."""
        systems = self._systems
        own = systems.present & ~systems.fitted
        ratios = np.maximum(np.isfinite(systems.flux).sum(axis=1) - 1, 0)
        return int(
            np.sum(np.isfinite(systems.delay).sum(axis=1) - 1 + ratios) + 2 * own[:, 1:].sum()
        )

    def setup(self, context: Context) -> None:
        """Read the table. Each system is one point, with the lens at its images as functionals."""
        config, lists = self.config, context.multiple_images
        if (distances := context.distances) is None:
            raise InputError("Time delays need the lens's redshift. Give --z-lens.")
        table = context.images(config.catalog, optional=MEASURED)
        self._systems = systems = Systems.of(table, lists, config.sigma)
        if np.any(ahead := systems.z <= distances.z_lens):
            raise InputError(
                f"{table.name}: system '{systems.name[ahead][0]}' at z = {systems.z[ahead][0]:g} "
                f"is not behind the lens at z = {distances.z_lens:g}. Correct one of the two."
            )
        self.x, self.y = systems.x[:, 0], systems.y[:, 0]
        self.groups = np.arange(len(self.x))
        self.efficiency = context.efficiency(systems.z)
        self.functionals = {
            f"{quantity}[{image}]": Functional(systems.x, systems.y, {quantity: only})
            for quantity in _AT_IMAGES
            for image, only in enumerate(np.eye(systems.x.shape[1]))
        }
        self._days = distances.days_per_arcsec2(systems.z)
        self._stated_h0 = distances.h0
        self.parameters = self._parameters(context, distances.h0)
        spans = (np.ptp(c[axis]) for c in (table, *lists) for axis in "xy")
        self._tolerance = _FIRST_TOLERANCE * float(max(spans))

    def nll(self, lens: Lensing) -> Floats:
        """χ²/2 of each system."""
        return np.asarray(np.sum(self._residuals(self._variables(lens)) ** 2, axis=-1) / 2)

    def derivatives(self, lens: Lensing) -> tuple[Floats, Floats]:
        """Gauss-Newton, from central differences of the residuals in one batch."""
        values = self._variables(lens)
        steps = _STEP * np.eye(len(values))[:, :, None]
        up, down = (self._residuals(values[:, None] + sign * steps) for sign in (1, -1))
        slope = (up - down) / (2 * _STEP)
        gradient = np.einsum("vnr,nr->vn", slope, self._residuals(values))
        return gradient, np.einsum("vnr,wnr->vwn", slope, slope)

    def tightened(self, lens: Lensing) -> Self | None:
        """Until a lens focuses the images, the source's place is open by a falling tolerance."""
        if not self._tolerance:
            return None
        tolerance = self._tolerance / _TIGHTENING
        return self.replace(_tolerance=tolerance * (tolerance > self._systems.sigma.min() / 20))

    def goodness_of_fit(self, lens: Lensing) -> float:
        """χ² per datum."""
        return 2 * float(self.nll(lens).sum()) / self.count

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> Self:
        """The term with delays and fluxes drawn afresh around this lens's predictions."""
        systems, model = self._systems, self._model(self._variables(lens))
        variances, axes = np.linalg.eigh(model.covariance + self._timing_covariance())
        noise = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(variances.shape)
        delay = model.arrival + np.einsum("nij,nj->ni", axes, noise) + 0 * systems.delay
        flux = np.exp(rng.normal(model.log_magnification, self._flux_sigma())) + 0 * systems.flux
        error = systems.flux_error * flux / systems.flux
        return self.replace(_systems=replace(systems, delay=delay, flux=flux, flux_error=error))

    def report(self, lens: Lensing, maps: Maps) -> Report:
        """The measured delays and fluxes beside the model's, in the table's own zero points."""
        systems, model = self._systems, self._model(self._variables(lens))
        rows, reference = np.arange(len(self.x)), self._reference()
        shift = (systems.delay - model.arrival)[rows, reference]
        against = np.eye(systems.x.shape[1]) - np.eye(systems.x.shape[1])[reference][:, None]
        spread = np.einsum("nij,njk,nik->ni", against, model.covariance, against)
        columns: dict[str, Any] = {
            "system": np.broadcast_to(systems.name[:, None], systems.x.shape),
            "image": systems.image.astype(str),
            **{role: getattr(systems, role) for role in ("x", "y", "delay", "delay_error")},
            "model": model.arrival + shift[:, None],
            "position_error": np.sqrt(spread),
            "magnification": np.exp(model.log_magnification),
        }
        if np.isfinite(systems.flux).any():
            columns |= {"flux": systems.flux, "flux_error": systems.flux_error}
        table = {name: values[systems.present] for name, values in columns.items()}
        figures = {"systems": len(self.x), "chi_square": 2 * float(self.nll(lens).sum())}
        return Report(figures, tables={self.name: table}, warnings=self._h0_warnings(lens))

    def _parameters(self, context: Context, h0: float) -> dict[str, Parameter]:
        config, parameters = self.config, {}
        if config.fit_h0:
            parameters["h0"] = Parameter(h0, *_H0_RANGE)
        if config.fit_h0 and not context.sheet_is_fixed:
            _mind_the_sheet(context, config.sheet_error)
        elif config.fit_h0 and not context.has_components:
            context.warn(
                "In a fit of the grid alone, H0 depends on the regularizer and on the level at "
                "which the map is held, and its error includes neither. Use --halos auto."
            )
        if error := _LINE_OF_SIGHT if config.sheet_error is None else config.sheet_error:
            parameters["external_kappa"] = Parameter(0.0, high=0.9, sigma=error)
        return parameters

    def _h0_warnings(self, lens: Lensing) -> tuple[str, ...]:
        if not self.config.fit_h0 or _H0_RANGE[0] < lens["h0"][0] < _H0_RANGE[1]:
            return ()
        return (
            f"H0 has run to its bound of {lens['h0'][0]:g} km/s/Mpc, and means nothing. Check the "
            "redshifts, and that the delays are days and positive for later images.",
        )

    def _variables(self, lens: Lensing) -> Floats:
        return np.array([lens[name] for name in (*self.functionals, *self.parameters)])

    def _model(self, values: Floats) -> _Model:
        """From (variables, …, systems)."""
        systems, count = self._systems, len(self.functionals)
        lens = np.moveaxis(values[:count].reshape(len(_AT_IMAGES), -1, *values.shape[1:]), 1, -1)
        own = dict(zip(self.parameters, values[count:], strict=True))
        psi, alpha1, alpha2, kappa, gamma1, gamma2 = lens
        theta = np.stack([systems.x, systems.y], axis=-1)
        rays = theta - np.stack([alpha1, alpha2], axis=-1)
        blur = _source_covariance(kappa, gamma1, gamma2, systems.sigma, self._tolerance)
        source, source_covariance, residuals = _best_source(rays, blur, systems)

        days = self._days * self._stated_h0 / own.get("h0", self._stated_h0)
        days = (days * (1 - own.get("external_kappa", 0.0)))[..., None]
        lever = theta - source[..., None, :]
        arrival = days * (np.sum(lever**2, axis=-1) / 2 - psi)
        covariance = lever @ source_covariance @ lever.swapaxes(-1, -2)
        # An error δ of a position enters at second order, as δᵀAδ/2.
        second_order = systems.sigma**4 * ((1 - kappa) ** 2 + gamma1**2 + gamma2**2)
        covariance = days[..., None] ** 2 * (covariance + _diagonal(second_order))
        log_magnification = optics.log_magnification(lens[3:], _SOFTENING)[0][0]
        return _Model(arrival, covariance, log_magnification, residuals)

    def _residuals(self, values: Floats) -> Floats:
        """(…, systems, residuals), independent and of unit variance."""
        systems, model = self._systems, self._model(values)
        covariance = model.covariance + self._timing_covariance()
        parts = [
            model.position_residuals,
            _differences(systems.delay - model.arrival, covariance, np.isfinite(systems.delay)),
        ]
        if (seen := np.isfinite(systems.flux)).any():
            # Magnifications mean little before the images are focused.
            sigma = self._flux_sigma() * (1 + self._tolerance / systems.sigma)
            excess = np.log(systems.flux) - model.log_magnification
            parts.append(_differences(excess, _diagonal(sigma**2), seen))
        return np.concatenate(parts, axis=-1)

    def _timing_covariance(self) -> Floats:
        return _diagonal(np.nan_to_num(self._systems.delay_error) ** 2)

    def _flux_sigma(self) -> Floats:
        measured = np.nan_to_num(self._systems.flux_error / self._systems.flux)
        return np.asarray(np.hypot(measured, self.config.flux_scatter))

    def _reference(self) -> Any:
        """For each system, the image whose time is known best."""
        return np.nanargmin(np.nan_to_num(self._systems.delay_error) + 0 * self._systems.delay, 1)


def _mind_the_sheet(context: Context, sheet_error: float | None) -> None:
    """For a fit of H0 in which no data fix the mass sheet."""
    if sheet_error is None and not context.has_components:
        raise InputError(
            "--fit-h0: nothing here fixes the mass sheet, which changes the delays exactly as H0 "
            "does. Add images at other redshifts, sizes or counts; or model the lens with "
            "--halos; or say how well you know the sheet with --set terms.delays.sheet_error=RMS."
        )
    holder = "the profiles of the components" if context.has_components else "an assumption"
    context.warn(
        f"No data fix the mass sheet, so H0 rests on {holder}: a further uniform κ would lower it "
        "by the factor 1 − κ. Its error allows for a κ of terms.delays.sheet_error."
    )


def _source_covariance(
    kappa: Floats, gamma1: Floats, gamma2: Floats, sigma: Floats, tolerance: float
) -> Floats:
    """(…, 2, 2): σ²AAᵀ, an image's error circle in the source plane, softened."""
    focus = 1 - kappa
    even = sigma**2 * (1 + _SOFTENING**2) * (focus**2 + gamma1**2 + gamma2**2) + tolerance**2
    one, two = (-2 * sigma**2 * focus * gamma for gamma in (gamma1, gamma2))
    return np.stack([np.stack([even + one, two], -1), np.stack([two, even - one], -1)], -1)


def _best_source(rays: Floats, blur: Floats, systems: Systems) -> tuple[Floats, Floats, Floats]:
    """The weighted mean of where the images map back to, its covariance, and position residuals.

    The images are added one at a time, as in a Kalman filter. Each then has a residual given
    those before it, which counts only if no other term fits that image.
    """
    mean, covariance, residuals = rays[..., 0, :, None], blur[..., 0, :, :], []
    for image in range(1, rays.shape[-2]):
        present, fitted = systems.present[:, image], systems.fitted[:, image]
        whiten = _whitening(covariance + blur[..., image, :, :]) * present[:, None, None]
        residual = whiten @ (rays[..., image, :, None] - mean)
        gain = covariance @ whiten.swapaxes(-1, -2)
        mean, covariance = mean + gain @ residual, covariance - gain @ gain.swapaxes(-1, -2)
        residuals.append(residual[..., 0] * ~fitted[:, None])
    return mean[..., 0], covariance, np.concatenate(residuals, axis=-1)


def _differences(excess: Floats, covariance: Floats, seen: Booleans) -> Floats:
    """Whitened residuals of the seen images, where a constant is free in each system."""
    identity = np.eye(seen.shape[1])
    against = (identity - identity[seen.argmax(axis=1)][:, None]) * seen[:, :, None]
    unused = _diagonal(1.0 * ~against.any(axis=-1))
    whiten = _whitening(against @ covariance @ against.swapaxes(-1, -2) + unused)
    return np.asarray(whiten @ against @ np.where(seen, excess, 0)[..., None])[..., 0]


def _whitening(covariance: Floats) -> Floats:
    """L⁻¹, where LLᵀ is the covariance; NaN for a trial lens that makes one singular."""
    try:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)), float)
    except np.linalg.LinAlgError:
        return np.full(covariance.shape, np.nan)


def _diagonal(values: Floats) -> Floats:
    return values[..., None] * np.eye(values.shape[-1])
