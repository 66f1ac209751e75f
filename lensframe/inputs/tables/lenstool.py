"""Lenstool's layouts, `id x y a b theta z mag` and `id x y e1 e2 z vare1 vare2`.

A #REFERENCE line says what x and y are. A header, where there is one, says where the columns are.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.inputs.tables.numbers import (
    is_number,
    is_sexagesimal,
    parse_number,
    parse_sexagesimal,
)
from lensframe.inputs.tables.raw import Column, RawTable
from lensframe.inputs.tables.roles import Roles, is_common_name
from lensframe.inputs.units import PIXEL

# In lower case the word may begin a citation, so then only numbers may follow it.
_REFERENCE = re.compile(
    r"(?m)^#[ \t]*(?:REFERENCE|[Rr]eference(?=[-+.:\d \t]+$))[ \t:]+(\d\b[^#\n]*)"
)
_LAYOUT = ("id", "x", "y", "a", "b", "theta", "z", "mag")
_ELLIPTICITY_LAYOUT = ("id", "x", "y", "e1", "e2", "z", "vare1", "vare2")
_PROSE = re.compile(
    r"(?i)the|of|from|by|for|in|on|at|to|and|with|are|is|et|list|images|positions|systems|sources"
    r"|members|galaxies|catalog(ue)?|multiple|=|.*[:,;]|.*\d{4}\)?\.?(?<!2000)"
)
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


def has_real_header(raw: RawTable, given: Mapping[str, str]) -> bool:
    """Whether the names are a header, and not a remark with the right number of words."""
    if not (raw.has_header and raw.header_is_comment):
        return raw.has_header
    if any(name in raw.names for name in given.values()):
        return True
    stems = [column.stem for column in raw.columns]
    mostly_known = 2 * sum(map(is_common_name, stems)) >= len(stems)
    prose = sum(bool(_PROSE.fullmatch(name)) for name in raw.names)
    if any(map(is_number, stems)) or prose > mostly_known:
        return False
    with suppress(InputError):
        return bool(Roles(raw, {}).positions())
    return mostly_known or len(stems) < FEWEST_COLUMNS


def _name_by_place(raw: RawTable) -> RawTable:
    """The layout with axes, or that with ellipticities, which only their signs tell apart."""
    if len(raw.columns) < FEWEST_COLUMNS - 1:
        layout: tuple[str, ...] = ()
    elif all(_is_ellipticity(raw.try_numbers(column)) for column in raw.columns[3:5]):
        layout = _ELLIPTICITY_LAYOUT
    else:
        layout = _LAYOUT if len(raw.columns) >= FEWEST_COLUMNS else ()
    if not layout:
        raise InputError(
            f"{raw.name} has {len(raw.columns)} columns, but Lenstool's layout is "
            f"'{' '.join(_LAYOUT)}'. Complete the rows, or name the columns in a header."
        )
    return with_layout(raw, layout)


def _is_ellipticity(values: Floats | None) -> bool:
    """An axis is never negative, except as a flag such as −1 or −99."""
    return values is not None and bool(np.mean((values < 0) & (values > -1)) > 0.05)


def with_layout(raw: RawTable, names: Sequence[str]) -> RawTable:
    """The first columns under these names."""
    named = [
        Column(name, column.cells, column.declared_unit, column.heading or f"column {number}")
        for number, (name, column) in enumerate(zip(names, raw.columns, strict=False), 1)
    ]
    rest = [
        Column(f"col{number}", column.cells)
        for number, column in enumerate(raw.columns[len(named) :], len(named) + 1)
    ]
    return replace(raw, columns=(*named, *rest), has_header=True, header_is_comment=False)


def _complete_header(raw: RawTable) -> RawTable:
    """Unusual names get the roles of their places, if every usual one is in its own place."""
    roles, columns = Roles(raw, {}), list(raw.columns)
    found = {role: roles.find(role) for role in ("ra", "dec", "e1", "weight", "sigma", *_LAYOUT)}
    places = dict(zip(_LAYOUT, columns, strict=False))
    places |= {"ra": columns[1], "dec": columns[2]} if len(columns) >= FEWEST_COLUMNS else {}
    beyond = columns[len(_LAYOUT) :]
    misplaced = [
        role
        for role, column in found.items()
        if column not in (None, places.get(role)) and (role == "e1" or column not in beyond)
    ]
    if len(columns) >= FEWEST_COLUMNS and not misplaced:
        for index, role in enumerate(_LAYOUT[:FEWEST_COLUMNS]):
            column = columns[index]
            may_be_it = role != "z" or re.match(r"(?i)z|red", column.name)
            if may_be_it and not found[role] and not is_common_name(column.stem):
                columns[index] = column.renamed(role)
        if not (found["ra"] and found["dec"]):  # a pair such as 'RA' and 'delta'
            columns[1:3] = columns[1].renamed("x"), columns[2].renamed("y")
    elif roles.find("image") is None and not is_common_name(columns[0].stem):
        columns[0] = columns[0].renamed("id")
    return replace(raw, columns=tuple(columns))


def as_lenstool(
    raw: RawTable, reference: Reference | None, given: Mapping[str, str] | None = None
) -> RawTable:
    """Name the columns that no header names, and say what the positions are.

    `given` holds the columns that the user has chosen for roles.
    """
    given = given or {}
    if has_real_header(raw, given):
        raw = _complete_header(raw)
        position_names = {role: given[role] for role in ("ra", "dec", "x", "y") if role in given}
        found = Roles(raw, position_names).positions().values()
        first, second = (raw.columns.index(column) for column in found)
    else:
        raw, first, second = _name_by_place(raw), 1, 2
    columns = list(raw.columns)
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
        x, y = (
            replace(column, cells=raw.numbers(column) + start, declared_unit=PIXEL)
            for column, start in zip((x, y), reference.origin, strict=True)
        )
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
    columns[first], columns[second] = x.renamed(names[0]), y.renamed(names[1])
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
