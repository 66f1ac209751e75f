"""One realisation of the paper's section 4, fitted in each of its ways."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from lensframe.arrays import Complexes, Floats
from lensframe.direct.inversions import default_smoothing, finite_field
from lensframe.direct.smoothed_shear import smoothed_shear
from lensframe.lens.maps import Maps
from lensframe.reconstruction import Reconstruction
from lensframe.run.finishing import mean_kappa
from lensframe.simulate import Mock, MockOptions, simulate
from lensframe.studies.validation.ensemble import fitted
from lensframe.studies.validation.rings import (
    Profiles,
    fitted_profiles,
    size_residuals,
    true_profiles,
)
from lensframe.studies.validation.spectra import log_error

PIXEL = 7.5
# The paper takes the entropy of κ itself. This headroom brings the offset of κ nearest to 0.
_HEADROOM = 1.7
# In cells: the paper's 0.15′, and its 0.1′ with sizes.
_SMOOTHING, _SMOOTHING_WITH_SIZES = 1.2, 0.8
_GRID = {"name": "rectangle", "pixel": PIXEL}
_SHEAR, _SIZE = {"shear": {"form": "chi"}}, {"size": {"dispersion": 0.5}}
_SHEAR_ALONE = {
    "terms": _SHEAR,
    "geometry": _GRID,
    "regularizer": {"name": "entropy", "smoothing": _SMOOTHING, "headroom": _HEADROOM},
    "weight": 30,
}
_WITH_SIZES = {
    "terms": _SHEAR | _SIZE,
    "geometry": _GRID,
    "regularizer": {"name": "entropy", "smoothing": _SMOOTHING_WITH_SIZES, "headroom": _HEADROOM},
    "weight": 60,
}


class Realisation(NamedTuple):
    """What figures 2 to 7 need of one mock."""

    profiles: dict[str, Profiles]
    log_errors: dict[str, Floats]
    masses: dict[str, float]
    """Over the true mass."""
    offsets: dict[str, float]
    """What the entropy adds to κ; 0 in the paper."""


def realisation(seed: int) -> Realisation:
    """Fit one mock in each of the paper's ways."""
    mock = simulate(MockOptions(seed=seed))
    alone, sized = fitted(mock, **_SHEAR_ALONE), fitted(mock, **_WITH_SIZES)
    grid, rescaled = alone.maps, Reconstruction(mock.table, terms=_SIZE).rescale(alone)
    truth, true_mean = mock.truth(grid.xs, grid.ys[:, None]), _true_mean(mock, grid)
    matched = _on_true_sheet(mock, grid)
    direct, direct_shear = _direct(mock, grid, true_mean)

    true_lens = mock.truth(mock.x, mock.y), mock.lens.gamma(mock.x, mock.y)
    direct_lens = grid.interpolate(direct, mock.x, mock.y), direct_shear
    means = {
        "local": mean_kappa(sized.maps),
        "global": mean_kappa(rescaled.maps),
        "direct": 1 - (1 - true_mean) * _best_scale(mock, *direct_lens),
        "true shape": 1 - (1 - true_mean) * _best_scale(mock, *true_lens),
    }
    maps = {
        "shear": matched.kappa,
        # The paper's last 20 steps pull the map onto its prior.
        "shear then smoothed": gaussian_filter(matched.kappa, _SMOOTHING, mode="nearest"),
        "shear and sizes": sized.maps.kappa,
        "direct": direct,
    }
    return Realisation(
        profiles={
            "true lens": true_profiles(mock),
            "shear": fitted_profiles(mock, matched),
            "shear and sizes": fitted_profiles(mock, sized.maps),
        },
        log_errors={name: log_error(kappa, truth) for name, kappa in maps.items()},
        masses={name: mean / true_mean for name, mean in means.items()},
        offsets={"shear": rescaled.summary["offset"], "shear and sizes": sized.summary["offset"]},
    )


def default_profiles(options: Mapping[str, Any], seed: int) -> Profiles:
    """The profiles with lensframe's own settings; on the true sheet, unless the data fix it."""
    mock = simulate(MockOptions(seed=seed))
    result = fitted(mock, **options)
    assumed = result.summary["normalisation"]["assumed"]
    return fitted_profiles(mock, _on_true_sheet(mock, result.maps) if assumed else result.maps)


def _true_mean(mock: Mock, grid: Maps) -> float:
    return float(np.average(mock.truth(grid.xs, grid.ys[:, None]), weights=grid.area))


def _on_true_sheet(mock: Mock, maps: Maps) -> Maps:
    return maps.with_sheet((1 - _true_mean(mock, maps)) / (1 - mean_kappa(maps)))


def _direct(mock: Mock, grid: Maps, mean: float) -> tuple[Floats, Complexes]:
    """The finite-field map with this mean, and its γ at the galaxies."""
    data = (mock.x, mock.y, mock.table["e1"] + 1j * mock.table["e2"], np.ones(len(mock.x)))
    smoothing = default_smoothing(*data)
    kappa = finite_field(*data, grid.xs, grid.ys, grid.piece >= 0, smoothing)
    kappa = 1 - (1 - kappa) * (1 - mean) / (1 - np.average(kappa, weights=grid.area))
    gamma = (1 - kappa) * smoothed_shear(*data, grid.xs, grid.ys, smoothing)
    return kappa, np.asarray(grid.interpolate(gamma, mock.x, mock.y), complex)


def _best_scale(mock: Mock, kappa: Floats, gamma: Complexes) -> float:
    """λ of eq. 4.2."""
    return float(np.exp(-size_residuals(mock, kappa, gamma).mean()))
