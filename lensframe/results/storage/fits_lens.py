"""A lens and its samples as FITS extensions: all that `Result.load` needs to evaluate it."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lensframe.lens.clump_sum import ClumpSum
from lensframe.lens.maps import FIELDS, Maps
from lensframe.lens.masses import Mass
from lensframe.lens.profiles import Clumps
from lensframe.lens.tabulated import Squares, Tabulated
from lensframe.results.record import Record

Arrays: TypeAlias = dict[str, NDArray[Any] | None]
Reader: TypeAlias = Callable[[str], Any]
"""From an extension's name to its array, or to None if the file has none."""

OPTIONAL_ARRAYS = {
    "samples": "SAMPLES",
    "psi_samples": "PSI_SAMPLES",
    "significance": "GRID_SNR",
    "b_mode": "GRID_BMODE",
}


def lens_arrays(record: Record) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """The arrays by the names of their extensions, and what the table of contents says of them."""
    maps, unconstrained = record.maps, record.maps.unconstrained
    arrays: Arrays = {
        "GRID_X": maps.xs,
        "GRID_Y": maps.ys,
        "GRID_FIELDS": _stacked(maps),
        "GRID_PIECE": maps.piece,
        "GRID_OBSERVED": maps.observed.astype(np.uint8),
        "GRID_UNCONSTRAINED": None if unconstrained is None else unconstrained.astype(np.uint8),
        "GRID_ALONE": None if maps.grid is None else _stacked(maps.grid),
        **{name: getattr(record, field) for field, name in OPTIONAL_ARRAYS.items()},
    }
    entries = []
    for number, mass in enumerate(maps.components, 1):
        own, entry = _component_arrays(mass)
        arrays |= {f"COMPONENT{number}_{name}": array for name, array in own.items()}
        entries.append(entry | {"galaxies": mass.galaxies})
    contents = {
        "arrays": [field for field in OPTIONAL_ARRAYS if getattr(record, field) is not None],
        "components": entries,
    }
    return {name: array for name, array in arrays.items() if array is not None}, contents


def read_lens(read: Reader, contents: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `lens_arrays`, as fields of a `Record`."""
    shared = {
        name: _required(read, f"GRID_{extension}")
        for name, extension in (
            ("xs", "X"),
            ("ys", "Y"),
            ("piece", "PIECE"),
            ("observed", "OBSERVED"),
        )
    }

    def maps(name: str, **more: Any) -> Maps:
        return Maps(**shared, **dict(zip(FIELDS, _required(read, name), strict=True)), **more)

    components = tuple(
        _component(read, f"COMPONENT{number}_", entry)
        for number, entry in enumerate(contents.get("components", ()), 1)
    )
    whole = maps(
        "GRID_FIELDS",
        unconstrained=read("GRID_UNCONSTRAINED"),
        grid=maps("GRID_ALONE") if components else None,
        components=components,
    )
    return {"maps": whole} | {f: _required(read, OPTIONAL_ARRAYS[f]) for f in contents["arrays"]}


def _required(read: Reader, name: str) -> Any:
    if (array := read(name)) is None:
        raise KeyError(f"extension {name} is missing")
    return array


def _stacked(maps: Maps) -> NDArray[Any]:
    return np.stack([getattr(maps, name) for name in FIELDS])


def _component_arrays(mass: Mass) -> tuple[Arrays, dict[str, Any]]:
    if isinstance(mass, ClumpSum):
        arrays: Arrays = {"CLUMPS": mass.clumps.parameters, "OFFSETS": mass.offsets}
        kind = mass.clumps.kind
        entry = {"profile": kind, "columns": Clumps.COLUMNS[kind], "linear": mass.linear}
    elif isinstance(mass, Tabulated):
        arrays = {
            "SQUARES": mass.squares.table,
            "SERIES": mass.series,
            "MODE_SQUARES": None if mass.mode_squares is None else mass.mode_squares.table,
            "MODES": mass.modes,
            "AMPLITUDES": mass.amplitudes,
            "SHIFTS": mass.shifts,
        }
        entry = {"profile": "table"}
    else:
        raise TypeError(f"A {type(mass).__name__} has no place in the file format.")
    return arrays, entry | {"arrays": [name for name, a in arrays.items() if a is not None]}


def _component(read: Reader, prefix: str, entry: Mapping[str, Any]) -> Mass:
    own = {name: _required(read, prefix + name) for name in entry["arrays"]}
    if entry["profile"] != "table":
        clumps = Clumps(entry["profile"], own["CLUMPS"])
        return ClumpSum(clumps, own.get("OFFSETS"), entry["linear"], entry["galaxies"])
    return Tabulated(
        Squares(own["SQUARES"]),
        own["SERIES"],
        Squares(own["MODE_SQUARES"]) if "MODES" in own else None,
        own.get("MODES"),
        own.get("AMPLITUDES"),
        own.get("SHIFTS"),
        entry["galaxies"],
    )
