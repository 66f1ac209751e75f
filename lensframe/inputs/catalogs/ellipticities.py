"""From a file's shapes to calibrated ellipticities in the file's axes."""

import math
import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from lensframe.arrays import Complexes, Floats
from lensframe.errors import InputError
from lensframe.inputs.catalogs.cleaning import Sieve
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.raw import Column
from lensframe.inputs.units import ARCSEC_IN

LARGEST_EPSILON = 3.0
"""Noise and PSF corrections carry |ε| past 1; this far out, the measurement has failed."""


class Ellipticities(NamedTuple):
    values: Complexes
    kind: Literal["epsilon", "chi"]
    response: float
    """1 + m, by which the values were divided."""
    warnings: list[str]


def read_ellipticities(
    columns: Mapping[str, Column], options: CatalogOptions, sieve: Sieve, weights: Floats | None
) -> Ellipticities:
    """Clean, calibrate and flip. This comes last, so that the mean of m is over the rows in use."""
    kind = options.ellipticity if "e1" in columns else "epsilon"
    numbers = {role: sieve.raw.numbers(column) for role, column in columns.items()}
    for role, values in numbers.items():
        sieve.drop_missing(role, values)
        sieve.drop_sentinels(role, values, always=role in ("e1", "e2"))
    e: Complexes
    if "e1" in columns:
        e = np.where(sieve.keep, numbers["e1"], 0) + 1j * np.where(sieve.keep, numbers["e2"], 0)
    else:
        e = _from_axes(numbers, columns["theta"], sieve)
    _drop_impossible(e, kind, sieve)
    notes = _note_names(columns, kind, sieve.raw.name) + _note_placeholder(e, sieve)

    c1, c2 = (_bias(given, "additive", sieve) for given in options.additive)
    m = _mean(_bias(options.multiplicative, "multiplicative", sieve), weights, sieve)
    if not -0.9 < m < 0.9:
        raise InputError(
            f"{sieve.raw.name}: the multiplicative bias is {m:.3g}. Give m, which is near 0, "
            "not 1 + m."
        )
    e = np.asarray((e - c1 - 1j * c2) / (1 + m), complex)
    if kind == "chi":
        _drop_impossible(e, kind, sieve)
    e.real *= -1 if options.flip_e1 else 1
    e.imag *= -1 if options.flip_e2 else 1
    return Ellipticities(e, kind, 1 + m, notes)


def _from_axes(numbers: Mapping[str, Floats], theta: Column, sieve: Sieve) -> Complexes:
    """ε of an ellipse whose axis a lies at theta from +x (west) towards +y (north)."""
    if (theta.unit or "deg") not in ARCSEC_IN:
        raise InputError(f"{sieve.raw.name}: '{theta.name}' is in '{theta.unit}'. Give degrees.")
    sieve.drop((numbers["a"] <= 0) | (numbers["b"] <= 0), "a or b ≤ 0")
    a, b, angle = (np.where(sieve.keep, numbers[role], 1) for role in ("a", "b", "theta"))
    radians = angle * (ARCSEC_IN[theta.unit or "deg"] / ARCSEC_IN["rad"])
    return np.asarray((a - b) / (a + b) * np.exp(2j * radians))


def _drop_impossible(e: Complexes, kind: str, sieve: Sieve) -> None:
    if kind == "chi":
        sieve.drop(np.abs(e) >= 1, "impossible |χ| ≥ 1")
    else:
        sieve.drop(np.abs(e) > LARGEST_EPSILON, f"impossible |ε| > {LARGEST_EPSILON:g}")


def _bias(given: float | str, option: str, sieve: Sieve) -> Floats | float:
    if not isinstance(given, str):
        return given
    column = sieve.raw.column(given, f"the {option} bias")
    values = sieve.raw.numbers(column)
    sieve.drop_missing(column.name, values)
    sieve.drop_sentinels(column.name, values, always=True)
    return np.where(sieve.keep, values, 0)


def _mean(m: Floats | float, weights: Floats | None, sieve: Sieve) -> float:
    """Dividing each galaxy by its own noisy 1 + m would bias the shear, so the mean is used."""
    if not isinstance(m, np.ndarray):
        return m
    rows = sieve.survivors()
    weights = np.ones(len(rows)) if weights is None else weights[rows]
    return math.fsum(weights * m[rows]) / math.fsum(weights)  # exact, in any order of the rows


def _note_names(columns: Mapping[str, Column], kind: str, name: str) -> list[str]:
    if "theta" in columns and re.match(
        r"(?i)pa\b|pa_|pos|theta.*_(j2000|sky)", columns["theta"].name
    ):
        return [
            f"{name}: theta is counted from +x (west) towards +y (north). If "
            f"'{columns['theta'].name}' is east of north, pass both --flip-e1 and --flip-e2."
        ]
    if "e1" in columns and columns["e1"].name.lower().startswith("chi") and kind != "chi":
        return [f"{name}: '{columns['e1'].name}' is read as ε. If it is χ, pass --ellipticity chi."]
    return []


def _note_placeholder(e: Complexes, sieve: Sieve) -> list[str]:
    """Pipelines mark failures with one value, such as (0, 1), which passes for a shape."""
    kept = e[sieve.keep]
    round_values = kept[(kept.real % 1 == 0) & (kept.imag % 1 == 0)]
    values, counts = np.unique(round_values, return_counts=True)
    if not len(counts) or not max(10, 0.02 * len(kept)) < counts.max() < len(kept):
        return []
    value = values[counts.argmax()]
    return [
        f"{sieve.raw.name}: {counts.max()} rows have exactly e1 = {value.real:g}, "
        f"e2 = {value.imag:g}, and are used. If that marks a failed measurement, cut them with "
        "--range, or check --ellipticity."
    ]
