"""The bias and scatter of the total mass, with each way of fixing the mass sheet."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.inputs.masks.mask import Mask
from lensframe.simulate import Mock, MockOptions, simulate
from lensframe.studies.validation.ensemble import Ensemble, fitted
from lensframe.studies.validation.findings import Findings, mean_and_scatter
from lensframe.studies.validation.scoring import FULL, MASKED, probes, score


class Case(NamedTuple):
    """Options of the mock and of its fit. Counts get their term from `counts_form`."""

    mock: Mapping[str, Any]
    fit: Mapping[str, Any]
    counts_form: str | None = None
    mask: Mask = FULL
    vary_weight: bool = False


CASES = {
    "sizes, entropy": Case({}, {"regularizer": "entropy"}, vary_weight=True),
    "sizes, gradient": Case({}, {"regularizer": "gradient"}, vary_weight=True),
    "sizes, globally": Case({}, {"global_terms": ["size"]}),
    "raw sizes with a blank field": Case({"sizes": "raw"}, {}),
    **{
        f"counts, {form}, {field}": Case({"slope": 0.5}, {"mask": mask}, form, mask)
        for form in ("unbinned", "cells")
        for field, mask in (("full field", FULL), ("masked", MASKED))
    },
    "sizes, redshifts all known": Case({"z_lens": 0.3}, {"z_lens": 0.3}),
    "sizes, redshifts half hidden": Case({"z_lens": 0.3, "z_hidden": 0.5}, {"z_lens": 0.3}),
}
_WEIGHT_FACTORS = {"typical weight": 1, "weight × 3": 3, "weight / 3": 1 / 3}
_HEADER = ("case", "mocks", "weight", "mass", "±", "scatter", "expected scatter")
_DESCRIPTION = (
    "The mean κ of the observed field over the true one, for the lens 'twin'. The weight is "
    "cross-validated unless the case fixes it; the table gives its median, which is the typical "
    "weight. The expected scatter is that of the mass sheet fitted to the true shape."
)


class _Measured(NamedTuple):
    mass: float
    weight: float
    expected_scatter: float


def study(ensemble: Ensemble, cases: Mapping[str, Case] = CASES) -> Findings:
    """A row for each way of fixing the sheet, and for each weight that it tries."""
    rows = []
    for name, case in cases.items():
        found = ensemble.run(name, partial(_member, case, "cv"))
        rows.append(_row(name, found))
        if case.vary_weight and found:
            typical = float(np.median([each.weight for each in found]))
            for label, factor in _WEIGHT_FACTORS.items():
                varied, member = f"{name}, {label}", partial(_member, case, factor * typical)
                rows.append(_row(varied, ensemble.run(varied, member)))
    return Findings("Total masses", _DESCRIPTION, _HEADER, rows)


def _member(case: Case, weight: float | str, seed: int) -> _Measured:
    mock = simulate(MockOptions(seed=seed, **case.mock), observed=case.mask.observed)
    terms: dict[str, dict[str, Any]] = {"shear": {}}
    if case.counts_form:
        known = {"slope": mock.options.slope, "density": mock.options.density}
        terms["counts"] = {"form": case.counts_form, **known}
    else:
        terms["size"] = {} if mock.blank is None else {"blank": {"file": mock.blank}}
    result = fitted(mock, terms=terms, weight=weight, halos=0, **case.fit)
    mass = score(mock.lens, result.maps, result.maps.kappa, case.mask).mass
    return _Measured(mass, result.summary["weight"], _expected_scatter(mock, case.mask))


def _expected_scatter(mock: Mock, mask: Mask) -> float:
    """Eq. 4.5, extended to counts, to a fitted calibration and to several source planes."""
    options = mock.options
    efficiency: Floats = np.ones(len(mock.x))
    if options.distances is not None and mock.redshifts is not None:
        efficiency = options.distances.efficiency(mock.redshifts)
    pivot = efficiency.mean() / np.mean(efficiency**2)
    if options.z_hidden:
        efficiency = np.where(mock.table["z"] > 0, efficiency, efficiency.mean())
    kappa, shear = mock.truth(mock.x, mock.y), abs(mock.lens.gamma(mock.x, mock.y))
    # How ln √μ of each galaxy falls with ln λ: by 1 for a single source plane.
    response = (1 - efficiency * kappa) * (pivot - kappa) - efficiency * shear**2
    response *= efficiency * mock.lens.magnification(mock.x, mock.y, efficiency)

    if options.slope is not None:
        variance = 1 / (4 * (options.slope - 1) ** 2 * np.sum(response**2))
    else:
        sigma2 = options.size_sigma**2
        # The unlensed level of ln r comes from the blank field, or is −σ²/2 with σ fitted.
        level = (
            sigma2**2 / (2 * len(kappa)) if mock.blank is None else sigma2 / options.blank_number
        )
        variance = (
            sigma2 / np.sum(response**2) + level * (response.sum() / np.sum(response**2)) ** 2
        )
    return float((pivot / mock.truth(*probes(mask)).mean() - 1) * np.sqrt(variance))


def _row(name: str, found: Sequence[_Measured]) -> tuple[Any, ...]:
    if not found:
        return (name, 0, None, None, None, None, None)
    masses, weights, expected = np.array(found).T
    mean, scatter = mean_and_scatter(masses)
    error = None if scatter is None else scatter / len(found) ** 0.5
    return name, len(found), float(np.median(weights)), mean, error, scatter, float(expected.mean())
