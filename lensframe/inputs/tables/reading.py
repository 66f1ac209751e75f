"""Any source of rows, recognised by its content."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from lensframe.errors import InputError
from lensframe.files import expanded
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables import containers, image_lists
from lensframe.inputs.tables.delimited import parse_table
from lensframe.inputs.tables.fields import record_lines
from lensframe.inputs.tables.latex import IS_LATEX, plain_lines
from lensframe.inputs.tables.lenstool import as_lenstool, find_reference
from lensframe.inputs.tables.raw import RawTable
from lensframe.inputs.tables.sexagesimal import with_joined_positions
from lensframe.inputs.text import read_bytes, read_text

__all__ = ["RawTable", "read_table"]

_START = 20_000
"""The characters in which a format must show itself."""
_LONGEST_RAGGED = 20_000
"""Lines. Only lists of images may be ragged, and every one of their rows is sampled."""
_ASTROPY_DIALECTS = {
    "ecsv": r"\A\s*# %ECSV",
    "ipac": r"\A(\\.*\n|\s*\n)*\|.*\|\s*\n\|\s*(?i:double|real|float|int|long|char|[dric])\s*\|",
    "cds": r"(?m)^Byte-by-byte Description",
}


def read_table(
    source: Any, options: CatalogOptions | None = None, ragged: bool = False
) -> RawTable:
    """Read a path, an astropy Table, a mapping of arrays, a structured array or a DataFrame.

    None stands for `options.file`. With `ragged`, the rows of a text file may end early.
    """
    options = options or CatalogOptions()
    source = options.file if source is None else source
    if source is None:
        raise InputError("No catalogue is given. Name a file.")
    if isinstance(source, RawTable):
        return source
    if not isinstance(source, str | os.PathLike):
        return with_joined_positions(containers.from_memory(source), options.columns)
    path = expanded(source)
    start = read_bytes(path, 16)
    for mark, read in containers.BINARY_READERS.items():
        if start.startswith(mark):
            return with_joined_positions(read(path, options.hdu), options.columns)
    text = read_text(path)
    if (raw := _read_described(text, path, options)) is not None:
        return with_joined_positions(raw, options.columns)
    reference = find_reference(text, path.name)
    lines = plain_lines(text) if re.search(IS_LATEX, text[:_START]) else record_lines(text)
    del text
    raw = with_joined_positions(_parse(lines, path.name, options, ragged), options.columns)
    if reference is not None or options.format == "lenstool" or path.suffix == ".lenstool":
        return as_lenstool(raw, reference, options.columns)
    return raw


def _read_described(text: str, path: Path, options: CatalogOptions) -> RawTable | None:
    """The table, if the text is in a format that announces itself."""
    start = text[:_START]
    if "<VOTABLE" in start:
        return containers.parse_votable(text, path.name, options.hdu)
    if re.search(image_lists.AUTOLENS, start):
        return image_lists.parse_autolens(text, path.name)
    if re.search(image_lists.GLAFIC, start):
        return image_lists.parse_glafic(text, path.name)
    if start.lstrip().startswith(("<", "{", "version https://git-lfs")):
        raise InputError(
            f"{path} is a web page, XML, JSON or a Git LFS pointer, not a table. "
            "Download the data itself, or save it as CSV."
        )
    for dialect, pattern in _ASTROPY_DIALECTS.items():
        if re.search(pattern, start):
            return containers.parse_ascii(text.splitlines(), path.name, dialect)
    return None


def _parse(lines: list[str], name: str, options: CatalogOptions, ragged: bool) -> RawTable:
    try:
        return parse_table(lines, name, options.decimal)
    except InputError:
        if ragged and len(lines) < _LONGEST_RAGGED:
            with suppress(InputError):
                return parse_table(lines, name, options.decimal, ragged=True)
        raise
