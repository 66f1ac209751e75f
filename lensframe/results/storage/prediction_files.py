"""Tables of predictions as files, with their units."""

from pathlib import Path

from lensframe.errors import InputError
from lensframe.files import atomic, check_writable
from lensframe.results.record import Table
from lensframe.results.storage.fits_tables import escape

_FORMATS = {".csv": "ascii.csv", ".ecsv": "ascii.ecsv", ".fits": "fits"}
_UNITS = {
    **dict.fromkeys(("x", "y", "offset", "major", "minor", "rms"), "arcsec"),
    **dict.fromkeys(("ra", "dec", "angle"), "deg"),
    **dict.fromkeys(("delay", "delay_error"), "d"),
}


def check_table_path(path: Path, overwrite: bool) -> None:
    """Refuse now what `write_table` would refuse."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: name a file that ends in {', '.join(_FORMATS)}.")
    check_writable([path], overwrite)


def write_table(columns: Table, caption: str, path: Path, overwrite: bool) -> None:
    """In the format of the file's ending. ECSV and FITS also hold the units and the caption."""
    from astropy import table

    form, data = _FORMATS[path.suffix.lower()], dict(columns)
    if form == "fits":
        caption = escape(caption)
        for name in (name for name, column in columns.items() if column.dtype.kind == "U"):
            data[name] = table.Column([escape(text) for text in columns[name].tolist()], dtype="S")
    units = {name: unit for name, unit in _UNITS.items() if name in data}
    meta = {} if form == "ascii.csv" else {"comments": [caption]}
    with atomic(path, overwrite) as scratch:
        table.Table(data, units=units, meta=meta).write(scratch, format=form)
