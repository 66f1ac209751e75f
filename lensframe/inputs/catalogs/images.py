"""Multiple images: which belong to one source, and where they are."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lensframe.arrays import Floats, Integers
from lensframe.data.catalog import Catalog
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.catalogs.cleaning import Sieve, known_redshifts
from lensframe.inputs.catalogs.positions import Positions
from lensframe.inputs.catalogs.reading import Reading
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.lenstool import FEWEST_COLUMNS, as_lenstool, guess_positions
from lensframe.inputs.tables.raw import Column, RawTable
from lensframe.inputs.tables.reading import read_table
from lensframe.inputs.tables.roles import Roles
from lensframe.inputs.units import ARCSEC_IN

_ID_FORMS = (r"(.*\d)[._-]?[A-Za-z]", r"(.+)[._-]\w+", r"([A-Za-z]+)\d+")
_SAME_REDSHIFT = 0.005
"""Spectra of the images of one source differ in the last digit."""
_MOST_IN_A_BLOCK = 7


def read_images(
    source: Any,
    options: CatalogOptions,
    frame: Frame | None = None,
    center: tuple[float, float] | None = None,
    optional: Sequence[str] = (),
) -> Catalog:
    """Images with the roles system, image, z and perhaps sigma, grouped by system in file order."""
    raw = read_table(source, options)
    if not raw.has_header and not {"x", "ra"} & set(options.columns):
        raw = _name_columns(raw, options)
    reading = Reading(Roles(raw, options.columns), options, strict=True)
    roles, sieve = reading.roles, reading.sieve
    positions = Positions.read(reading)
    sieve.cut(options, roles)
    positions.screen(sieve)
    system, image = _identify(roles, sieve)
    values: dict[str, NDArray[Any]] = {"system": system, "image": image}
    if (column := roles.find("sigma")) is not None:
        values["sigma"] = _read_sigma(column, sieve)
    for role in optional:
        if (column := roles.find(role)) is not None:
            values[role] = raw.numbers(column)

    rows = sieve.survivors()
    _, first_seen, members = np.unique(system[rows], return_index=True, return_inverse=True)
    rows = rows[np.argsort(first_seen[members], kind="stable")]
    values = {role: column[rows] for role, column in values.items()}
    _check_systems(raw, rows, values["system"], values["image"])
    values["z"] = _system_redshifts(roles, rows, values["system"])
    x, y, _, frame = positions.place(rows, frame, center)
    _check_distinct_places(raw, rows, values["system"], x, y)
    return reading.catalog(x, y, frame, rows, values, positions.xy_unit)


def system_of(image_id: str) -> str:
    """The id less its last part: 1.2 → 1, 1a → 1, 12.3.1 → 12.3, 2.1b → 2.1, A3 → A."""
    matches = (re.fullmatch(form, image_id) for form in _ID_FORMS)
    return next((match[1] for match in matches if match), image_id)


def _name_columns(raw: RawTable, options: CatalogOptions) -> RawTable:
    """Without a header: Lenstool's layout, `id x y [z]` or `x y [z]`."""
    width = len(raw.columns)
    if width >= FEWEST_COLUMNS:
        return as_lenstool(raw, None)
    names = ["id"] if width > 2 and _look_like_ids(raw.labels(raw.columns[0]).tolist()) else []
    if width - len(names) not in (2, 3):
        raise InputError(
            f"{raw.name} has {width} columns and no header. Use Lenstool's layout, 'id x y z' or "
            "'x y z', or count from 1 with --columns system=1,ra=2,dec=3,z=4."
        )
    kind = guess_positions(raw, *raw.columns[len(names) :][:2])
    names += ["ra", "dec", "z"] if kind == "sky" and options.xy_unit is None else ["x", "y", "z"]
    columns = tuple(Column(n, c.cells) for n, c in zip(names, raw.columns, strict=False))
    return replace(raw, columns=columns, has_header=True)


def _look_like_ids(labels: Sequence[str]) -> bool:
    """Coordinates have many decimals or a sign, and seldom share their whole part."""
    if any(re.fullmatch(r"[-+].*|\d*[.,]\d{3,}|.*:.*", label) for label in labels):
        return False
    sizes = Counter(map(system_of, labels))
    return sum(size for size in sizes.values() if size > 1) > 0.7 * len(labels)


def _identify(roles: Roles, sieve: Sieve) -> tuple[NDArray[np.str_], NDArray[np.str_]]:
    """The system and the id of each row."""
    raw = roles.raw
    system_column, image_column = roles.find("system"), roles.find("image")
    ids = raw.labels(image_column) if image_column else None
    if system_column:
        system = raw.labels(system_column)
    elif image_column and ids is not None:
        system = np.array([system_of(label) for label in ids.tolist()])
        # A bare id that repeats names the system; a bare image number does not.
        if (system == ids).all() and image_column.name.lower().startswith("im"):
            raise roles.missing("system")
    elif raw.blocks is not None and (np.ptp(raw.blocks) or len(raw) <= _MOST_IN_A_BLOCK):
        system = (np.unique(raw.blocks, return_inverse=True)[1] + 1).astype(str)
    else:
        raise InputError(
            f"{raw.name} does not say which images belong together. Add a column 'system' or ids "
            "such as 1.1 and 1.2, or separate the systems by blank lines."
        )
    sieve.drop(system == "", "the image has no system or id")

    if ids is not None and len(set(ids)) < len(ids) and system_column:
        ids = np.where(ids == "", "", np.strings.add(np.strings.add(system, "."), ids))
    seen: Counter[str] = Counter()
    image = []
    for name, label in zip(system, system if ids is None else ids, strict=True):
        seen[name] += 1
        image.append(f"{name}.{seen[name]}" if label in ("", name) else label)
    return system, np.array(image)


def _read_sigma(column: Column, sieve: Sieve) -> Floats:
    if (column.unit or "arcsec") not in ARCSEC_IN:
        raise InputError(f"{sieve.raw.name}: '{column.name}' is in '{column.unit}'. Give arcsec.")
    sigma = sieve.raw.numbers(column)
    sieve.drop_missing("sigma", sigma)
    sieve.drop_sentinels("sigma", sigma)
    sieve.drop(sigma <= 0, "the positional error sigma is not positive")
    return sigma * ARCSEC_IN[column.unit or "arcsec"]


def _check_systems(
    raw: RawTable, rows: Integers, system: NDArray[np.str_], image: NDArray[np.str_]
) -> None:
    sizes, uses = Counter(system), Counter(image)
    for row, name, label in zip(rows, system, image, strict=True):
        if sizes[name] == 1:
            raise InputError(
                f"{raw.where(row)}: system '{name}' has only one image ('{label}'), which "
                "constrains nothing. Add its counter-images, or remove the row."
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


def _system_redshifts(roles: Roles, rows: Integers, system: NDArray[np.str_]) -> Floats:
    raw, column = roles.raw, roles.find("z")
    if column is None:
        return np.full(len(rows), np.nan)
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
