"""Each galaxy's own p(z): tabulated, as quantiles, or as a redshift with an error."""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import TypeAlias

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.cosmology import HIGHEST_REDSHIFT, Distances
from lensframe.data.catalog import Catalog
from lensframe.errors import InputError
from lensframe.inputs.options import CatalogOptions
from lensframe.lens.sources import Sources

PHOTOMETRIC_ROLES = ("pz", "z_quantiles", "z_error")

Sampler: TypeAlias = Callable[[slice], tuple[Floats, Floats]]
"""Some rows → redshifts and their weights, which broadcast to (rows, samples)."""

# Rows at a time: their samples then take some tens of megabytes.
_BLOCK = 10_000
# A normal deviate, finely enough for the kink of the efficiency at the lens's redshift.
_DEVIATES = np.linspace(-4, 4, 81)
_NORMAL = np.exp(-(_DEVIATES**2) / 2)


def photometric_sources(
    catalog: Catalog, role: str, options: CatalogOptions, distances: Distances
) -> tuple[Sources, Booleans]:
    """The galaxies' efficiencies by this role, and which rows have a value in it."""
    read = {"pz": _tabulated, "z_quantiles": _quantiles, "z_error": _gaussian}[role]
    sample, usable = read(catalog, options)
    if not usable.any():
        raise InputError(
            f"{catalog.name}: no row has a usable {role}. Check --columns {role}=NAME."
        )
    parts = []
    for first in range(0, len(catalog), _BLOCK):
        rows = slice(first, first + _BLOCK)
        z, weights = (np.where(usable[rows, None], each, 1.0) for each in sample(rows))
        parts.append(Sources.from_samples(distances.efficiency(z), weights))
    return Sources.joined(parts), usable


def _tabulated(catalog: Catalog, options: CatalogOptions) -> tuple[Sampler, Booleans]:
    density = _vectors(catalog, "pz")
    count, grid = density.shape[1], _axis(options.z_grid, density.shape[1])
    if len(grid) not in (count, count + 1) or not _rises(grid, 0, HIGHEST_REDSHIFT):
        raise InputError(
            f"{catalog.name}: pz has {count} values a row, and needs their redshifts in rising "
            f"order. Give --z-grid FIRST,LAST for an even grid, or all {count}, or the bins' "
            f"{count + 1} edges."
        )
    if len(grid) == count:
        z, width = grid, np.convolve(np.diff(grid), [0.5, 0.5])  # the trapezoid rule
    else:
        z, width = (grid[1:] + grid[:-1]) / 2, np.diff(grid)
    peak = density.max(axis=1)
    # Interpolated densities dip just below 0; anything deeper marks a missing row.
    usable = np.isfinite(peak) & (peak > 0) & (density.min(axis=1) > -0.01 * peak)
    return lambda rows: (z, np.maximum(density[rows], 0) * width), usable


def _quantiles(catalog: Catalog, options: CatalogOptions) -> tuple[Sampler, Booleans]:
    """z is linear in the normal deviate between quantiles and beyond: exact for a Gaussian."""
    quantiles = _vectors(catalog, "z_quantiles")
    count, levels = quantiles.shape[1], _axis(options.quantile_levels, quantiles.shape[1])
    if len(levels) != count or not _rises(levels, 0, 1):
        raise InputError(
            f"{catalog.name}: z_quantiles has {count} values a row, and needs their probabilities, "
            "rising from 0 to 1. Give all, like --quantile-levels 0.16,0.5,0.84, or the first and "
            "last of evenly spaced ones."
        )
    usable = np.isfinite(quantiles).all(axis=1) & (quantiles[:, -1] > 0)
    if (falling := usable & (np.diff(quantiles) < 0).any(axis=1)).any():
        raise InputError(
            f"{catalog.name}, row {catalog.rows[falling].min()}: the quantiles of z fall. "
            "Name their columns in rising order."
        )
    knots = np.array([NormalDist().inv_cdf(p) for p in np.clip(levels, 1e-9, 1 - 1e-9)])
    # The levels 0 and 1 are the ends of the range, a little beyond their neighbours.
    knots[0] = min(-_DEVIATES[-1], knots[1] - 1) if levels[0] == 0 else knots[0]
    knots[-1] = max(_DEVIATES[-1], knots[-2] + 1) if levels[-1] == 1 else knots[-1]
    below = np.clip(np.searchsorted(knots, _DEVIATES) - 1, 0, count - 2)
    share = (_DEVIATES - knots[below]) / np.diff(knots)[below]

    def sample(rows: slice) -> tuple[Floats, Floats]:
        own = quantiles[rows]
        return own[:, below] * (1 - share) + own[:, below + 1] * share, _NORMAL

    return sample, usable


def _gaussian(catalog: Catalog, options: CatalogOptions) -> tuple[Sampler, Booleans]:
    """A normal distribution, cut at z = 0."""
    z, error = catalog["z"], catalog["z_error"]

    def sample(rows: slice) -> tuple[Floats, Floats]:
        drawn = z[rows, None] + error[rows, None] * _DEVIATES
        return drawn, _NORMAL * (drawn > 0)

    return sample, np.isfinite(z + error) & (error >= 0)


def _vectors(catalog: Catalog, role: str) -> Floats:
    values: Floats = catalog[role]
    if values.ndim != 2 or values.shape[1] < 2:
        raise InputError(
            f"{catalog.name}: {role} needs several numbers a row. Name a vector column, or several "
            f"columns like --columns {role}=NAME_*."
        )
    return values


def _axis(given: Sequence[float] | None, count: int) -> Floats:
    """All the values of an axis that may be given by its ends."""
    values = np.array(given or ())
    return np.linspace(values[0], values[1], count) if len(values) == 2 else values


def _rises(values: Floats, low: float, high: float) -> bool:
    return bool(np.all(np.diff(values) > 0) and low <= values[0] and values[-1] <= high)
