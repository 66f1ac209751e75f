"""Lenstool's layout, `id x y a b theta z mag`, and its #REFERENCE line."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.inputs.tables.numbers import is_sexagesimal, parse_number, parse_sexagesimal
from lensframe.inputs.tables.raw import Column, RawTable
from lensframe.inputs.tables.roles import Roles
from lensframe.inputs.units import PIXEL

# In lower case the word may begin a citation, so then only numbers may follow it.
_REFERENCE = re.compile(
    r"(?m)^#[ \t]*(?:REFERENCE|[Rr]eference(?=[-+.:\d \t]+$))[ \t:]+(\d\b[^#\n]*)"
)
_LAYOUT = ("id", "x", "y", "a", "b", "theta", "z", "mag")
FEWEST_COLUMNS = 7


class Reference(NamedTuple):
    """Mode 0: degrees. Modes 1 and 3: arcsec from the origin. Mode 2: pixels from the origin."""

    mode: int
    origin: tuple[float, float] = (0.0, 0.0)


def find_reference(text: str, name: str) -> Reference | None:
    """The file's #REFERENCE line, if it has one."""
    comments = "\n".join(re.findall(r"#.*", text))
    found = {_parse_reference(line.split(), name) for line in _REFERENCE.findall(comments)}
    if len(found) > 1:
        raise InputError(f"{name} has #REFERENCE lines that differ. Put all rows on one.")
    return found.pop() if found else None


def _parse_reference(words: Sequence[str], name: str) -> Reference:
    if words[0] == "0":
        return Reference(0)
    try:
        mode, first, second = int(words[0]), *words[1:3]
        if is_sexagesimal(first):
            origin = 15 * parse_sexagesimal(first)[0], parse_sexagesimal(second)[0]
        else:
            origin = parse_number(first, "."), parse_number(second, ".")
        if mode == 2 or (mode in (1, 3) and abs(origin[0]) <= 360 and abs(origin[1]) < 90):
            return Reference(mode, origin)
    except ValueError:
        pass
    raise InputError(
        f"{name}: cannot read '#REFERENCE {' '.join(words)}'. Write '#REFERENCE 0' for positions "
        "in degrees, or '#REFERENCE 3 RA DEC' for arcsec from that point."
    )


def offsets_to_sky(x: Floats, y: Floats, origin: tuple[float, float]) -> tuple[Floats, Floats]:
    """Lenstool's offsets are linear in RA and Dec, with x to the west: not a tangent plane."""
    ra, dec = origin
    return ra - x / (3600 * np.cos(np.radians(dec))), dec + y / 3600


def guess_positions(raw: RawTable, first: Column, second: Column) -> Literal["sky", "xy", "either"]:
    """What two unnamed columns hold. No lens is a fraction of an arcsecond or 10° across."""
    (x, marks), (y, _) = raw.angles(first), raw.angles(second)
    finite = np.isfinite(x) & np.isfinite(y)
    x, y = x[finite], y[finite]
    if marks is not None or not len(x):
        return "sky"
    across = np.abs(x - np.sort(x)[len(x) // 2])
    across = np.minimum(across, np.abs(across - 360)) * np.abs(np.cos(np.radians(y)))
    spread = np.median(np.hypot(across, y - np.median(y)))
    off_sky = np.mean((x < 0) | (x > 360) | (np.abs(y) > 90))
    if spread < 0.25 and np.median(np.abs(y)) <= 90:
        return "sky"
    return "xy" if spread > 5 or off_sky > 0.1 else "either"


def as_lenstool(raw: RawTable, reference: Reference | None) -> RawTable:
    """Name the columns by their places, and say what the positions are."""
    columns = list(raw.columns)
    # A variant of the layout has ellipticities in place of the axes; only a header can tell.
    named = raw.has_header and Roles(raw, {}).find("e1") is not None
    if len(columns) < FEWEST_COLUMNS or named:
        if not raw.has_header:
            raise InputError(
                f"{raw.name} has {len(columns)} columns, but Lenstool's layout is "
                f"'{' '.join(_LAYOUT)}'. Complete the rows, or name the columns in a header."
            )
        first, second = (columns.index(c) for c in Roles(raw, {}).positions().values())
    else:
        columns[:8] = [Column(name, c.cells) for name, c in zip(_LAYOUT, columns, strict=False)]
        first, second = 1, 2
    x, y = columns[first], columns[second]
    kind, origin, notes = guess_positions(raw, x, y), None, raw.warnings
    if reference is None:
        if kind == "either":
            raise InputError(
                f"{raw.name}: the positions may be degrees or arcsec. Add the first line "
                "'#REFERENCE 0' for degrees, or '#REFERENCE 3 RA DEC' for arcsec from that point."
            )
    elif reference.mode == 0:
        kind = "sky"
    elif reference.mode == 2:
        kind = "xy"
        x = Column("x", raw.numbers(x) + reference.origin[0], PIXEL)
        y = Column("y", raw.numbers(y) + reference.origin[1], PIXEL)
    elif kind != "xy" and _lies_at(raw, x, y, reference.origin):
        kind = "sky"
        notes += (
            f"{raw.name}: '#REFERENCE {reference.mode}' announces offsets in arcsec, but the "
            "positions are RA and Dec around the reference point. They are read as degrees.",
        )
    else:
        kind, origin = "xy", reference.origin
        x, y = (replace(column, declared_unit=column.unit or "arcsec") for column in (x, y))
    names = ("ra", "dec") if kind == "sky" else ("x", "y")
    columns[first] = Column(names[0], x.cells, x.unit)
    columns[second] = Column(names[1], y.cells, y.unit)
    return replace(
        raw,
        columns=tuple(columns),
        has_header=True,
        reference=origin,
        is_lenstool=True,
        warnings=notes,
    )


def _lies_at(raw: RawTable, x: Column, y: Column, origin: tuple[float, float]) -> bool:
    """Whether the positions, read as degrees, are within a degree of the reference point."""
    east = (raw.angles(x)[0] - origin[0] + 180) % 360 - 180
    distance = np.hypot(east * np.cos(np.radians(origin[1])), raw.angles(y)[0] - origin[1])
    return bool(np.mean(distance < 1) > 0.5)
