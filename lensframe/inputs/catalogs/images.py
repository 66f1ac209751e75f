"""Multiple images: where they are, and the redshifts of their sources."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lensframe.arrays import Floats, Integers
from lensframe.data.catalog import Catalog
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.catalogs.cleaning import is_sentinel, known_redshifts
from lensframe.inputs.catalogs.image_ids import Grouping, group_images, system_of
from lensframe.inputs.catalogs.positions import Positions
from lensframe.inputs.catalogs.reading import Reading
from lensframe.inputs.catalogs.rivals import note_rivals
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.lenstool import (
    FEWEST_COLUMNS,
    as_lenstool,
    guess_positions,
    has_real_header,
    with_layout,
)
from lensframe.inputs.tables.raw import Column, RawTable
from lensframe.inputs.tables.reading import read_table
from lensframe.inputs.tables.roles import Roles
from lensframe.inputs.units import ARCSEC_IN

__all__ = ["read_images", "system_of"]

_NAMES = {
    role: tuple(names.split())
    for role, names in {
        "image": "imgs im imid imgid imagename imageno images arc arcid ident",
        "knot": "clump",
        "z": "zsp zspect zspectro spz",
        "sigma": "poserr poserror positionerror errpos epos sigmapos sigpos dpos sigmaxy "
        "positionsnoise positionsnoisemap",
    }.items()
}
_PHOTOMETRIC = ("zphot", "photoz", "zb")
_BARE_ERROR = re.compile(r"(?i)err(or)?|sig|unc(ertainty)?")
_DAYS_IN = {"": 1, "d": 1, "day": 1, "days": 1, "h": 1 / 24, "hr": 1 / 24, "yr": 365.25}
_SAME_REDSHIFT = 0.005
"""Spectra of the images of one source differ in the last digit."""
_FINEST_ERROR = 5e-4
"""Arcsec. Errors of up to 1.8″ that are written in degrees lie below this."""


def read_images(
    source: Any,
    options: CatalogOptions,
    frame: Frame | None = None,
    center: tuple[float, float] | None = None,
    optional: Sequence[str] = (),
) -> Catalog:
    """Images with the roles system, image, z and perhaps sigma, grouped by system in file order.

    `optional` names further numeric roles, which are NaN where blank. Delays are in days.
    """
    raw = with_image_names(read_table(source, options, ragged=True), options)
    _check_short_rows(image_roles(raw, options))
    everything = group_images(image_roles(raw, options), np.ones(len(raw), bool))
    raw = _with_redshifts_repeated(image_roles(raw, options), everything.system)
    reading = Reading(image_roles(raw, options), options, strict=True)
    roles, sieve = reading.roles, reading.sieve
    positions = Positions.read(reading)
    sieve.cut(options, roles)
    grouping = group_images(roles, sieve.keep)
    _drop_lone_survivors(grouping.system, reading)
    positions.screen(sieve)
    sieve.drop(grouping.system == "", "the image has no system or id")
    _record(grouping, reading)
    values: dict[str, NDArray[Any]] = {"system": grouping.system, "image": grouping.image}
    if column := roles.find("sigma") or _find_bare_error(reading, positions):
        values["sigma"] = _read_sigma(column, reading)
    for role in optional:
        if role not in ("z", *values) and (column := roles.find(role)):
            values[role] = _read_extra(role, column, reading)

    rows = sieve.survivors()
    _, first_seen, members = np.unique(grouping.system[rows], True, True)
    rows = rows[np.argsort(first_seen[members], kind="stable")]
    values = {role: column[rows] for role, column in values.items()}
    _check_systems(raw, rows, values["system"], values["image"])
    values["z"] = _system_redshifts(reading, rows, values["system"])
    x, y, _, frame = positions.place(rows, frame, center)
    _check_distinct_places(raw, rows, values["system"], x, y)
    _note_huddles(values["system"], x + 1j * y, reading)
    note_rivals(reading, ("system", "z"), np.sort(rows))
    return reading.catalog(x, y, frame, rows, values, positions.xy_unit)


def image_roles(raw: RawTable, options: CatalogOptions) -> Roles:
    """A spectroscopic redshift outranks a photometric one, which is too rough for an image."""
    return Roles(raw, options.columns, _NAMES, _PHOTOMETRIC)


def with_image_names(raw: RawTable, options: CatalogOptions) -> RawTable:
    """Without a header: Lenstool's layout, `id x y [z]` or `x y [z]`."""
    if {"x", "ra"} & set(options.columns):
        return raw
    if not has_real_header(raw, options.columns):
        return _name_by_place(raw, options)
    roles = image_roles(raw, options)
    if raw.header_is_comment and not any(map(roles.find, ("ra", "dec", "x", "y"))):
        # A comment that names no position is a remark if the rows bear out the usual order.
        with suppress(InputError):
            if _is_usual_order(image_roles(named := _name_by_place(raw, options), options)):
                return named
    return raw


def _is_usual_order(roles: Roles) -> bool:
    """Whether each system has one value in the place of z, and no two images share an x."""
    raw, system = roles.raw, group_images(roles, np.ones(len(roles.raw), bool)).system
    x, z = raw.angles(next(iter(roles.positions().values())))[0], raw.numbers(roles.require("z"))
    known = ~np.isnan(z)
    one_each = len(set(zip(system[known], z[known], strict=True))) == len(set(system[known]))
    return one_each and len(set(x)) > len(set(system))


def _name_by_place(raw: RawTable, options: CatalogOptions) -> RawTable:
    width = len(raw.columns)
    if raw.names[-2:] == ["ra", "dec"] and options.columns:  # joined from sexagesimal parts
        return raw
    if width >= FEWEST_COLUMNS:
        return as_lenstool(raw, None, options.columns)
    first = raw.labels(raw.columns[0]).tolist()
    has_ids = raw.names[1:3] == ["ra", "dec"] or (raw.names[0] != "ra" and _look_like_ids(first))
    names = ["id"] if width > 2 and has_ids else []
    if width - len(names) not in (2, 3):
        raise InputError(
            f"{raw.name} has {width} columns and no header. Use Lenstool's layout, 'id x y z' or "
            "'x y z', or count from 1 with --columns system=1,ra=2,dec=3,z=4."
        )
    kind = guess_positions(raw, *raw.columns[len(names) :][:2])
    names += ["ra", "dec", "z"] if kind == "sky" and options.xy_unit is None else ["x", "y", "z"]
    return with_layout(raw, names)


def _look_like_ids(labels: Sequence[str]) -> bool:
    """Coordinates have many decimals or a sign, and seldom share their whole part."""
    if any(re.fullmatch(r"[-+].*|\d*[.,]\d{3,}|.*:.*", label) for label in labels):
        return False
    if any(re.match(r"[A-Za-z]", label) for label in labels):
        return True
    sizes = Counter(map(system_of, labels))
    return sum(size for size in sizes.values() if size > 1) > 0.7 * len(labels)


def _check_short_rows(roles: Roles) -> None:
    """A row may end where its redshift would begin. Any other gap leaves its columns in doubt."""
    raw = roles.raw
    if (lengths := raw.row_lengths) is None:
        return
    z = roles.find("z")
    wrong = (lengths != lengths.max()) & (lengths != (raw.columns.index(z) if z else 0))
    if raw.is_lenstool:  # which reads eight fields, and leaves the rest of a line
        wrong &= lengths <= FEWEST_COLUMNS
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{raw.where(row)} has {lengths[row]} fields where other rows have {lengths.max()}. "
            "Write nan for a missing value, and start a line that is not data with #."
        )


def _with_redshifts_repeated(roles: Roles, system: NDArray[np.str_]) -> RawTable:
    """A redshift on a system's first row alone goes to every row, so that cuts see it there."""
    raw, column = roles.raw, roles.find("z")
    if column is None or (z := raw.try_numbers(column)) is None:
        return raw
    source = np.arange(len(raw))
    for name in np.unique(system[np.isfinite(z)]):
        rows = np.flatnonzero(system == name)
        if name and np.isnan(z[rows[1:]]).all():
            source[rows] = rows[0]
    repeated = replace(column, cells=column.cells[source])
    return replace(raw, columns=tuple(repeated if c is column else c for c in raw.columns))


def _drop_lone_survivors(system: NDArray[np.str_], reading: Reading) -> None:
    before, after = Counter(system), Counter(system[reading.sieve.keep])
    if lone := [name for name, count in after.items() if count == 1 < before[name] and name]:
        reading.sieve.drop(np.isin(system, lone), "left alone by a cut", fault=False)
        reading.warn(
            f"the cuts leave only one image of system {', '.join(lone)}, which constrains "
            "nothing and is dropped too."
        )


def _record(grouping: Grouping, reading: Reading) -> None:
    reading.systems = grouping.system
    columns = grouping.columns
    origin = columns.get("system") or columns.get("image") or Column("none", grouping.system)
    reading.use("system", origin, "", grouping.convention)
    for role in ("image", "knot"):
        if role in columns:
            reading.use(role, columns[role], "")
    for text in grouping.warnings:
        reading.warn(text)


def _find_bare_error(reading: Reading, positions: Positions) -> Column | None:
    """A column called `error` is the positions' if it follows them, or has an angle's unit."""
    columns = reading.raw.columns
    if "sigma" in reading.roles.given:
        return None
    for index, column in enumerate(columns):
        follows = set(columns[max(index - 2, 0) : index]) == set(positions.columns)
        if _BARE_ERROR.fullmatch(column.stem) and (follows or column.unit in ARCSEC_IN):
            return column
    return None


def _read_sigma(column: Column, reading: Reading) -> Floats:
    sieve, unit = reading.sieve, column.unit or "arcsec"
    if unit not in ARCSEC_IN:
        raise InputError(f"{sieve.raw.name}: '{column.name}' is in '{unit}'. Give arcsec.")
    sigma = sieve.raw.numbers(column)
    sieve.drop_missing("sigma", sigma)
    sieve.drop_sentinels("sigma", sigma)
    sieve.drop(sigma <= 0, "the positional error sigma is not positive")
    if not column.unit and np.all(sigma[sieve.keep] < _FINEST_ERROR):
        reading.warn(
            f"'{column.name}' is read in arcsec, and stays below {_FINEST_ERROR:g}″. If it is in "
            f"degrees, head it '{column.name} (deg)'."
        )
    reading.use("sigma", column, unit, "the error of each coordinate")
    return sigma * ARCSEC_IN[unit]


def _read_extra(role: str, column: Column, reading: Reading) -> Floats:
    values = reading.raw.numbers(column)
    if role not in ("delay", "delay_error"):
        reading.use(role, column)
        return np.where(is_sentinel(values) & (values < 0), np.nan, values)
    # As the unit of an angle, 'd' and 'h' have become 'deg' and 'hour'.
    unit = {"deg": "d", "hour": "h"}.get(column.unit, column.unit).lower().strip("()[]")
    if unit not in _DAYS_IN:
        raise InputError(f"{reading.raw.name}: '{column.name}' is in '{unit}'. Give days.")
    reading.use(role, column, unit or "days")
    return values * _DAYS_IN[unit]


def _check_systems(
    raw: RawTable, rows: Integers, system: NDArray[np.str_], image: NDArray[np.str_]
) -> None:
    sizes, uses = Counter(system), Counter(image)
    for row, name, label in zip(rows, system, image, strict=True):
        if sizes[name] == 1:
            raise InputError(
                f"{raw.where(row)}: system '{name}' has only one image ('{label}'), which "
                "constrains nothing. Add its counter-images, or remove the row. If another "
                "column names the systems, pass --columns system=NAME."
            )
        if uses[label] > 1:
            raise InputError(
                f"{raw.where(row)}: the id '{label}' is used {uses[label]} times. Give each image "
                "its own; 1.10 stored as a number is 1.1."
            )


def _check_distinct_places(
    raw: RawTable, rows: Integers, system: NDArray[np.str_], x: Floats, y: Floats
) -> None:
    seen: dict[tuple[str, float, float], int] = {}
    for row, key in zip(rows, zip(system, x, y, strict=True), strict=True):
        if seen.setdefault(key, row) != row:
            raise InputError(
                f"{raw.where(row)} repeats the position of row {seen[key] + 1} in system "
                f"'{key[0]}'. Correct it, or remove the row."
            )


def _note_huddles(system: NDArray[np.str_], places: NDArray[Any], reading: Reading) -> None:
    """With ids in the order source, image, knot, each 'system' is the knots of one image."""
    names = np.unique(system)
    spans = np.array([np.abs((p := places[system == name]) - p.mean()).max() for name in names])
    huddled = spans < min(1.5, 0.1 * np.abs(places - places.mean()).max())
    if huddled.sum() >= max(2, len(names) / 4):
        reading.warn(
            f"the images of {huddled.sum()} of {len(names)} systems, such as "
            f"'{names[huddled][0]}', lie within {2 * spans[huddled].max():.1f}″ of each other. If "
            "they are knots of one image, give each knot a system of its own in a column 'system'."
        )


def _system_redshifts(reading: Reading, rows: Integers, system: NDArray[np.str_]) -> Floats:
    raw, column = reading.raw, reading.roles.find("z")
    if column is None:
        return np.full(len(rows), np.nan)
    reading.use("z", column, convention="one for each system; ≤ 0 or blank is unknown")
    z = known_redshifts(raw.numbers(column)[rows], f"{raw.name}: column '{column.name}'")
    for name in np.unique(system[np.isfinite(z)]):
        known = np.flatnonzero((system == name) & np.isfinite(z))
        low, high = known[z[known].argmin()], known[z[known].argmax()]
        if z[high] - z[low] > _SAME_REDSHIFT:
            raise InputError(
                f"{raw.where(rows[high])}: system '{name}' has z = {z[high]:g} here and "
                f"z = {z[low]:g} in row {rows[low] + 1}. Give one redshift for each system."
            )
        z[system == name] = np.median(z[known])
    return z
