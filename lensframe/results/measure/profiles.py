"""κ and the galaxies' ellipticities in rings."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lensframe.arrays import Floats, Integers
from lensframe.errors import InputError
from lensframe.lens.maps import Maps
from lensframe.results.measure.apertures import covered_fraction, disc_weights, weighted_kappa
from lensframe.results.measure.pixels import finest_cell
from lensframe.results.record import Record, Table

RINGS = 12


def radial_profile(record: Record, x: float, y: float) -> dict[str, NDArray[Any]]:
    """One row a ring. Columns that the result cannot fill are left out."""
    edges = _edges(record.maps)
    rows = []
    within: Floats = np.zeros(record.maps.kappa.shape)
    for inner, outer in pairwise(edges):
        disc = disc_weights(record.maps, x, y, outer)
        ring, within = disc - within, disc
        kappa, kappa_error = weighted_kappa(record, ring)
        mean, mean_error = weighted_kappa(record, disc)
        row = {
            "inner": inner,
            "outer": outer,
            "radius": 2 / 3 * (outer**3 - inner**3) / (outer**2 - inner**2),
            "covered": covered_fraction(ring.sum(), np.pi * (outer**2 - inner**2)),
            "kappa": kappa,
            "kappa_error": kappa_error,
            "mean_kappa": mean,
            "mean_kappa_error": mean_error,
        }
        if record.distances is not None:
            unit = disc.sum() * record.distances.mass_per_arcsec2
            row["mass"] = unit * mean
            row["mass_error"] = None if mean_error is None else unit * mean_error
        rows.append(row)
    if not within.any():
        raise InputError(f"x = {x:g}″, y = {y:g}″ is far outside the field. Choose a centre in it.")
    names = [name for name, value in rows[0].items() if value is not None]
    table = {name: np.array([row[name] for row in rows]) for name in names}
    if (shear := galaxy_table(record)) is not None:
        table |= _shear_profile(shear, x + 1j * y, edges)
    return table


def galaxy_table(record: Record) -> Table | None:
    shear = record.tables.get("shear", {})
    complete = {"x", "y", "e1", "e2", "model1", "model2", "weight"} <= shear.keys()
    return shear if complete and shear["x"].size else None


def binned_means(shear: Table, bins: Integers, count: int, *values: Floats) -> list[Floats]:
    """The weighted means of the galaxies' values in each bin, then the error of an ellipticity's.

    The noise is pooled over all galaxies, so that a bin with two of them has a sound error too.
    """
    weight = shear["weight"].astype(float)
    misfit = (shear["e1"] - shear["model1"]) ** 2 + (shear["e2"] - shear["model2"]) ** 2
    variance = np.average(misfit / 2, weights=weight**2)

    def total(terms: Floats) -> Floats:
        return np.asarray(np.bincount(bins, terms, count)[:count])

    norm = np.where(total(weight) > 0, total(weight), np.nan)
    return [
        *(total(weight * v) / norm for v in values),
        np.sqrt(variance * total(weight**2)) / norm,
    ]


def _edges(maps: Maps) -> Floats:
    """Rings that widen outwards, to the radius of a disc a little larger than the field."""
    outer = 1.1 * np.sqrt(maps.area.sum() / np.pi)
    first = np.clip(1.5 * finest_cell(maps), outer / 300, outer / RINGS)
    # Widths in geometric progression from `first`; the ratio follows from their sum.
    ratios = np.linspace(1, 2, 1001)
    sums = np.sum(ratios[:, None] ** np.arange(RINGS), axis=1)
    widths = first * np.interp(outer / first, sums, ratios) ** np.arange(RINGS)
    return np.concatenate([[0], np.cumsum(widths)])


def _shear_profile(shear: Table, center: complex, edges: Floats) -> dict[str, NDArray[Any]]:
    offset = shear["x"] + 1j * shear["y"] - center
    ring = np.searchsorted(edges, abs(offset), side="right") - 1
    to_tangential = -np.exp(-2j * np.angle(offset))
    data = (shear["e1"] + 1j * shear["e2"]) * to_tangential
    model = (shear["model1"] + 1j * shear["model2"]) * to_tangential
    means = binned_means(shear, ring, RINGS, data.real, data.imag, model.real, model.imag)
    names = ("tangential", "cross", "model_tangential", "model_cross", "shear_error")
    counts = np.bincount(ring, minlength=RINGS)[:RINGS]
    return {"galaxies": counts} | dict(zip(names, means, strict=True))
