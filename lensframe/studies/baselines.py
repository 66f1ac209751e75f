"""The direct methods on a result's own galaxies and grid, and errors against a known truth."""

import time

import numpy as np

from lensframe.arrays import Floats
from lensframe.direct.inversions import DIRECT_METHODS, default_smoothing
from lensframe.lens.maps import Maps
from lensframe.results.measure.profiles import galaxy_table
from lensframe.results.record import tables_of
from lensframe.results.result import Result

_PEAK_QUANTILE = 0.99


def direct_maps(result: Result, smoothing: float | None = None) -> dict[str, tuple[Floats, float]]:
    """κ on the result's sheet, and the seconds taken, by method. They need shear and even cells."""
    maps, galaxies = result.maps, galaxy_table(result)
    if galaxies is None or np.ptp(np.r_[np.diff(maps.xs), np.diff(maps.ys)]) > 1e-6:
        return {}
    tables, terms = tables_of(result, "shear"), result.summary["terms"]
    if not all({"form", "efficiency"} <= terms.get(name, {}).keys() for name in tables):
        return {}  # the table of some other kind of term
    shapes, efficiencies = [], []
    for name, table in tables.items():
        shape = table["e1"] + 1j * table["e2"]
        if terms[name]["form"] == "chi":
            shape = shape / (1 + np.sqrt(np.maximum(1 - abs(shape) ** 2, 0)))
        shapes.append(shape)
        efficiencies.append(np.full(len(shape), terms[name]["efficiency"]))
    # The weights of two catalogues share a scale only through their residuals.
    weight = galaxies["catalog_weight" if len(tables) == 1 else "weight"]
    data = (galaxies["x"], galaxies["y"], np.concatenate(shapes), weight)
    smoothing = smoothing or default_smoothing(*data)
    # They know one source plane: that of the typical galaxy.
    efficiency = float(np.average(np.concatenate(efficiencies), weights=weight))
    mean = efficiency * result.summary["normalisation"]["mean_kappa"]
    found = {}
    for name, method in DIRECT_METHODS.items():
        started = time.perf_counter()
        kappa = method(*data, maps.xs, maps.ys, maps.piece >= 0, smoothing, mean) / efficiency
        found[name] = (kappa, time.perf_counter() - started)
    return found


def errors_against(
    truth: Floats, kappa: Floats, grid: Maps, pivot: float = 1.0
) -> dict[str, float]:
    """The mass ratio; and, on the true sheet, the rms error and the recovered share of the peak."""
    used = grid.observed & np.isfinite(truth + kappa) & (grid.area > 0)
    truth, kappa, area = truth[used], kappa[used], grid.area[used]
    true_mean, mean = np.average(truth, weights=area), np.average(kappa, weights=area)
    matched = pivot - (pivot - kappa) * (pivot - true_mean) / (pivot - mean)
    top = truth >= np.quantile(truth, _PEAK_QUANTILE)
    with np.errstate(divide="ignore", invalid="ignore"):  # a blank truth has no ratios
        return {
            "rms": float(np.sqrt(np.average((matched - truth) ** 2, weights=area))),
            "peak": float(matched[top].mean() / truth[top].mean()),
            "mass": float(mean / true_mean),
        }
