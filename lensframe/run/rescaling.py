"""Magnification used globally: only λ of eq. 2.6 is fitted, to a finished map (eq. 4.2)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.term import LikelihoodTerm
from lensframe.errors import InputError
from lensframe.fit.objective.likelihood import Likelihood
from lensframe.lens.maps import Maps
from lensframe.lens.quantities import Lensing, sheet_values
from lensframe.results.measure.variations import psi_samples_on_sheet
from lensframe.results.result import Result
from lensframe.run.finishing import add_report, mean_kappa

UNKNOWN_PIVOT = (
    "This result does not say how far behind the lens its sources lie, so they are taken to lie "
    "like those of the magnifications. If they do not, fit the map again before rescaling it."
)
# Of ln λ. Set by hand: a sheet beyond it means that the magnifications are miscalibrated.
_LOG_SCALE_RANGE = 2.0


class _Profile:
    """A term's likelihood as a function of λ, with its own parameters at their best."""

    def __init__(self, term: LikelihoodTerm, maps: Maps, pivot: float) -> None:
        self._likelihood = Likelihood(term)
        self._lens = _seen_by(term, maps.at)
        self._sheet = pivot * _seen_by(term, lambda name, x, y: sheet_values(x, y)[name])
        self._piece = np.rint(maps.interpolate(maps.piece, term.x, term.y)).astype(int)
        self.pieces = set(self._piece)
        while tighter := term.tightened(self.lensing(np.ones(maps.piece.max() + 1))):
            self._likelihood.term = term = tighter
        self.term = term

    def lensing(self, scale: Floats) -> Lensing:
        return self._likelihood.lensing(self._values(scale)[0])

    def cost(self, scale: Floats) -> float:
        values, parameters = self._values(scale)
        return float(self._likelihood.nll(values).sum()) + self._likelihood.parameters.prior(
            parameters
        )

    def _values(self, scale: Floats) -> tuple[Floats, Floats]:
        likelihood, own = self._likelihood, scale[self._piece]
        quantities = (own * self._lens + (1 - own) * self._sheet) * likelihood.term.efficiency
        parameters = likelihood.best_parameters(quantities, likelihood.parameters.start)
        return likelihood.with_parameters(quantities, parameters), parameters


def _seen_by(term: LikelihoodTerm, lens: Callable[[str, Floats, Floats], Floats]) -> Floats:
    """(quantities and functionals, points) of a lens, on the map's source plane."""
    rows = [lens(name, term.x, term.y) for name in term.quantities]
    for functional in term.functionals.values():
        x, y = np.broadcast_arrays(functional.x, functional.y)
        parts = (
            weights * lens(name, x.ravel(), y.ravel()).reshape(x.shape)
            for name, weights in functional.weights.items()
        )
        rows.append(np.sum(list(parts), axis=(0, 2)))
    return np.array(rows)


def require_rescalable(result: Result) -> None:
    """Raise unless the result's mass sheet is open, and nothing else of it depends on the sheet."""
    config = result.config
    if config.get("components") or config.get("halos") or config.get("halo"):
        raise InputError(
            "This lens has mass components, which a mass sheet would turn into other profiles, so "
            "it cannot be rescaled. Put all terms into one fit instead."
        )
    if not result.summary["normalisation"]["assumed"]:
        raise InputError(
            "The data of this fit already fix its mass sheet. Put all terms into one fit instead."
        )
    if "h0" in result.summary.get("parameters", {}):
        raise InputError(
            "The H0 of this fit depends on its mass sheet. Put all terms into one fit instead."
        )


def pivot_of(result: Result) -> float | None:
    """The map's κ that is critical for the sources that shaped it; None if that is not known.

    A sheet about any other pivot would change the reduced shear that the map has fitted.
    """
    summary, distances = result.summary, result.distances
    if "pivot" in summary:
        return float(summary["pivot"])
    if distances is None:
        return 1.0
    # Release 1.0 recorded no pivot, but its shear term gives ⟨w²⟩/⟨w⟩, and its images their z.
    for figures in summary["terms"].values():
        if {"efficiency", "dispersion", "form"} <= figures.keys():
            return 1 / float(figures["efficiency"])
    if "images" in result.tables:
        efficiency = distances.efficiency(result.tables["images"]["z"])
        return float(efficiency.sum() / np.sum(efficiency**2))
    return None


def rescaled(
    result: Result,
    terms: Sequence[LikelihoodTerm],
    pivot: float,
    dropped: Mapping[str, dict[str, int]],
    seed: int,
) -> Result:
    """The result on the mass sheet that these set-up terms prefer: κ → pivot + λ(κ − pivot)."""
    if not (terms := [term for term in terms if term.fixes_sheet]):
        raise InputError("None of these terms fixes the mass sheet. Use size or counts, say.")
    require_rescalable(result)
    profiles = [_Profile(term, result.maps, pivot) for term in terms]
    scale, error = np.ones(result.maps.piece.max() + 1), np.zeros(result.maps.piece.max() + 1)
    for piece in sorted(set().union(*(profile.pieces for profile in profiles))):
        scale[piece], error[piece] = _best_scale(profiles, scale, piece)

    maps = result.maps.with_sheet(scale, pivot)
    names = " and ".join(term.name for term in terms)
    summary: dict[str, Any] = dict(result.summary)
    summary["normalisation"] = {
        "assumed": not error.all(),
        "modelled": False,
        "description": f"The mass sheet alone is fitted to the data of: {names}."
        + ("" if error.all() else " In pieces without such data, the normalisation is assumed."),
        "mean_kappa": mean_kappa(maps),
        "scale": scale.tolist(),
        "scale_error": (scale * error).tolist(),
    }
    summary["offset"] = float(scale[0] * (summary["offset"] + pivot) - pivot)
    tables, images = dict(result.tables), dict(result.images)
    for profile in profiles:
        term, lens = profile.term, profile.lensing(scale)
        add_report(summary, tables, term, lens, maps, dropped.get(term.name, {}), images)

    samples = psi_samples = None
    if result.samples is not None:
        noise = np.random.default_rng([seed, 2]).normal(size=(len(result.samples), len(scale)))
        drawn = scale * np.exp(error * noise)
        samples = pivot + drawn[:, maps.piece] * (result.samples - pivot)
        samples = samples.astype(result.samples.dtype)
        psi_samples = psi_samples_on_sheet(result, scale, drawn, pivot)
    b_mode = None if result.b_mode is None else result.b_mode * scale[maps.piece]
    return replace(
        result,
        maps=maps,
        summary=summary,
        tables=tables,
        images=images,
        samples=samples,
        psi_samples=psi_samples,
        b_mode=b_mode,
        # Where data now set the sheet, the halo model's is not needed.
        modelled=None if error.all() else result.modelled,
    )


def _best_scale(profiles: list[_Profile], scale: Floats, piece: int) -> tuple[float, float]:
    """λ of one piece, and the error of ln λ."""
    from scipy.optimize import minimize_scalar

    def cost(log_scale: float) -> float:
        trial = scale.copy()
        trial[piece] = np.exp(log_scale)
        return sum(profile.cost(trial) for profile in profiles)

    best = minimize_scalar(cost, bounds=(-_LOG_SCALE_RANGE, _LOG_SCALE_RANGE), method="bounded")
    bend = (cost(best.x + 0.01) + cost(best.x - 0.01) - 2 * best.fun) / 0.01**2
    if abs(best.x) > 0.99 * _LOG_SCALE_RANGE or not bend > 0:
        raise InputError(
            "No mass sheet fits these magnifications: the likelihood has no minimum for λ "
            "between 0.14 and 7. Check the calibration of the sizes, or the unlensed density."
        )
    return float(np.exp(best.x)), float(bend**-0.5)
