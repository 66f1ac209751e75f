"""Lists of cluster galaxies: where they are, how bright, and of what shape."""

import re
from typing import Any

import numpy as np

from lensframe.arrays import Complexes, Floats, Integers
from lensframe.data.catalog import Catalog
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.catalogs.cleaning import is_sentinel
from lensframe.inputs.catalogs.orientation import find_axes, read_angles
from lensframe.inputs.catalogs.positions import Positions
from lensframe.inputs.catalogs.reading import Reading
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
from lensframe.inputs.tables.roles import NOT_A_MEASUREMENT, Roles

_NAMES = {
    "a": ("aimage", "aworld", "amaj", "major"),
    "b": ("bimage", "bworld", "bmin", "minor"),
    "theta": ("thetaj2000", "pa", "angle", "posang", "positionangle", "thetaworld", "thetaimage"),
}
_MAGNITUDE_NAME = re.compile(r"(?i).*mag.*|m|m_?\w+|f\d{3}[wm]")
_APPARENT, _ABSOLUTE = (8, 35), (-30, -8)
"""Generous bounds on the magnitudes of galaxies."""
_REDSHIFT_NAME = re.compile(r"(?i)z|redshift|z_?(spec|phot)|(spec|photo?)_?z")
_INTERLOPER = 0.1
"""In Δz / (1 + z): about three times the error of a photometric redshift."""
_SAME_GALAXY = 0.05
"""Arcsec, about one pixel of a space telescope."""


def read_members(
    source: Any,
    options: CatalogOptions,
    frame: Frame | None = None,
    center: tuple[float, float] | None = None,
) -> Catalog:
    """Members with the role `magnitude`, brightest first; a luminosity L gives −2.5 log₁₀ L.

    Where the table has shapes, `axis_ratio` is b/a ≤ 1, and `angle` is the major axis's, in
    radians from +x towards +y on the plane; `e1` and `e2` hold the same shape as ε. A member
    without a usable shape is round.
    """
    raw = with_member_names(read_table(source, options), options)
    reading = Reading(Roles(raw, options.columns, _NAMES), options)
    positions = Positions.read(reading)
    reading.sieve.cut(options, reading.roles)
    positions.screen(reading.sieve)
    magnitude = _read_magnitudes(reading)
    epsilon = _read_shapes(reading)

    rows = reading.sieve.survivors()
    rows = rows[np.lexsort([positions.first[rows], positions.second[rows], magnitude[rows]])]
    placed = positions.place(rows, frame, center)
    values = {"magnitude": magnitude[rows]}
    if epsilon is not None:
        e = find_axes(reading, placed, rows, trust_pa=True).onto_plane(epsilon[rows], 2)
        values |= {"axis_ratio": (1 - abs(e)) / (1 + abs(e)), "angle": np.angle(e) / 2}
        values |= {"e1": e.real, "e2": e.imag}
    _note_repeats(placed.x, placed.y, rows, reading)
    _note_interlopers(rows, reading)
    return reading.catalog(placed.x, placed.y, placed.frame, rows, values, positions.xy_unit)


def with_member_names(raw: RawTable, options: CatalogOptions) -> RawTable:
    """Without a header: Lenstool's layout, `id x y mag` or `x y mag`."""
    if has_real_header(raw, options.columns) or {"x", "ra"} & set(options.columns):
        return raw
    width = len(raw.columns)
    if width >= FEWEST_COLUMNS:
        return as_lenstool(raw, None, options.columns)
    if width not in (3, 4):
        raise Roles(raw, {}).missing("ra", "dec", "magnitude")
    on_sky = guess_positions(raw, *raw.columns[-3:-1]) == "sky" and options.xy_unit is None
    return with_layout(raw, ["id", *(("ra", "dec") if on_sky else ("x", "y")), "mag"][-width:])


def _are_magnitudes(values: Floats | None) -> bool:
    if values is None or not len(known := values[np.isfinite(values) & ~is_sentinel(values)]):
        return False
    return any(
        np.mean((low < known) & (known < high)) > 0.8 for low, high in (_APPARENT, _ABSOLUTE)
    )


def _read_magnitudes(reading: Reading) -> Floats:
    raw, sieve = reading.raw, reading.sieve
    role, column = _find_brightness(reading)
    values = raw.numbers(column)
    sieve.drop_missing(role, values)
    sieve.drop_sentinels(role, values, always=role == "magnitude")
    if role == "luminosity":
        sieve.drop(values <= 0, "luminosity ≤ 0")
        reading.use("magnitude", column, convention="a luminosity L, read as −2.5 log₁₀ L")
        return -2.5 * np.log10(np.where(sieve.keep, values, 1))
    if _are_magnitudes(values[sieve.keep]):
        # Among magnitudes near 20, a 0 that stands for "unknown" would outweigh the cluster.
        low, high = _APPARENT if np.median(values[sieve.keep]) > 0 else _ABSOLUTE
        sieve.drop((values <= low) | (values >= high), "impossible magnitude")
    elif not reading.roles.is_given("magnitude") and sieve.keep.any():
        raise InputError(
            f"{raw.name}: '{column.heading or column.name}' has a median of "
            f"{np.median(values[sieve.keep]):.3g}, which is no galaxy's magnitude. Name the right "
            "column with --columns magnitude=NAME, or luminosity=NAME."
        )
    reading.use("magnitude", column, "mag")
    return values


def _find_brightness(reading: Reading) -> tuple[str, Column]:
    """The role, magnitude or luminosity, and its column."""
    raw, roles = reading.raw, reading.roles
    for role in ("magnitude", "luminosity"):
        if roles.is_given(role):
            return role, roles.require(role)
    if roles.is_given("mag"):
        return "magnitude", roles.require("mag")
    if raw.is_lenstool and len(raw.columns) >= 7 and raw.columns[6].heading == "column 7":
        return _brightness_by_place(reading)
    magnitude, luminosity = roles.find("magnitude"), roles.find("luminosity")
    if magnitude and (not luminosity or _are_magnitudes(raw.try_numbers(magnitude))):
        return "magnitude", magnitude
    like = [
        column
        for column in raw.columns
        if _MAGNITUDE_NAME.fullmatch(column.stem) and not NOT_A_MEASUREMENT.search(column.name)
        if _are_magnitudes(raw.try_numbers(column))
    ]
    if luminosity and len(like) != 1:
        return "luminosity", luminosity
    if not like:
        raise roles.missing("magnitude", what="a magnitude or a luminosity")
    return "magnitude", raw.only(like, "the magnitude", "Choose with --columns magnitude=NAME.")


def _brightness_by_place(reading: Reading) -> tuple[str, Column]:
    """Lenstool has `mag lum` in columns 7 and 8, but lists in its images' layout have `z mag`."""
    raw, (seventh, *rest) = reading.raw, reading.raw.columns[6:]
    values = raw.numbers(seventh)
    if _are_magnitudes(values) or not rest:
        return "magnitude", seventh
    eighth = raw.numbers(rest[0])
    if _are_magnitudes(eighth):
        reading.warn(
            f"column 7, where Lenstool has the magnitude, holds values near "
            f"{np.nanmedian(values):.3g}, like a redshift. The magnitudes are taken from column 8."
        )
        return "magnitude", rest[0]
    if not np.any(values) and np.all(eighth > 0):
        reading.warn("column 7 holds no magnitudes, so the luminosities in column 8 are used.")
        return "luminosity", rest[0]
    return "magnitude", seventh


def _read_shapes(reading: Reading) -> Complexes | None:
    """ε on the file's axes: from a, b and theta, an axis ratio and theta, or e1 and e2."""
    raw, roles = reading.raw, reading.roles
    found = {role: roles.find(role) for role in ("theta", "axis_ratio", "a", "b")}
    theta, ratio, a, b = found.values()
    with np.errstate(all="ignore"):
        if theta and (ratio or (a and b)):
            parts = {"axis_ratio": ratio} if ratio else {"a": a, "b": b}
            sizes = [raw.numbers(column) for column in parts.values() if column]
            q = sizes[0] if ratio else sizes[1] / sizes[0]
            usable = np.all([(size > 0) & ~is_sentinel(size) for size in sizes], axis=0)
            e = np.where(usable, (1 - q) / (1 + q) * np.exp(2j * read_angles(theta, reading)), 0)
        elif (first := roles.find("e1")) and (second := roles.find("e2")):
            parts = {"e1": first, "e2": second}
            e = raw.numbers(first) + 1j * raw.numbers(second)
            if reading.options.ellipticity in ("chi", "distortion"):
                e = e / (1 + np.sqrt(1 - abs(e) ** 2))
        else:
            if ratio or (a and b):
                reading.warn(
                    "the axes have no angle, so the members are taken to be round. Name it with "
                    "--columns theta=NAME."
                )
            return None
    for role, column in parts.items():
        if column:
            reading.use(role, column)
    return np.where(abs(e) < 1, e, 0)


def _note_interlopers(rows: Integers, reading: Reading) -> None:
    """No redshift is used, but a column of them can show that a galaxy is no member."""
    raw = reading.raw
    for column in () if raw.is_lenstool else raw.columns:
        if not _REDSHIFT_NAME.fullmatch(column.name) or (z := raw.try_numbers(column)) is None:
            continue
        known = rows[(z[rows] > 0) & ~is_sentinel(z[rows])]
        if not len(known) or (usual := np.median(z[known])) >= _APPARENT[0]:  # the z band
            continue
        if len(odd := known[abs(z[known] - usual) > _INTERLOPER * (1 + usual)]):
            reading.warn(
                f"'{column.name}' is far from its median of {usual:.2f} in {len(odd)} rows, the "
                f"brightest being row {odd[0] + 1}. They count as members: leave them out with "
                "--where."
            )
        return


def _note_repeats(x: Floats, y: Floats, rows: Integers, reading: Reading) -> None:
    from scipy.spatial import KDTree

    if pairs := KDTree(np.c_[x, y]).query_pairs(_SAME_GALAXY):
        first, second = min(sorted(rows[list(pair)] + 1) for pair in pairs)
        reading.warn(
            f"rows {first} and {second} lie at one position ({len(pairs)} pairs do), so that "
            "galaxy's mass counts twice. Remove one of them."
        )
