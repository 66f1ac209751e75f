"""Reading the roles that are neither a position nor a shape."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.inputs.catalogs.cleaning import is_sentinel
from lensframe.inputs.catalogs.reading import Reading
from lensframe.inputs.tables.raw import Column
from lensframe.inputs.units import ARCSEC_IN, PIXEL, standard_unit

VECTOR_ROLES = ("pz", "z_quantiles")
FLEXIONS = {("f1", "f2"): 1, ("g_flex1", "g_flex2"): 3}
"""The roles of each flexion's components, and its spin."""
_FLEXION_ERRORS = ("f_error", "g_flex_error")
_CONVENTIONS = {
    "weight": "relative",
    "sigma": "the error of one component",
    "z": "≤ 0 or blank is unknown",
    "z_error": "< 0 or blank is unknown",
    "membership": "a probability; blank is 0",
}


def read_quantity(role: str, column: Column, reading: Reading) -> NDArray[Any]:
    """A role's value in every row of the table. Rows that need one and have none are dropped."""
    raw, sieve = reading.raw, reading.sieve
    reading.use(role, column, convention=_CONVENTIONS.get(role, ""))
    if role in ("system", "image"):
        labels = raw.labels(column)
        sieve.drop(labels == "", f"missing value in {role}")
        return labels
    values = raw.numbers(column)
    if role == "z":
        return values
    if role == "z_error":
        return np.where((values >= 0) & ~is_sentinel(values), values, np.nan)
    if role == "membership":
        values = np.where(np.isnan(values) | (values < 0) | is_sentinel(values), 0, values)
        if np.any(wrong := sieve.keep & (values > 1 + 1e-6)):
            raise InputError(
                f"{raw.where(int(wrong.argmax()))}: {column.name} = {values[wrong][0]:g} is no "
                "probability. Give 0 to 1, or ignore the column with --columns membership=none."
            )
        return np.minimum(values, 1)
    sieve.drop_missing(role, values)
    if role in ("weight", "size", "sigma"):
        sieve.drop_sentinels(role, np.minimum(values, 0), always=True)
        if role == "sigma":
            sieve.drop(values < 0, "sigma < 0")
        else:
            sieve.drop(values <= 0, f"{role} ≤ 0")
    is_flexion = role in _FLEXION_ERRORS or any(role in pair for pair in FLEXIONS)
    sieve.drop_sentinels(role, values, always=is_flexion)
    return values / _flexion_length(role, column, reading) if is_flexion else values


def read_vectors(role: str, name: str, parts: list[Column], reading: Reading) -> Floats:
    """A vector for every row of the table: all NaN where any of its elements is missing."""
    raw, cells = reading.raw, parts[0].cells
    if len(parts) == 1 and parts[0].is_text and cells.ndim == 1:
        values = _read_lists(parts[0], reading)
    elif len(parts) > 1:
        values = np.stack([raw.numbers(part) for part in parts], axis=1)
    elif cells.ndim == 2 and cells.dtype.kind in "iuf":
        values = np.ma.filled(cells.astype(float), np.nan)
    else:
        raise InputError(f"{raw.name}: column '{name}' does not hold vectors of numbers.")
    # Rounding leaves tiny negative values; a flag such as −1 or −99 is not tiny.
    floor = -1e-3 * np.abs(values).max(axis=1, keepdims=True)
    known = np.all(np.isfinite(values) & (values >= floor), axis=1) & np.any(values > 0, axis=1)
    meaning = f"{values.shape[1]} values a row; any blank makes the row's unknown"
    reading.use(role, Column(name, values), "", meaning)
    reading.used |= {f"{role}[{index}]": part for index, part in enumerate(parts)}
    return np.where(known[:, None], np.maximum(values, 0), np.nan)


def _read_lists(column: Column, reading: Reading) -> Floats:
    """Cells of text such as 0.1;0.2;0.7 or [0.1, 0.2, 0.7]."""
    lists = [re.findall(r"[^\s,;|\[\]()]+", cell) for cell in reading.raw.labels(column).tolist()]
    values = np.full((len(lists), max(2, *map(len, lists))), np.nan)
    for row, words in enumerate(lists):
        try:
            values[row] = np.array(words, float).reshape(values.shape[1]) if words else np.nan
        except ValueError:
            raise InputError(
                f"{reading.raw.where(row)}: {column.name} is not a list of {values.shape[1]} "
                "numbers like the longest. Correct it, or leave the cell empty."
            ) from None
    return values


def _flexion_length(role: str, column: Column, reading: Reading) -> float:
    """Arcsec in the unit of length, of which a flexion is the inverse."""
    match = re.fullmatch(r"1? ?/ ?(\w+)|([a-z]+)(?:\^|\*\*)?\(?-1\)?", column.unit)
    unit = standard_unit(match[1] or match[2]) if match else ""
    length = reading.options.xy_unit if unit == PIXEL else ARCSEC_IN.get(unit)
    if column.unit and length is None:
        raise InputError(
            f"{reading.raw.name}: '{column.name}' is in '{column.unit}'. Give flexion in "
            "1/arcsec; for 1/pixel, give the pixel's angle with --xy-unit ANGLE."
        )
    reading.use(role, column, column.unit or "1/arcsec")
    return length or 1.0
