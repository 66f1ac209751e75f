"""A distribution of source redshifts: a table of n(z), or a sample."""

import re
from typing import Any, NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.inputs.catalogs.cleaning import known_redshifts
from lensframe.inputs.catalogs.reading import Reading
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.lenstool import has_real_header, with_layout
from lensframe.inputs.tables.raw import Column
from lensframe.inputs.tables.reading import read_table
from lensframe.inputs.tables.roles import NOT_A_MEASUREMENT, Roles, is_common_name

_NAMES = {
    "z": ("zmid", "zcen", "zcenter", "zcentre", "zbin", "zgrid"),
    "z_low": ("zlo", "zmin", "zleft", "binstart"),
    "z_high": ("zhi", "zmax", "zright", "zup"),
    "n": ("nz", "n(z)", "nofz", "dndz", "dn/dz", "p", "pz", "p(z)", "pdf", "density", "counts"),
}
_ERROR_NAME = re.compile(rf"{NOT_A_MEASUREMENT.pattern}|^[ed]_|^dn$|^dz$|^seq$|^recno$")


class Distribution(NamedTuple):
    """Redshifts and their probabilities, with what `Catalog` also says about its table."""

    z: Floats
    weights: Floats
    name: str
    columns: dict[str, dict[str, str]]
    warnings: tuple[str, ...]


def read_distribution(source: Any) -> Distribution:
    """From a path, a table, or `CatalogOptions` that name one. The weights sum to 1.

    A table of n(z) has the roles z (or the edges z_low and z_high) and n, a density. A sample has
    z alone, and perhaps a weight.
    """
    options = CatalogOptions.parse(source)
    raw = read_table(options.file, options)
    if "z" not in options.columns and not has_real_header(raw, options.columns):
        first = raw.try_numbers(raw.columns[0])
        if len(raw.columns) == 1 or (first is not None and _is_grid(first) and first.max() <= 20):
            raw = with_layout(raw, ["z"])
    reading = Reading(Roles(raw, options.columns, _NAMES), options)
    reading.sieve.cut(options, reading.roles)
    rows = reading.sieve.survivors()
    z, widths = _read_redshifts(reading)
    z, widths = z[rows], None if widths is None else widths[rows]
    if column := _find_density(reading, z, binned=widths is not None):
        order = np.argsort(z)
        z, density = z[order], raw.numbers(column)[rows][order]
        if np.any(np.diff(z) == 0):
            raise InputError(
                f"{raw.name}: n(z) lists a redshift twice. Keep one distribution with --where, or "
                "read the table as a sample with --columns n=none."
            )
        steps = np.gradient(z) if len(z) > 1 else 1
        are_counts = column.stem.lower().startswith("count")
        weights = density * (1 if are_counts else steps if widths is None else widths[order])
        meaning = "a count in each bin" if are_counts else "a density per unit redshift"
        reading.use("n", column, convention=meaning)
    else:
        z = known_redshifts(z, f"{raw.name}: column '{reading.used['z'].name}'")
        weights = np.ones(len(z))
        if column := reading.roles.find("weight"):
            weights = raw.numbers(column)[rows]
            reading.use("weight", column, convention="relative")
        reading.columns["z"]["convention"] = "a sample; ≤ 0 or blank is left out"
        z, weights = z[z > 0], weights[z > 0]
    if not (np.isfinite(z + weights).all() and np.all(weights >= 0) and weights.sum() > 0):
        raise InputError(f"{raw.name}: n(z) must be finite, not negative, and not all zero.")
    warnings = tuple(reading.warnings)
    return Distribution(z, weights / weights.sum(), raw.name, reading.columns, warnings)


def _read_redshifts(reading: Reading) -> tuple[Floats, Floats | None]:
    """The redshifts, and the widths of their bins where the table gives edges instead."""
    raw, roles = reading.raw, reading.roles
    if column := roles.find("z"):
        reading.use("z", column)
        return raw.numbers(column), None
    low, high = roles.find("z_low"), roles.find("z_high")
    if not low or not (high or _is_grid(raw.numbers(low))):
        raise roles.missing("z", "n", what="the redshifts of n(z)")
    reading.use("z_low", low)
    starts = raw.numbers(low)
    if high:
        reading.use("z_high", high)
    widths = raw.numbers(high) - starts if high else np.abs(np.gradient(starts))
    return starts + widths / 2, widths


def _find_density(reading: Reading, z: Floats, binned: bool) -> Column | None:
    """The column of n(z); None for a sample. Beside a regular grid, any column may be n(z)."""
    raw, roles = reading.raw, reading.roles
    if "n" in roles.given and not binned:
        return roles.find("n")
    tabulated = binned or _is_grid(z)
    column = roles.find("n")
    if column and (tabulated or re.match(r"(?i)d?n", column.stem)):
        return column
    taken = [*reading.used.values(), *map(roles.find, ("z_low", "z_high"))]
    others = [
        column
        for column in raw.columns
        if column not in taken and not _ERROR_NAME.search(column.stem)
        if (values := raw.try_numbers(column)) is not None and not np.all(np.diff(values) == 1)
    ]
    if not binned and (not others or any(is_common_name(column.stem) for column in others)):
        return None  # positions, ids and weights belong to galaxies
    if tabulated and len(others) == 1:
        return others[0]
    if not (tabulated or _is_sorted(z) or len(raw.columns) == 2):
        return None
    raise InputError(
        f"{raw.name} looks like a table of n(z). Name the columns of a tabulated distribution z "
        f"and n, or choose among {', '.join(c.name for c in others[:20])} with --columns n=NAME; "
        "n=none says that the redshifts are a sample."
    )


def _is_sorted(z: Floats) -> bool:
    steps = np.diff(z)
    return len(z) > 3 and bool(np.all(steps > 0) or np.all(steps < 0))


def _is_grid(z: Floats) -> bool:
    """Whether the steps are even or change smoothly, as on a logarithmic grid."""
    if not _is_sorted(z):
        return False
    steps = np.diff(z)
    return bool(np.mean(np.abs(np.diff(steps) / steps[1:]) < 0.2) > 0.8)
