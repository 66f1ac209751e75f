"""κ and the galaxies' ellipticities in rings."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lensframe.arrays import Floats, Integers
from lensframe.errors import InputError
from lensframe.lens.maps import Maps
from lensframe.results.measure.apertures import Disc, covered_fraction, discs
from lensframe.results.measure.pixels import finest_cell
from lensframe.results.record import Record, Table, tables_of

RINGS = 12
_SHAPE_COLUMNS = ("x", "y", "e1", "e2", "model1", "model2", "weight")


def radial_profile(
    record: Record, x: float, y: float, bins: int | Floats = RINGS
) -> dict[str, NDArray[Any]]:
    """One row a ring, given their number or their edges in arcsec.

    Columns that the result cannot fill are left out.
    """
    edges = _edges(record.maps, bins) if isinstance(bins, int) else bins
    rows = []
    found = discs(record, x, y, list(edges if edges[0] else edges[1:]))
    within = found.pop(0) if edges[0] else Disc(0.0, 0.0, None)
    for (inner, outer), whole in zip(pairwise(edges), found, strict=True):
        ring, within = whole.less(within), whole
        kappa, kappa_error = ring.mean(np.pi * outer**2)
        mean, mean_error = whole.mean(np.pi * outer**2)
        row = {
            "inner": inner,
            "outer": outer,
            "radius": 2 / 3 * (outer**3 - inner**3) / (outer**2 - inner**2),
            "covered": covered_fraction(max(ring.area, 0), np.pi * (outer**2 - inner**2)),
            "kappa": kappa,
            "kappa_error": kappa_error,
            "mean_kappa": mean,
            "mean_kappa_error": mean_error,
        }
        if record.distances is not None:
            unit = whole.area * record.distances.mass_per_arcsec2
            row["mass"] = unit * mean
            row["mass_error"] = None if mean_error is None else unit * mean_error
            for name in ("inner", "outer", "radius"):
                row[f"{name}_kpc"] = row[name] * record.distances.kpc_per_arcsec
        rows.append(row)
    if not within.area:
        raise InputError(f"x = {x:g}″, y = {y:g}″ is far outside the field. Choose a centre in it.")
    names = [name for name, value in rows[0].items() if value is not None]
    table = {name: np.array([row[name] for row in rows]) for name in names}
    if (shear := galaxy_table(record)) is not None:
        table |= _shear_profile(shear, x + 1j * y, edges)
    return table


def galaxy_table(record: Record) -> Table | None:
    """The galaxies of all shear tables, with their positions, shapes, models and weights.

    Where there are several tables, each one's weights are scaled to the inverse of its residuals'
    variance, which the column `variance` holds.
    """
    tables = tables_of(record, "shear").values()
    complete = [t for t in tables if set(_SHAPE_COLUMNS) <= t.keys() and t["x"].size]
    if len(complete) < 2:
        return complete[0] if complete else None
    scaled = [
        {
            **table,
            "weight": table["weight"] / np.mean(table["weight"] * _misfit(table)),
            "variance": np.full(len(table["x"]), _variance(table)),
        }
        for table in complete
    ]
    shared = [name for name in scaled[0] if all(name in table for table in scaled)]
    return {name: np.concatenate([table[name] for table in scaled]) for name in shared}


def _misfit(shear: Table) -> Floats:
    """Each galaxy's squared residual, as the mean of its two components."""
    squares = (shear["e1"] - shear["model1"]) ** 2 + (shear["e2"] - shear["model2"]) ** 2
    return np.asarray(squares / 2)


def _variance(shear: Table) -> float:
    return float(np.average(_misfit(shear), weights=shear["weight"].astype(float) ** 2))


def binned_means(shear: Table, bins: Integers, count: int, *values: Floats) -> list[Floats]:
    """The weighted means of the galaxies' values in each bin, then the error of an ellipticity's.

    The noise is pooled over all galaxies, so that a bin with two of them has a sound error too.
    """
    weight = shear["weight"].astype(float)
    variance = shear["variance"] if "variance" in shear else _variance(shear)

    def total(terms: Floats) -> Floats:
        return np.asarray(np.bincount(bins, terms, count)[:count])

    norm = np.where(total(weight) > 0, total(weight), np.nan)
    return [
        *(total(weight * v) / norm for v in values),
        np.sqrt(total(variance * weight**2)) / norm,
    ]


def _edges(maps: Maps, rings: int) -> Floats:
    """Rings that widen outwards, to the radius of a disc a little larger than the field."""
    outer = 1.1 * np.sqrt(maps.area.sum() / np.pi)
    if rings == 1:
        return np.array([0, outer])
    first = np.clip(1.5 * finest_cell(maps), outer / 300, outer / rings)
    # Widths in geometric progression from `first`; the ratio follows from their sum.
    ratios = np.linspace(1, max(2, 300 ** (1 / (rings - 1))), 1001)
    with np.errstate(over="ignore"):
        sums = np.sum(ratios[:, None] ** np.arange(rings), axis=1)
    widths = first * np.interp(outer / first, sums, ratios) ** np.arange(rings)
    return np.concatenate([[0], np.cumsum(widths)])


def _shear_profile(shear: Table, center: complex, edges: Floats) -> dict[str, NDArray[Any]]:
    offset = shear["x"] + 1j * shear["y"] - center
    rings = len(edges) - 1
    ring = (np.searchsorted(edges, abs(offset), side="right") - 1) % (rings + 1)
    to_tangential = -np.exp(-2j * np.angle(offset))
    data = (shear["e1"] + 1j * shear["e2"]) * to_tangential
    model = (shear["model1"] + 1j * shear["model2"]) * to_tangential
    means = binned_means(shear, ring, rings, data.real, data.imag, model.real, model.imag)
    names = ("tangential", "cross", "model_tangential", "model_cross", "shear_error")
    counts = np.bincount(ring, minlength=rings)[:rings]
    return {"galaxies": counts} | dict(zip(names, means, strict=True))
