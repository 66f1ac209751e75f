"""Positions that journals split into hours, minutes, seconds, degrees, minutes and seconds."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.inputs.limits import WIDEST_RADIUS_DEGREES
from lensframe.inputs.tables.lenstool import has_real_header
from lensframe.inputs.tables.raw import Column, RawTable
from lensframe.inputs.tables.roles import Roles

_HOURS = re.compile(r"(?i)(ra|alpha)?[\W_]*(h+|hrs?|hours?)[\W_]*(\d{4})?|ra1?")
_SIGN = re.compile(r"(?i)dec?-|(dec?)?_?si?gn(_?dec?)?")
_LIMITS = (24, 59, 60, 90, 59, 60)
_MINUS = ("-", "−", "–")


def with_joined_positions(raw: RawTable, given: Mapping[str, str]) -> RawTable:
    """The table with columns ra and dec in degrees, if it has them only in parts.

    They are added at the end, so that the numbers of the others hold. Only in a table with no
    header and no `given` columns do they take the place of their parts.
    """
    if {"ra", "dec", "x", "y"} & set(given):
        return raw
    named = has_real_header(raw, given) or any(map(_HOURS.fullmatch, raw.names))
    for start, column in enumerate(raw.columns[:-5]):
        if named and not _HOURS.fullmatch(column.name):
            continue
        parts = raw.columns[start : start + (7 if _is_sign(raw.columns[start + 3]) else 6)]
        if (joined := _join(raw, parts)) is None or (named and _has_other_positions(raw, parts)):
            continue
        if named or given:
            others = [c.renamed(f"{c.name}_part") if c in parts else c for c in raw.columns]
            return replace(raw, columns=(*others, *joined), header_is_comment=False)
        kept = [replace(c, heading=f"column {n}") for n, c in enumerate(raw.columns, 1)]
        columns = (*kept[:start], *joined, *kept[start + len(parts) :])
        lengths = None if raw.row_lengths is None else raw.row_lengths - (len(parts) - 2)
        return replace(raw, columns=columns, has_header=False, row_lengths=lengths)
    return raw


def _is_sign(column: Column) -> bool:
    flat_text = column.is_text and column.cells.ndim == 1
    return flat_text and bool(np.isin(column.text(), ("", "+", *_MINUS)).all())


def _has_other_positions(raw: RawTable, parts: Sequence[Column]) -> bool:
    with suppress(InputError):
        return not set(Roles(raw, {}).positions().values()) & set(parts)
    return False


def _starts_whole(raw: RawTable, column: Column) -> bool:
    """A look at the first rows, which spares ordinary tables the reading of a whole column."""
    start = raw.try_numbers(Column(column.name, column.cells[:20]))
    return start is not None and not np.any(np.nan_to_num(start) % 1)


def _join(raw: RawTable, parts: Sequence[Column]) -> tuple[Column, Column] | None:
    """None unless every value fits its part, and the positions make one field."""
    apart = (c for c in raw.columns if _SIGN.fullmatch(c.name) and _is_sign(c))
    signs = parts[3] if len(parts) == 7 else next(apart, None)
    values: list[Floats] = []
    for column, limit in zip((part for part in parts if part is not signs), _LIMITS, strict=False):
        if not values and not _starts_whole(raw, column):
            return None
        numbers = raw.try_numbers(column)
        if numbers is None or not len(known := numbers[~np.isnan(numbers)]):
            return None
        in_range = np.all((known >= (-90 if limit == 90 else 0)) & (known <= limit))
        if not in_range or (limit != 60 and np.any(known % 1)):
            return None
        values.append(numbers)
    if len(values) < len(_LIMITS):
        return None
    hours, minutes, seconds, degrees, arcmin, arcsec = values
    south = np.signbit(degrees)  # which keeps the sign of -00
    if signs:
        south |= np.isin(signs.text(), _MINUS)
    ra = 15 * (hours + minutes / 60 + seconds / 3600)
    dec = np.where(south, -1, 1) * (np.abs(degrees) + arcmin / 60 + arcsec / 3600)
    if not raw.has_header and np.nanmax(degrees) - np.nanmin(degrees) > WIDEST_RADIUS_DEGREES:
        return None
    ra_parts, dec_parts = (" ".join(c.name for c in half) for half in (parts[:3], parts[3:]))
    return Column("ra", ra, "deg", ra_parts), Column("dec", dec, "deg", dec_parts)
