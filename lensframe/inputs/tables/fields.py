"""Splitting the lines of a text table into fields."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from statistics import mean

from lensframe.inputs.tables.numbers import SPREADSHEET_ERROR, is_number

_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]++|"")*+"(?![^\s,;|])')
_QUOTED_OR_REMARK = re.compile(rf"(?m)(?:^[ \t]*[#%!]|\s#).*|{_QUOTED.pattern}")
_DITTO_MARKS = re.compile(r'"[,;|]?\s(?s:.*)[\s,;|]"')
_REMARK = re.compile(rf"\s(?!{SPREADSHEET_ERROR.pattern})#")


def record_lines(text: str) -> list[str]:
    """The lines, with a record that a quoted cell continues on its first, and # on its others."""
    lines = text.split("\n")
    if '"' not in text or not any(line.count('"') % 2 for line in lines):
        return lines
    number = position = 0
    continued: list[int] = []
    for match in _QUOTED_OR_REMARK.finditer(text):
        if match[0][0] == '"' and "\n" in match[0] and not _DITTO_MARKS.fullmatch(match[0]):
            number, position = number + text.count("\n", position, match.start()), match.start()
            continued += range(number, number + match[0].count("\n"))
    for index in reversed(continued):
        lines[index : index + 2] = f"{lines[index]} {lines[index + 1]}", "#"
    return lines


def without_remark(line: str) -> str:
    """The line up to a # that follows a space outside quotes."""
    for match in _REMARK.finditer(line):
        if line.count('"', 0, match.start()) % 2 == 0 and line[: match.start()].strip():
            return line[: match.start()]
    return line


def split(line: str, delimiter: str | None) -> list[str]:
    """The fields of a line; None splits at runs of white space."""
    if '"' not in line:
        return line.split(delimiter)
    if delimiter is None:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def count_numbers(fields: Sequence[str]) -> int:
    """How many of the fields are numbers or angles."""
    return sum(map(is_number, fields))


def find_delimiter(sample: Sequence[str]) -> str | None:
    """The delimiter that yields the most numbers from these lines; None for white space."""
    rows = [line for line in sample if re.search(r"\d", line)] or sample
    best, most = None, (False, 0.0)
    for delimiter in ";|\t,":
        tables = [split(line, delimiter) for line in rows if delimiter in _QUOTED.sub("", line)]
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
