"""Tables and JSON in FITS extensions, which hold only ASCII and drop trailing blanks."""

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from lensframe.results.record import Table

STORED_AS = {"b": "?", "i": "i8", "u": "i8", "f": "f8", "c": "c16"}


def plain_names(names: Iterable[str]) -> list[str]:
    """Names that FITS accepts, distinct even in one letter case."""
    taken: dict[str, str] = {}
    for name in names:
        plain = stem = re.sub(r"[^A-Za-z0-9_]", "_", name)[:48] or "_"
        copies = 1
        while plain.upper() in taken:
            copies += 1
            plain = f"{stem}_{copies}"
        taken[plain.upper()] = plain
    return list(taken.values())


def escape(text: str) -> str:
    """Printable ASCII, by JSON's escapes."""
    return re.sub(r"^ | $", r"\\u0020", json.dumps(text)[1:-1])


def table_hdu(name: str, table: Table) -> Any:
    """A binary table with plain column names and escaped text."""
    if not table:
        return fits.BinTableHDU(name=name)
    columns = [_stored(column) for column in table.values()]
    layout = [
        (key, c.dtype.newbyteorder(">")) for key, c in zip(plain_names(table), columns, strict=True)
    ]
    rows = np.empty(len(columns[0]), layout)
    for (key, _), column in zip(layout, columns, strict=True):
        rows[key] = column
    return _binary_table(name, rows)


def read_table(hdu: Any, dtypes: dict[str, str]) -> Table:
    """The inverse of `table_hdu`, given the columns' own names and types in their order."""
    table = {}
    for index, (name, dtype) in enumerate(dtypes.items()):
        column = hdu.data.field(index)
        if np.dtype(dtype).kind == "U":
            column = [json.loads(f'"{text}"') for text in column]
        table[name] = np.asarray(column).astype(dtype)
    return table


def json_hdu(name: str, content: Any) -> Any:
    """JSON as a table with one line a row."""
    lines = np.array(json.dumps(content, indent=1).splitlines(), "S")
    return _binary_table(name, lines.view([("json", lines.dtype)]))


def read_json(hdu: Any) -> Any:
    """The inverse of `json_hdu`."""
    return json.loads("\n".join(hdu.data["json"]))


def _binary_table(name: str, rows: NDArray[Any]) -> Any:
    # Given data, the constructor would import astropy.table, a tenth of a short run's time.
    hdu = fits.BinTableHDU(name=name)
    hdu.data = fits.FITS_rec.from_columns(rows)
    return hdu


def _stored(column: NDArray[Any]) -> NDArray[Any]:
    if column.dtype.kind == "U":
        return np.array([escape(text) for text in column.tolist()], "S")
    return column.astype(STORED_AS[column.dtype.kind], copy=False)
