"""How often the error bars hold the truth."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.results.record import kappa_error
from lensframe.simulate import MockOptions, simulate
from lensframe.studies.validation.ensemble import Ensemble, fitted
from lensframe.studies.validation.findings import Findings


class Case(NamedTuple):
    regularizer: str
    errors: str
    samples: int = 200
    share: float = 1.0
    """Of the mocks. Errors that take a fit for each sample get fewer."""


CASES = {
    "entropy, laplace": Case("entropy", "laplace"),
    "inverse-curvature, laplace": Case("inverse-curvature", "laplace"),
    "entropy, bootstrap": Case("entropy", "bootstrap", samples=20, share=0.3),
    "entropy, resimulate": Case("entropy", "resimulate", samples=20, share=0.3),
}
_PEAKS = ((48.0, 36.0), (-54.0, -42.0))
_APERTURES = {
    f"{radius}″ on the {place}": (*center, radius)
    for place, center in (("peak", _PEAKS[0]), ("centre", (0.0, 0.0)))
    for radius in (15, 30, 60, 100)
}
_HEADER = ("case", "quantity", "mocks", "coverage", "bias / σ", "scatter / σ")
_DESCRIPTION = (
    "Shear and sizes with default options, for the lens 'twin'. Coverage is the share of the "
    "estimates within their own σ of the truth, and 0.68 at best. Bias and scatter are those of "
    "(estimate − truth) / σ, and 0 and 1 at best."
)


def study(ensemble: Ensemble, cases: Mapping[str, Case] = CASES) -> Findings:
    """A row for each case and quantity."""
    rows = []
    for name, case in cases.items():
        most = max(2, round(case.share * len(ensemble.seeds)))
        found = ensemble.run(name, partial(_deviations, case), most)
        for quantity in found[0] if found else ():
            rows.append(_row(name, quantity, [each[quantity] for each in found]))
    samples = {name: case.samples for name, case in cases.items()}
    return Findings("Coverage of the errors", _DESCRIPTION, _HEADER, rows, {"samples": samples})


def _deviations(case: Case, seed: int) -> dict[str, Floats]:
    """(estimate − truth) / σ, by quantity."""
    mock = simulate(MockOptions(seed=seed))
    options = {"regularizer": case.regularizer, "errors": case.errors, "samples": case.samples}
    result = fitted(mock, terms=["shear", "size"], seed=seed, **options)
    found: dict[str, Floats] = {}
    for name, (x, y, radius) in _APERTURES.items():
        mass = result.aperture_mass((x, y), radius)
        assert mass.mean_kappa_error is not None, "every case draws samples"
        miss = mass.mean_kappa - mock.lens.mean_kappa(x, y, radius)
        found[name] = np.array([miss / mass.mean_kappa_error])

    maps, sigma = result.maps, kappa_error(result)
    assert sigma is not None, "every case draws samples"
    pixels = (maps.kappa - mock.truth(maps.xs, maps.ys[:, None])) / sigma
    nearest = [(abs(maps.ys - y).argmin(), abs(maps.xs - x).argmin()) for x, y in _PEAKS]
    found["every pixel"] = pixels[np.isfinite(pixels)]
    found["the two peak pixels"] = np.array([pixels[point] for point in nearest])
    return found


def _row(case: str, quantity: str, found: Sequence[Floats]) -> tuple[Any, ...]:
    deviations = np.concatenate(found)
    figures = (np.mean(abs(deviations) <= 1), deviations.mean(), deviations.std())
    return case, quantity, len(found), *map(float, figures)
