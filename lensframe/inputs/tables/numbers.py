"""Numbers and angles as people and programs write them."""

import math
import re
from collections.abc import Iterable

# fmt: off
MISSING = frozenset({
    "", "-", "--", "---", "–", "—", ".", "...", "…", "?", "na", "n/a", "n.a.", "<na>", "nan",
    "null", "none", "indef", "masked", "\\n",
})
# fmt: on
SPREADSHEET_ERROR = re.compile(r"(?i:#(?:n/a|nv|name\?|[a-z]{3,7}!|div/0!)(?![^\s,;|\"]))")
"""Such as #DIV/0!, #REF! or #WERT!: a missing value that looks like a comment."""
_PLAIN_SIGNS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": ""})
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(inf|infinity|nan)")
_COMMA = re.compile(r"[-+]?\d*,\d+(e[-+]?\d+)?")
# Fortran writes 1.5D-03, and leaves the letter out of 1.5-103.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[-+]?\d+$)|(?<=[.,\d]\d)(?=[-+]\d{3}$)")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([,.'’ ])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d+)?")
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SEXAGESIMAL = re.compile(
    r"([-+]?)\s*(\d{1,3})\s*([:hd°º ])\s*(\d{1,2})\s*[:m'′’ ]\s*(\d{1,2}(?:[.,]\d*)?)"
    r"\s*(?:s|''|[\"″”])?"
)


class AmbiguousNumberError(ValueError):
    """A mark that may be a decimal mark or may group thousands."""


def _tidy(cell: str) -> str:
    return cell.translate(_PLAIN_SIGNS).strip().lower()


def is_missing(cell: str) -> bool:
    """Whether the cell says that it has no value. Fortran fills an overflow with stars."""
    text = _tidy(cell)
    return text.strip("*") in MISSING or SPREADSHEET_ERROR.fullmatch(text) is not None


def parse_number(cell: str, decimal: str | None = None) -> float:
    """One cell; NaN if it is missing. `decimal` is the file's mark, where that is known."""
    if is_missing(cell):
        return math.nan
    text = _FORTRAN_EXPONENT.sub("e", _tidy(cell))
    if _TWO_READINGS.fullmatch(text) and (decimal or ".") not in text:
        raise AmbiguousNumberError(cell)
    if _PLAIN.fullmatch(text) or _COMMA.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(grouped[1].replace(grouped[2], "") + (grouped[3] or "").replace(",", "."))
    raise ValueError(cell)


def parse_sexagesimal(cell: str) -> tuple[float, str]:
    """The value in the unit of the first part, and that unit: 'hour', 'deg' or '' if unmarked."""
    match = _SEXAGESIMAL.fullmatch(_tidy(cell))
    if match is None:
        raise ValueError(cell)
    sign, whole, mark, minutes, rest = match.groups()
    seconds = float(rest.replace(",", "."))
    if int(minutes) >= 60 or seconds > 60:
        raise ValueError(cell)
    value = int(whole) + int(minutes) / 60 + seconds / 3600
    unit = "hour" if mark == "h" else "" if mark in ": " else "deg"
    return -value if sign == "-" else value, unit


def is_sexagesimal(cell: str) -> bool:
    """Whether the cell is an angle in three parts."""
    return _SEXAGESIMAL.fullmatch(_tidy(cell)) is not None


def is_number(cell: str) -> bool:
    """Whether the cell is a number or an angle under some reading."""
    try:
        return not math.isnan(parse_number(cell))
    except AmbiguousNumberError:
        return True
    except ValueError:
        return is_sexagesimal(cell)


def find_decimal_mark(cells: Iterable[str]) -> str | None:
    """',' where some cells can only be read with a decimal comma, and none only with a point."""
    clear = [text for text in map(_tidy, cells) if not _TWO_READINGS.fullmatch(text)]
    commas = sum(bool(_COMMA.fullmatch(text)) for text in clear)
    points = sum("." in text and bool(_PLAIN.fullmatch(text)) for text in clear)
    # Labels such as 1.2 keep their point in any locale, so the majority decides.
    return "," if commas > points else None
