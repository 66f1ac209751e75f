"""Splitting a text table into records and fields. The csv module reads all quoting."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from statistics import mean

from lensframe.inputs.tables.numbers import SPREADSHEET_ERROR, is_number

DELIMITERS = ";|\t,"
_REMARK = re.compile(rf"\s(?!{SPREADSHEET_ERROR.pattern})#")
_DITTO = re.compile(r'(^|[\s,;|])"([\s,;|]|$)')


def record_lines(text: str) -> list[str]:
    """The lines, with a record that a quoted cell continues on its first, and # on its others."""
    lines = text.split("\n")
    for start in [i for i, line in enumerate(lines) if line.count('"') % 2] if '"' in text else ():
        is_open = without_remark(lines[start]).count('"') % 2 and lines[start][0] not in "#%!"
        count = (
            max(_record_length(lines, start, mark) for mark in DELIMITERS + " ") if is_open else 1
        )
        record = lines[start : start + count]
        if count > 1 and not (_DITTO.search(record[0]) and _DITTO.search(record[-1])):
            lines[start : start + count] = " ".join(record), *"#" * (count - 1)
    return lines


def _record_length(lines: Sequence[str], start: int, delimiter: str) -> int:
    rest = (lines[index] for index in range(start, len(lines)))
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
    with suppress(csv.Error):
        next(reader)
        return reader.line_num
    return 1


def without_remark(line: str) -> str:
    """The line up to a # that follows a space outside quotes."""
    for match in _REMARK.finditer(line):
        if line.count('"', 0, match.start()) % 2 == 0 and line[: match.start()].strip():
            return line[: match.start()]
    return line


def split(line: str, delimiter: str | None) -> list[str]:
    """The fields of a line; None splits at runs of white space."""
    if '"' in line:
        text = line if delimiter else " ".join(line.split())
        with suppress(csv.Error):
            mark, strict = delimiter or " ", delimiter is None
            return next(csv.reader([text], delimiter=mark, skipinitialspace=True, strict=strict))
    return line.split(delimiter)


def count_numbers(fields: Sequence[str]) -> int:
    """How many of the fields are numbers or angles."""
    return sum(map(is_number, fields))


def find_delimiter(sample: Sequence[str]) -> str | None:
    """The delimiter that yields the most numbers from these lines; None for white space."""
    rows = [line for line in sample if re.search(r"\d", line)] or sample
    best, most = None, (False, 0.0)
    for delimiter in DELIMITERS:
        tables = [
            split(line, delimiter) for line in rows if delimiter in re.sub('"[^"]*"', "", line)
        ]
        if len(tables) <= len(rows) / 2 or _is_white_space(rows, delimiter):
            continue
        # Lists inside cells differ in length, and rows do not.
        score = (len(set(map(len, tables))) <= 2, mean(map(count_numbers, tables)))
        if score[1] and score > most:
            best, most = delimiter, score
    return best


def _is_white_space(rows: Sequence[str], delimiter: str) -> bool:
    """Whether tabs only align columns, or commas are only decimal marks."""
    if delimiter == ",":
        worded = [words for line in rows if len(words := split(line, None)) > 1]
        decimal = [all(is_number(word) for word in words if "," in word) for words in worded]
        return sum(decimal) > len(rows) / 2
    if delimiter != "\t":
        return False
    tables = [split(line, "\t") for line in rows]
    cells = (cell for fields in tables for cell in fields if not is_number(cell))
    if any(len(words := cell.split()) > 1 and all(map(is_number, words)) for cell in cells):
        return True
    aligned = len({len(line.split()) for line in rows}) == 1
    return aligned and len(Counter(map(len, tables))) > 1
