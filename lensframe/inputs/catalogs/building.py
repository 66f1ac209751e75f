"""From a table to a clean catalogue: roles, cuts, conventions and the tangent plane."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from lensframe.arrays import Integers
from lensframe.data.catalog import Catalog
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.catalogs.cleaning import known_redshifts
from lensframe.inputs.catalogs.duplicates import note_duplicates
from lensframe.inputs.catalogs.ellipticities import read_ellipticities
from lensframe.inputs.catalogs.orientation import find_axes
from lensframe.inputs.catalogs.positions import Positions
from lensframe.inputs.catalogs.quantities import FLEXIONS, VECTOR_ROLES, read_quantity, read_vectors
from lensframe.inputs.catalogs.reading import Reading
from lensframe.inputs.catalogs.rivals import note_rivals
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.raw import RawTable
from lensframe.inputs.tables.roles import KNOWN_ROLES, Roles

__all__ = ["KNOWN_ROLES", "Catalog", "build_catalog"]

_NOT_PLAIN_COLUMNS = ("x", "y", "ra", "dec", "e1", "e2")
_SPINS = {("e1", "e2"): 2, **FLEXIONS}


def build_catalog(
    raw: RawTable,
    options: CatalogOptions,
    required: Sequence[str],
    optional: Sequence[str] = (),
    frame: Frame | None = None,
    center: tuple[float, float] | None = None,
) -> Catalog:
    """Read these roles, drop the rows that are unusable for them, and settle all conventions.

    Positions go onto `frame`. Without one, the plane touches the sky at `center`, else at a
    Lenstool file's reference point, else amid the usable rows.
    """
    reading = Reading(Roles(raw, options.columns), options)
    roles, sieve = reading.roles, reading.sieve
    asked = list(dict.fromkeys([*required, *optional]))
    positions = Positions.read(reading)
    shape = roles.shape() if {"e1", "e2"} & set(asked) else {}
    if not shape and {"e1", "e2"} & set(required):
        raise roles.missing("e1", "e2")
    roles.check_distinct(shape)

    sieve.cut(options, roles)
    values = _read_roles(asked, required, reading)
    positions.screen(sieve)
    kind: Literal["epsilon", "chi"] = "chi" if options.ellipticity == "chi" else "epsilon"
    if shape:
        e, kind, response = read_ellipticities(
            shape, reading, values.get("weight"), positions.second
        )
        values |= {"e1": e.real, "e2": e.imag}
        if "sigma" in values:
            values["sigma"] = values["sigma"] / response

    # Sorted before the projection too, where sums and rounding would feel the file's order.
    rows = sieve.survivors()
    keys = [positions.second, positions.first, *(values[role] for role in sorted(values))]
    rows = rows[_sort_order(key[rows] for key in keys)]
    values = {role: column[rows] for role, column in values.items()}
    placed = positions.place(rows, frame, center)
    x, y, frame = placed.x, placed.y, placed.frame
    axes = find_axes(reading, placed, rows)
    for (one, other), spin in _SPINS.items():
        if one in values and other in values:
            turned = axes.onto_plane(values[one] + 1j * values[other], spin)
            values |= {one: turned.real, other: turned.imag}
    if "z" in values:
        place = f"{raw.name}: column '{reading.used['z'].name}'"
        values["z"] = known_redshifts(values["z"], place)
    if {"ra", "dec"} & set(asked) and frame.center is not None:
        values["ra"], values["dec"] = frame.to_sky(x, y)
    elif {"ra", "dec"} & set(required):
        raise InputError(f"{raw.name} has no sky positions. Tie it to the sky with --center.")

    order = _sort_order([y, x, *(values[role] for role in sorted(values))])
    note_duplicates(x[order], y[order], rows, reading)
    note_rivals(reading, asked, np.sort(rows))
    return reading.catalog(x, y, frame, rows, values, positions.xy_unit, kind)._take(order)


def _read_roles(
    asked: Sequence[str], required: Sequence[str], reading: Reading
) -> dict[str, NDArray[Any]]:
    roles, values = reading.roles, {}
    plain = [role for role in asked if role not in _NOT_PLAIN_COLUMNS]
    # Weights come first, so that a row of weight 0 has no say in any later decision.
    for role in sorted(plain, key=lambda role: (role != "weight", role)):
        if role in VECTOR_ROLES and (vector := roles.vector(role)):
            values[role] = read_vectors(role, *vector, reading)
        elif role not in VECTOR_ROLES and (column := roles.find(role)):
            values[role] = read_quantity(role, column, reading)
        elif role in required:
            raise roles.missing(role)
    for pair in FLEXIONS:
        if set(pair) <= set(asked) and len(lacking := set(pair) - set(values)) == 1:
            raise roles.missing(*lacking)
    return values


def _sort_order(keys: Iterable[NDArray[Any]]) -> Integers:
    """Lexicographic order, first key first. Only tied rows pay for the later keys."""
    first, *others = keys
    order = np.argsort(first)
    same = np.diff(first[order]) == 0
    tied = np.r_[same, False] | np.r_[False, same]
    rows = np.sort(order[tied])
    parts = [part for key in (first, *others) for part in np.atleast_2d(key[rows].T)]
    order[tied] = rows[np.lexsort(parts[::-1])]
    return order
