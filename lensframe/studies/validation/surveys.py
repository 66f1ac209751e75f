"""Maps, aperture masses and M200 of lumpy clusters at real noise."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.direct.inversions import kaiser_squires
from lensframe.results.result import Result
from lensframe.simulate import Mock, MockOptions, simulate
from lensframe.studies.validation.ensemble import Ensemble, fitted
from lensframe.studies.validation.findings import Findings, mean_and_scatter


class Case(NamedTuple):
    mock: Mapping[str, Any]
    resolution: float
    """Arcsec: the Gaussian under which map and truth are compared."""
    aperture: float
    """Kpc, around the true centre of the main halo."""


CASES = {
    "ground": Case({"lens": "ground"}, 15.0, 1000.0),
    "space": Case({"lens": "space"}, 4.0, 400.0),
    "faint": Case({"lens": "faint"}, 15.0, 750.0),
}
FITS: dict[str, dict[str, Any]] = {"default": {}, "--halos auto": {"halos": "auto"}}
DIRECT = "Kaiser-Squires"

_SCORED_SHARE = 0.9
"""Of the field's side."""
_SMOOTHINGS = (1.0, 1.4, 2.0, 2.8, 4.0, 5.6)
"""Those that Kaiser-Squires may choose from, in units of the galaxies' mean separation."""
_MATCH_KPC = 400.0
"""A fitted halo this near to the true one has found it."""
_HEADER = (
    "case",
    "method",
    "mocks",
    "map error",
    "aperture mass",
    "mass scatter",
    "mass coverage",
    "halo found",
    "M200",
    "M200 scatter",
    "M200 coverage",
)
_DESCRIPTION = (
    "Shear alone, with the two redshifts and no other option. The map error is the rms error over "
    "the rms contrast of the truth, on the true mass sheet and under a Gaussian: 0 is perfect and "
    "1 a flat map. Kaiser-Squires has the smoothing that is best in the mean. Masses are mean "
    "ratios to the truth, and coverage is the share within their own σ of it, 0.68 at best. M200 "
    "counts the mocks in which the main halo was found."
)


class _Ratio(NamedTuple):
    """An estimate and its error, both over the truth."""

    value: float
    error: float


class _Figures(NamedTuple):
    map_error: float
    mass: _Ratio | None = None
    m200: _Ratio | None = None


def study(
    ensemble: Ensemble,
    cases: Mapping[str, Case] = CASES,
    fits: Mapping[str, Mapping[str, Any]] = FITS,
) -> Findings:
    """A row for each case and method."""
    rows, each_mock = [], {}
    for name, case in cases.items():
        errors = np.array(ensemble.run(f"{name}, {DIRECT}", partial(_direct_errors, case)))
        best = errors[:, errors.mean(axis=0).argmin()] if errors.size else ()
        found = {DIRECT: [_Figures(float(error)) for error in best]}
        for method, options in fits.items():
            found[method] = ensemble.run(f"{name}, {method}", partial(_member, case, options))
        rows += [(name, method, *_pooled(figures)) for method, figures in found.items()]
        each_mock[name] = {method: [f._asdict() for f in each] for method, each in found.items()}
    return Findings("Clusters at real noise", _DESCRIPTION, _HEADER, rows, {"mocks": each_mock})


def _mock(case: Case, seed: int) -> Mock:
    return simulate(MockOptions(seed=seed, **case.mock))


def _efficiency(mock: Mock) -> float:
    distances, z = mock.options.distances, mock.options.z_source
    assert distances is not None and z is not None, "every case has both redshifts"
    return float(distances.efficiency(z))


def _probes(case: Case, mock: Mock) -> Floats:
    """An axis with two points in each resolution."""
    half = _SCORED_SHARE * mock.options.side / 2
    return np.arange(-half, half, case.resolution / 2) + case.resolution / 4


def map_error(found: Floats, truth: Floats) -> float:
    """For κ at the probes, as the sources see it: 0 is perfect, and 1 a flat map."""
    from scipy.ndimage import gaussian_filter

    found = np.where(np.isnan(found), np.nanmean(found), found)
    matched = 1 - (1 - found) * (1 - truth.mean()) / (1 - found.mean())
    return float(gaussian_filter(matched - truth, 2).std() / gaussian_filter(truth, 2).std())


def _direct_errors(case: Case, seed: int) -> list[float]:
    """For each smoothing."""
    from scipy.interpolate import RectBivariateSpline

    mock = _mock(case, seed)
    axis, side = _probes(case, mock), mock.options.side
    truth = _efficiency(mock) * mock.truth(axis, axis[:, None])
    separation = side / np.sqrt(len(mock.x))
    grid = np.linspace(-side / 2, side / 2, round(side / separation) + 1)
    data = (mock.x, mock.y, mock.table["e1"] + 1j * mock.table["e2"], np.ones(len(mock.x)))
    inside = np.ones((len(grid), len(grid)), bool)
    maps = (kaiser_squires(*data, grid, grid, inside, s * separation).real for s in _SMOOTHINGS)
    return [map_error(RectBivariateSpline(grid, grid, k)(axis, axis), truth) for k in maps]


def _member(case: Case, options: Mapping[str, Any], seed: int) -> _Figures:
    mock = _mock(case, seed)
    result = fitted(mock, z_lens=mock.options.z_lens, errors="laplace", seed=seed, **options)
    x, y = np.meshgrid(*[_probes(case, mock)] * 2)
    error = map_error(*(_efficiency(mock) * kappa(x, y) for kappa in (result.kappa_at, mock.truth)))

    distances, halo = mock.options.distances, mock.halos[0]
    assert distances is not None, "every case has both redshifts"
    centre, radius = (halo["x"], halo["y"]), case.aperture / distances.kpc_per_arcsec
    mass, truth = result.aperture_mass(centre, radius), mock.lens.mean_kappa(*centre, radius)
    ratio = _Ratio(mass.mean_kappa / truth, (mass.mean_kappa_error or 0.0) / truth)
    return _Figures(error, ratio, _m200(result, halo, _MATCH_KPC / distances.kpc_per_arcsec))


def _m200(result: Result, truth: Mapping[str, float], reach: float) -> _Ratio | None:
    """Of the fitted halo nearest to the true one, if there is one within reach."""

    def distance(halo: Mapping[str, float]) -> float:
        return float(np.hypot(halo["x"] - truth["x"], halo["y"] - truth["y"]))

    nearest = min(result.summary.get("halos") or (), key=distance, default=None)
    if nearest is None or distance(nearest) > reach:
        return None
    return _Ratio(nearest["m200"] / truth["m200"], (nearest["m200_error"] or 0.0) / truth["m200"])


def _pooled(found: Sequence[_Figures]) -> tuple[Any, ...]:
    masses, halos = [f.mass for f in found if f.mass], [f.m200 for f in found if f.m200]
    error = mean_and_scatter([f.map_error for f in found])[0]
    return len(found), error, *_ratios(masses), len(halos) if masses else None, *_ratios(halos)


def _ratios(found: Sequence[_Ratio]) -> tuple[float | None, ...]:
    """Mean, scatter and coverage."""
    coverage = mean_and_scatter([abs(each.value - 1) <= each.error for each in found])[0]
    return *mean_and_scatter([each.value for each in found]), coverage
