"""Text tables: CSV, TSV, white space, and SExtractor's headers.

astropy's readers guess among dialects and turn a column with one bad cell into text. Here each
line is a row, a comment or an error, and messages carry its number.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lensframe.arrays import Integers
from lensframe.errors import InputError
from lensframe.inputs.limits import require_rows
from lensframe.inputs.tables.fields import (
    DELIMITERS,
    count_numbers,
    find_delimiter,
    split,
    without_remark,
)
from lensframe.inputs.tables.headers import (
    count_named_numbers,
    find_header,
    is_comment,
    reject_second_header,
)
from lensframe.inputs.tables.numbers import find_decimal_mark, is_missing
from lensframe.inputs.tables.raw import Column, RawTable

_BLANK = re.compile(r'[\s,;|"]*')
_RULE = re.compile(r"[\s,;|+:]*[-=]{3,}[-=\s,;|+:]*")
_SUMMARY = re.compile(r'(?i)[\s,;"]*(totals?|sum|mean|average|median)\b')
_ROW_STARTS = frozenset("0123456789")
_BLOCK = 20_000
_LONG = 100_000
"""Longer tables go straight to floats where they can. Shorter ones keep labels such as 1.10."""


def parse_table(
    lines: list[str], name: str, decimal: str | None = None, ragged: bool = False
) -> RawTable:
    """The table in these lines. Remarks at the ends of rows are cut off in place.

    With `ragged`, rows may end early, and are filled with blanks.
    """
    indices, blocks, comments = _find_rows(lines)
    require_rows(len(indices), name)
    sample = [lines[index] for index in indices[:: 1 if ragged else max(1, len(indices) // 60)]]
    # A cell may hold a list with another separator. Then only the header can tell.
    top = lines[: indices[:5][-1]][-100:]
    candidates = dict.fromkeys([find_delimiter(sample), *DELIMITERS, None])
    delimiter = max(candidates, key=lambda each: count_named_numbers(top, sample, each))
    tables = [fields for line in sample if count_numbers(fields := split(line, delimiter))]
    if not tables:
        raise InputError(f"{name} is empty: it has no data rows with numbers in them.")
    width = Counter(map(len, reversed(tables))).most_common(1)[0][0]
    if ragged:
        width = max((len(fields) for fields in tables if not _is_title(fields)), default=width)
    usual = max(count_numbers(fields) for fields in tables if len(fields) == width)
    first = next(
        index
        for index in indices
        if len(fields := split(lines[index], delimiter)) == width
        and count_numbers(fields) > usual / 2
    )
    spare = delimiter is not None and not any(fields[-1].strip() for fields in tables)
    header = find_header(lines[:first], delimiter, width, name, spare)
    is_row = indices > header.last_line
    for position in np.flatnonzero(is_row & (indices < first)):
        # Below a bare header everything is data. Elsewhere, a line of words is a title.
        fields = split(lines[indices[position]], delimiter)
        under_header = header.names and not is_comment(lines[header.last_line])
        is_row[position] = bool(under_header) or not _is_title(fields)
    indices, blocks = indices[is_row], blocks[is_row]
    if header.names:
        reject_second_header(lines, comments[comments > first].tolist(), header, delimiter, name)
        # Files that were joined end to end repeat their header.
        repeats = {line for line in lines[: header.last_line + 1] if not is_comment(line)}
        fresh = np.array([lines[index] not in repeats for index in indices.tolist()], bool)
        indices, blocks = indices[fresh], blocks[fresh]
    rows = [lines[index] for index in indices.tolist()]
    require_rows(len(rows), name)
    if _SUMMARY.match(rows[-1]):
        raise InputError(
            f"{name}, line {indices[-1] + 1}, sums up the table and is no data. Remove it, or "
            "start it with #."
        )
    lengths = np.array([len(split(row, delimiter)) for row in rows]) if ragged else None
    if lengths is not None:
        gaps = (width - lengths).tolist()
        rows = [row + f"{delimiter or ' '}nan" * gap for row, gap in zip(rows, gaps, strict=True)]
    cells = _read_cells(rows, indices, delimiter, width, name)
    names = header.names or [""] * width
    units = header.units or [""] * width
    return RawTable(
        name,
        tuple(Column(names[i] or f"col{i + 1}", cells[:, i], units[i]) for i in range(width)),
        has_header=bool(header.names),
        decimal=decimal or find_decimal_mark(cell for fields in tables for cell in fields),
        lines=indices + 1,
        blocks=blocks,
        header_is_comment=bool(header.names) and is_comment(lines[header.last_line]),
        row_lengths=lengths,
    )


def _is_title(fields: Sequence[str]) -> bool:
    words = sum(bool(re.search(r"[^\W\d_]{2}", field)) for field in fields if not is_missing(field))
    return count_numbers(fields) < 2 * words


def _find_rows(lines: list[str]) -> tuple[Integers, Integers, Integers]:
    """The indices of lines with content, the number of blank lines above each, and of comments."""
    blank, skipped = np.zeros((2, len(lines)), bool)
    for index, line in enumerate(lines):
        if line[:1] in _ROW_STARTS and "#" not in line:
            continue
        if _BLANK.fullmatch(line):
            blank[index] = True
        elif is_comment(line) or _RULE.fullmatch(line):
            skipped[index] = True
        elif "#" in line:
            lines[index] = without_remark(line)
    indices = np.flatnonzero(~(blank | skipped))
    return indices, np.cumsum(blank)[indices], np.flatnonzero(skipped)


def _read_cells(
    rows: list[str], indices: Integers, delimiter: str | None, width: int, name: str
) -> NDArray[Any]:
    if len(rows) > _LONG:
        with suppress(ValueError):
            numbers = np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2)
            if numbers.shape == (len(rows), width):
                return numbers
    cells = np.empty((len(rows), width), np.dtypes.StringDType())
    for start in range(0, len(rows), _BLOCK):
        flat: list[str] = []
        for position, row in enumerate(rows[start : start + _BLOCK], start):
            fields = split(row, delimiter)
            if len(fields) > width and not "".join(fields[width:]).strip():
                del fields[width:]
            if len(fields) != width:
                raise InputError(
                    f"{name}, line {indices[position] + 1}, has {len(fields)} fields where the "
                    f"other rows have {width}: {row.strip()[:80]!r}. Write nan for a missing "
                    "value, and start a line that is not data with #."
                )
            flat += fields
        cells[start : start + _BLOCK] = np.array(flat, cells.dtype).reshape(-1, width)
    return cells
