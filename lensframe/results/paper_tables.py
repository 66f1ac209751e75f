"""The tables that a paper prints, apart from their form as HTML, ECSV or LaTeX."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from lensframe.results import findings
from lensframe.results.findings import Entry
from lensframe.results.notation import power_of_ten
from lensframe.results.record import Record, Table

NAMES = ("peaks", "halos", "masses", "parameters", "profile", "images")
_MASS_POWER, _ABREAST = 14, 5
_BRACKETS = "Brackets hold a 68% interval that leaves out the best fit."
_UNITS = {"M☉": "solMass", "″": "arcsec", "°": "deg", "km/s/Mpc": "km / (s Mpc)"}


class Column(NamedTuple):
    """Rows hold it under `key`, and may hold `key_error` and `key_interval` too."""

    key: str
    label: str
    unit: str = ""
    decimals: int | None = None
    """For a number without an error. By default it gets three digits."""

    @property
    def power(self) -> int:
        """Printed numbers are in units of ten to this power."""
        return _MASS_POWER if self.unit == "M☉" else 0

    @property
    def printed_unit(self) -> str:
        """With that power of ten."""
        return f"{power_of_ten(self.power)} {self.unit}" if self.power else self.unit

    def is_fixed(self, row: Entry) -> bool:
        """Whether this row's number is printed with `decimals`, and not rounded to its error."""
        has_error = row.get(f"{self.key}_error") and self.key not in ("ra", "dec")
        return self.decimals is not None and not has_error

    @property
    def astropy_unit(self) -> str:
        """As astropy spells it."""
        return _UNITS.get(self.unit, self.unit)


class PaperTable(NamedTuple):
    """Only columns that some row fills."""

    caption: str
    columns: list[Column]
    rows: list[Entry]
    turned: bool = False
    """Whether each row is printed as a column, since it has too many numbers for a page's width."""

    @property
    def printed_columns(self) -> list[Column]:
        """Without a flag that no row has."""
        return [c for c in self.columns if any(row.get(c.key) is not False for row in self.rows)]

    def laid_out(self, lines: list[list[Any]]) -> list[list[list[Any]]]:
        """Blocks to print, from a line of headings and a line of cells for each row."""
        if not self.turned:
            return [lines]
        parts = (lines[start : start + _ABREAST] for start in range(1, len(lines), _ABREAST))
        return [[list(line) for line in zip(lines[0], *part, strict=True)] for part in parts]


_SKY = [Column("ra", "RA", "°", 5), Column("dec", "Dec", "°", 5)]
_PLANE = [Column("x", "x", "″", 1), Column("y", "y", "″", 1)]


def paper_tables(record: Record) -> dict[str, PaperTable]:
    """By the names of `NAMES`, without those that would be empty."""
    tables = {}
    for name, caption, columns, rows in _tables(record):
        filled = [c for c in columns if any(row.get(c.key) is not None for row in rows)]
        fit = record.modelled if record.modelled and name in ("halos", "parameters") else record
        numbers = (findings.estimate(row, column.key) for row in rows for column in filled)
        brackets = [_BRACKETS] * any(found.is_outside for found in numbers if found)
        caption = " ".join([caption, *brackets, *findings.caveats(fit)])
        if rows:
            tables[name] = PaperTable(caption, filled, list(rows), name == "halos")
    return tables


def _tables(record: Record) -> Iterator[tuple[str, str, list[Column], Sequence[Entry]]]:
    plane = f"κ is for {findings.sources(record)}."
    marked = findings.marked_peaks(record)
    peaks = [*marked, *(peak for peak in findings.all_peaks(record) if peak not in marked)]
    columns = [Column("peak", "peak"), *_SKY, *_PLANE, Column("kappa", "κ", decimals=2)]
    columns += [Column("significance", "S/N", decimals=1)]
    columns += [Column("bridged", "in a gap"), Column("on_edge", "on the edge")]
    rows: list[Entry] = [{"peak": n, **peak} for n, peak in enumerate(peaks, 1)]
    yield "peaks", f"Peaks of the map. {plane}", columns, rows

    rows = [{"halo": f"H{n}", **halo} for n, halo in enumerate(findings.halos(record), 1)]
    lengths = "arcsec" if record.distances is None else "kpc"
    keys = ["m200", "concentration", "velocity_dispersion", "theta_e_arcsec", "kappa_s"]
    keys += ["r200_kpc" if record.distances else "scale_radius_arcsec"]
    keys += [f"core_{lengths}", f"cut_{lengths}", "axis_ratio", "angle"]
    # A plugin's halo reports numbers of its own.
    others = [
        key
        for row in rows
        for key in row
        if f"{key}_error" in row and not findings.is_built_in(key)
    ]
    keys += list(
        dict.fromkeys(
            key for key in others if all(isinstance(row.get(key, 0.0), float) for row in rows)
        )
    )
    columns = [Column("halo", "halo"), Column("profile", "profile"), *_SKY, *_PLANE]
    columns += [Column(key, *findings.in_plain_words(record, key)) for key in keys]
    yield (
        "halos",
        "Fitted halos. The angle is the major axis's, from x to y.",
        columns,
        rows,
    )

    rows = [_mass_row(record, entry) for entry in findings.masses(record)]
    columns = [
        *(_SKY if record.frame.center else _PLANE),
        Column("radius_arcsec", "radius", "″", 1),
    ]
    columns += [Column("radius_kpc", "radius", "kpc", 0), Column("mass", "mass", "M☉")]
    columns += [Column("modelled_mass", "on the modelled sheet", "M☉")]
    columns += [Column("mean_kappa", "mean κ"), Column("covered", "share in the field", decimals=2)]
    yield "masses", f"Projected masses in circles. {plane}", columns, rows

    rows = [
        {"name": name, "value": value, "value_error": error, "value_interval": interval}
        | {"unit": findings.in_plain_words(record, name)[1]}
        for name, (value, error, interval) in findings.parameters(record).items()
    ]
    columns = [Column("name", "name"), Column("value", "value"), Column("unit", "unit")]
    yield "parameters", "Every fitted number.", columns, rows

    rows = _rows(record.tables.get("profile", {}))
    rows = [{**row, "tangential_error": row.get("shear_error")} for row in rows]
    rows = [{**row, "cross_error": row.get("shear_error")} for row in rows]
    columns = [Column("inner", "inner", "″", 1), Column("outer", "outer", "″", 1)]
    columns += [Column("outer_kpc", "outer", "kpc", 0), Column("kappa", "κ in the ring")]
    columns += [Column("mean_kappa", "mean κ within"), Column("mass", "mass within", "M☉")]
    columns += [Column("tangential", "tangential"), Column("cross", "cross")]
    columns += [Column("covered", "share in the field", decimals=2)]
    x, y = record.summary.get("profile_center") or (0.0, 0.0)
    centre = findings.place(findings.on_sky(record, {"x": x, "y": y}))
    yield (
        "profile",
        f"The map and the mean ellipticity in rings around {centre}. {plane}",
        columns,
        rows,
    )

    rows = [_image_row(record, row) for row in _rows(findings.images(record))]
    columns = [Column("image", "image"), Column("system", "system")]
    columns += [*(c._replace(decimals=6) for c in _SKY)] if record.frame.center else _PLANE
    columns += [Column("z", "z", decimals=3), Column("z_fitted", "z fitted")]
    columns += [Column("offset", "offset", "″", 2), Column("magnification", "μ")]
    yield "images", "Multiple images, and the offsets of the model's from them.", columns, rows


def _rows(table: Table) -> list[Entry]:
    columns = (column.tolist() for column in table.values())
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def _mass_row(record: Record, entry: Entry) -> Entry:
    scale = record.distances and record.distances.kpc_per_arcsec
    return findings.on_sky(record, entry) | {"radius_kpc": scale and scale * entry["radius_arcsec"]}


def _image_row(record: Record, row: Entry) -> Entry:
    offset = np.hypot(*(row.get(f"predicted_{axis}", np.nan) - row[axis] for axis in "xy"))
    fitted = (
        findings.parameters(record).get(f"z_{row.get('system')}") if row.get("z_fitted") else None
    )
    errors = {"z_error": fitted.error, "z_interval": fitted.interval} if fitted else {}
    return findings.on_sky(record, row) | {"offset": float(offset)} | errors
