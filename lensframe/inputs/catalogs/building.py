"""From a table to a clean catalogue: roles, cuts, conventions and the tangent plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lensframe.arrays import Floats, Integers
from lensframe.data.catalog import Catalog
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.catalogs.cleaning import Sieve, known_redshifts
from lensframe.inputs.catalogs.ellipticities import read_ellipticities
from lensframe.inputs.catalogs.positions import Positions
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.raw import Column, RawTable
from lensframe.inputs.tables.roles import KNOWN_ROLES, Roles

__all__ = ["KNOWN_ROLES", "Catalog", "build_catalog"]

_NOT_PLAIN_COLUMNS = ("x", "y", "ra", "dec", "e1", "e2")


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
    roles, sieve = Roles(raw, options.columns), Sieve(raw)
    asked = list(dict.fromkeys([*required, *optional]))
    positions = Positions.read(roles, options)
    shape = roles.shape() if {"e1", "e2"} & set(asked) else {}
    if not shape and {"e1", "e2"} & set(required):
        raise roles.missing("e1", "e2")
    roles.check_distinct(shape)
    columns = {
        role: column
        for role in asked
        if role not in _NOT_PLAIN_COLUMNS
        and (column := roles.require(role) if role in required else roles.find(role))
    }

    sieve.cut(options.ranges, roles)
    # Weights come first, so that a row of weight 0 has no say in any later decision.
    in_turn = sorted(columns, key=lambda role: (role != "weight", role))
    values = {role: _read_role(role, columns[role], sieve) for role in in_turn}
    positions.screen(sieve)
    notes, kind = list(raw.warnings), options.ellipticity
    if shape:
        e, kind, response, shape_notes = read_ellipticities(
            shape, options, sieve, values.get("weight")
        )
        values |= {"e1": e.real, "e2": e.imag}
        notes += shape_notes
        if "sigma" in values:
            values["sigma"] = values["sigma"] / response

    # Sorted before the projection too, where sums and rounding would feel the file's order.
    rows = sieve.survivors()
    keys = [positions.second, positions.first, *(values[role] for role in sorted(values))]
    rows = rows[_sort_order([key[rows] for key in keys])]
    values = {role: column[rows] for role, column in values.items()}
    x, y, turn, frame, position_notes = positions.place(rows, frame, center)
    if shape and turn is not None:
        e = (values["e1"] + 1j * values["e2"]) * np.exp(2j * turn)
        values |= {"e1": e.real, "e2": e.imag}
    if "z" in values:
        values["z"] = known_redshifts(values["z"], f"{raw.name}: column '{columns['z'].name}'")
    if {"ra", "dec"} & set(asked) and frame.center is not None:
        values["ra"], values["dec"] = frame.to_sky(x, y)
    elif {"ra", "dec"} & set(required):
        raise InputError(f"{raw.name} has no sky positions. Tie it to the sky with --center.")

    order = _sort_order([y, x, *(values[role] for role in sorted(values))])
    notes += position_notes + sieve.warnings() + _note_repeats(x[order], y[order], raw.name)
    return Catalog(
        x,
        y,
        frame,
        raw.name,
        rows + 1,
        values,
        kind,
        sieve.dropped,
        tuple(notes),
        positions.xy_unit,
    )._take(order)


def _read_role(role: str, column: Column, sieve: Sieve) -> NDArray[Any]:
    if role in ("system", "image"):
        labels = sieve.raw.labels(column)
        sieve.drop(labels == "", f"missing value in {role}")
        return labels
    values = sieve.raw.numbers(column)
    if role == "z":
        return values
    sieve.drop_missing(role, values)
    if role in ("weight", "size", "sigma"):
        sieve.drop_sentinels(role, np.minimum(values, 0), always=True)
        if role == "sigma":
            sieve.drop(values < 0, "sigma < 0")
        else:
            sieve.drop(values <= 0, f"{role} ≤ 0")
    sieve.drop_sentinels(role, values)
    return values


def _sort_order(keys: Sequence[NDArray[Any]]) -> Integers:
    """Lexicographic order, first key first. Only tied rows pay for the later keys."""
    order = np.argsort(keys[0])
    same = np.diff(keys[0][order]) == 0
    tied = np.r_[same, False] | np.r_[False, same]
    rows = np.sort(order[tied])
    order[tied] = rows[np.lexsort([key[rows] for key in reversed(keys)])]
    return order


def _note_repeats(x: Floats, y: Floats, name: str) -> list[str]:
    """Galaxies listed twice count twice, and leak between the folds of cross-validation."""
    repeats = int(((np.diff(x) == 0) & (np.diff(y) == 0)).sum())
    if repeats <= 0.05 * len(x):
        return []
    return [
        f"{name}: {repeats} of {len(x)} rows repeat the position of another, and all are used. "
        "Check for duplicates, and for positions saved with too few digits."
    ]
