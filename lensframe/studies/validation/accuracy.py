"""How closely each method recovers the shape of several lenses, from shear alone."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lensframe.inputs.masks.mask import Mask
from lensframe.simulate import PRESETS, MockOptions, simulate
from lensframe.studies.baselines import direct_maps
from lensframe.studies.validation.ensemble import Ensemble, fitted
from lensframe.studies.validation.findings import Findings
from lensframe.studies.validation.scoring import FULL, HALF_SIDE, MASKED, score


class Case(NamedTuple):
    lens: str
    mask: Mask = FULL
    tell_mask: bool = False


CASES = {
    "twin": Case("twin"),
    "clumps": Case("clumps"),
    "masked": Case("twin", MASKED, tell_mask=True),
    "masked, mask not given": Case("twin", MASKED),
    "nfw": Case("nfw"),
    "elongated": Case("elongated"),
    "critical": Case("critical"),
    "blank": Case("blank"),
}
REGULARIZERS = ("entropy", "gradient", "log-curvature", "inverse-curvature", "auto")
_HEADER = ("case", "method", "mocks", "rms", "peak", "Einstein radius", "highest S/N")
_DESCRIPTION = (
    "Default options and shear alone. Each map is moved to the true mass sheet and read at points "
    "7.5″ apart. The peak (the highest 1% of the field) and the Einstein radius are mean ratios to "
    "the truth. The highest S/N is that of any point in any of the blank mocks."
)


class _Figures(NamedTuple):
    rms: float
    peak: float
    einstein_radius: float = np.nan
    significance: float = np.nan


def study(
    ensemble: Ensemble,
    cases: Mapping[str, Case] = CASES,
    regularizers: Sequence[str] = REGULARIZERS,
) -> Findings:
    """A row for each lens and method."""
    rows = []
    for name, case in cases.items():
        found: dict[str, list[_Figures]] = {regularizer: [] for regularizer in regularizers}
        for regularizer in regularizers:
            member = partial(_member, case, regularizer, regularizer == regularizers[0])
            for methods in ensemble.run(f"{name}, {regularizer}", member):
                for method, figures in methods.items():
                    found.setdefault(method, []).append(figures)
        rows += [(name, method, len(each), *_pooled(each)) for method, each in found.items()]
        for method in regularizers if case.lens == "critical" else ():
            if cut := sum(np.isnan(each.einstein_radius) for each in found[method]):
                ensemble.warnings.append(
                    f"{name}, {method}: in {cut} mocks the critical curve leaves the field. "
                    "The Einstein radius is the mean of the others."
                )
    return Findings("Accuracy of the maps", _DESCRIPTION, _HEADER, rows)


def _member(case: Case, regularizer: str, with_direct: bool, seed: int) -> dict[str, _Figures]:
    mock = simulate(MockOptions(lens=case.lens, seed=seed), observed=case.mask.observed)
    options: dict[str, Any] = {"mask": case.mask} if case.tell_mask else {}
    if case.lens == "blank":
        options |= {"errors": "laplace", "samples": 2}  # the S/N map does not use the samples
    result = fitted(mock, regularizer=regularizer, **options)
    maps = {regularizer: result.maps.kappa}
    if with_direct:
        maps |= {method: kappa for method, (kappa, _) in direct_maps(result).items()}
    scores = {name: score(mock.lens, result.maps, kappa, case.mask) for name, kappa in maps.items()}
    found = {name: _Figures(each.rms, each.peak) for name, each in scores.items()}
    if case.lens == "critical":
        ratio = result.einstein_radius() / _true_einstein_radius()
        found[regularizer] = found[regularizer]._replace(einstein_radius=ratio)
    if result.significance is not None:
        highest = float(np.nanmax(result.significance))
        found[regularizer] = found[regularizer]._replace(significance=highest)
    return found


def _true_einstein_radius() -> float:
    """The lens is round, so its critical curve encloses a mean κ of 1."""
    from scipy.optimize import brentq

    return float(brentq(lambda r: PRESETS["critical"].mean_kappa(0, 0, r) - 1, 1, HALF_SIDE))


def _pooled(found: Sequence[_Figures]) -> list[float | None]:
    if not found:
        return [None] * len(_Figures._fields)
    rms, peak, radius, significance = np.array(found).T
    mean_radius = np.nan if np.isnan(radius).all() else np.nanmean(radius)
    pooled = (np.sqrt(np.mean(rms**2)), peak.mean(), mean_radius, significance.max())
    return [None if np.isnan(value) else float(value) for value in pooled]
