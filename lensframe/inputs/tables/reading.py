"""Any source of rows, recognised by its content."""

import os
import re
from pathlib import Path
from typing import Any

from lensframe.errors import InputError
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables import containers
from lensframe.inputs.tables.delimited import parse_table
from lensframe.inputs.tables.lenstool import as_lenstool, find_reference
from lensframe.inputs.tables.raw import RawTable
from lensframe.inputs.text import read_bytes, read_text

__all__ = ["RawTable", "read_table"]

_ASTROPY_DIALECTS = {
    "ecsv": r"\A\s*# %ECSV",
    "ipac": r"\A(\\.*\n|\s*\n)*\|.*\|\s*\n\|\s*(?i:double|real|float|int|long|char|[dric])\s*\|",
    "cds": r"(?m)^Byte-by-byte Description",
}


def read_table(source: Any, options: CatalogOptions | None = None) -> RawTable:
    """Read a path, an astropy Table, a mapping of arrays, a structured array or a DataFrame.

    None stands for `options.file`.
    """
    options = options or CatalogOptions()
    source = options.file if source is None else source
    if source is None:
        raise InputError("No catalogue is given. Name a file.")
    if isinstance(source, RawTable):
        return source
    if not isinstance(source, str | os.PathLike):
        return containers.from_memory(source)
    path = Path(source).expanduser()
    start = read_bytes(path, 16)
    for mark, read in containers.BINARY_READERS.items():
        if start.startswith(mark):
            return read(path, options.hdu)
    return _read_text_table(path, options)


def _read_text_table(path: Path, options: CatalogOptions) -> RawTable:
    text = read_text(path)
    start = text[:20_000]
    if "<VOTABLE" in start:
        return containers.parse_votable(text, path.name, options.hdu)
    if start.lstrip().startswith(("<", "{", "version https://git-lfs")):
        raise InputError(
            f"{path} is a web page, XML, JSON or a Git LFS pointer, not a table. "
            "Download the data itself, or save it as CSV."
        )
    for dialect, pattern in _ASTROPY_DIALECTS.items():
        if re.search(pattern, start):
            return containers.parse_ascii(text.splitlines(), path.name, dialect)
    reference = find_reference(text, path.name)
    lines = text.split("\n")
    del text
    raw = parse_table(lines, path.name, options.decimal)
    if reference is not None or options.format == "lenstool" or path.suffix == ".lenstool":
        return as_lenstool(raw, reference, options.columns)
    return raw
