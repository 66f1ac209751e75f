"""Finding the column names among the titles and comments above a text table."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from lensframe.errors import InputError
from lensframe.inputs.tables.fields import count_numbers, split
from lensframe.inputs.tables.numbers import SPREADSHEET_ERROR, is_missing, is_number
from lensframe.inputs.tables.roles import COMMON_NAMES, is_common_name, plain_name
from lensframe.inputs.units import split_unit

COMMENT_MARKS = ("#", "%", "!", "//", '"#')
_POSITION_NAMES = {name for role in ("ra", "dec", "x", "y") for name in COMMON_NAMES[role]}
_SEXTRACTOR = re.compile(r"#\s*(\d+)\s+([A-Za-z_]\S*).*?(?:\[([^\]]*)\])?\s*")
_WORD_WITH_UNIT = re.compile(r"\S+(?:\s+[(\[][^()\[\]]*[)\]])?")


@dataclass(frozen=True)
class Header:
    """Names and units, where a file gives them."""

    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    last_line: int = -1
    """The index of the header's last line."""


def is_comment(line: str) -> bool:
    """Whether the line begins with a comment mark."""
    text = line.lstrip()
    return text.startswith(COMMENT_MARKS) and not SPREADSHEET_ERROR.match(text.lstrip('"'))


def find_header(
    above: Sequence[str], delimiter: str | None, width: int, name: str, spare: bool
) -> Header:
    """The header among the lines above the first row.

    Rows have `width` fields; `spare` says that they end in a delimiter, which a header need not.
    """
    best, best_rank = Header(), (False, 0, False, 0)
    for index, line in enumerate(above):
        for names in _readings(line, delimiter):
            if spare and len(names) == width - 1:
                names.append("")
            if not any(names[width:]):
                del names[width:]
            known = _count_known(names)
            filled = [word for word in names if not is_missing(word)]
            if len(names) == width and count_numbers(names) < len(filled) / 2:
                # On a tie, a row of units comes after the names, and so do newer comments.
                bare = not is_comment(line)
                known += 2 * ("RAh" in names)
                rank = (
                    bare and known > 1,
                    known,
                    bare,
                    len(filled) * len(above) + (-index if bare else index),
                )
                if rank > best_rank:
                    best, best_rank = Header(names, [], index), rank
                break
    numbered = _numbered_header(above, width)
    if numbered and _count_known(numbered.names) >= _count_known(best.names):
        return numbered
    _reject_misfit(above, delimiter, width, best, name)
    for index in range(best.last_line + 1, len(above)) if best.names else ():
        for units in _readings(above[index], delimiter, join_units=False):
            if len(units) == width and any(units) and _are_units(units, above[index]):
                return Header(best.names, units, index)
    return best


def count_named_numbers(above: Sequence[str], sample: Sequence[str], delimiter: str | None) -> int:
    """How many usual names a header puts over numbers, if this is the table's delimiter."""
    tables = [split(line, delimiter) for line in (sample[len(sample) // 2], sample[-1])]
    return max(
        (
            _count_known(
                [name for name, cell in zip(names, fields, strict=True) if is_number(cell)]
            )
            for line in above
            for names in _readings(line, delimiter)
            for fields in tables
            if len(names) == len(fields)
        ),
        default=0,
    )


def reject_second_header(
    lines: Sequence[str], comments: Iterable[int], header: Header, delimiter: str | None, name: str
) -> None:
    """Files that were joined end to end may have their columns in different orders."""
    for index in comments:
        for names in _readings(lines[index], delimiter):
            fits = len(names) == len(header.names) and names != header.names
            places = any(plain_name(split_unit(word)[0]) in _POSITION_NAMES for word in names)
            if fits and places and _count_known(names) > len(names) / 2:
                raise InputError(
                    f"{name}, line {index + 1}, is a second header that differs from the first. "
                    "Give all rows the same columns, and remove this line."
                )


def _count_known(names: Sequence[str]) -> int:
    return sum(is_common_name(split_unit(name)[0]) for name in names)


def _readings(line: str, delimiter: str | None, join_units: bool = True) -> list[list[str]]:
    """The ways to read a line as names: a commented header need not use the rows' delimiter."""
    text = line
    if is_comment(line):
        text = re.sub(r"(?i)^\s*[#%!/]+ *((columns?|fields|format|units) *:)?", "", line)
    readings = [split(text, delimiter)] if delimiter or '"' in text else []
    if delimiter and text.rstrip(" ").endswith(delimiter):
        readings.append(readings[0][:-1])
    if delimiter in (None, "\t") or is_comment(line):
        if delimiter is None and "," in text:
            readings.append(text.split(","))
        readings.append(_WORD_WITH_UNIT.findall(text) if join_units else text.split())
    readings = [[re.sub(r"^(\d+:|#)", "", word.strip()).strip() for word in r] for r in readings]
    if delimiter is None and join_units:  # RA and Dec may each stand over three fields
        readings.append([part for word in readings[-1] for part in _sexagesimal_parts(word)])
    return readings


def _sexagesimal_parts(name: str) -> list[str]:
    stem = plain_name(split_unit(name)[0])
    if stem in COMMON_NAMES["ra"]:
        return ["RAh", "RAm", "RAs"]
    return ["DEd", "DEm", "DEs"] if stem in COMMON_NAMES["dec"] else [name]


def _are_units(words: Sequence[str], line: str) -> bool:
    if any(map(is_number, words)) or _count_known(words) > 1:
        return False
    angles = sum(bool(split_unit(f"x_{word.strip('()[]')}")[1]) for word in words)
    is_lost_row = all(map(is_missing, words)) and "".join(words).strip("-") != ""
    return angles > 1 or not (is_comment(line) or is_lost_row)


def _reject_misfit(
    above: Sequence[str], delimiter: str | None, width: int, chosen: Header, name: str
) -> None:
    """A header with too few or too many names must not pass for a title."""
    for index, line in enumerate(above):
        if is_comment(line) or not line.strip() or index == chosen.last_line:
            continue
        names = _readings(line, delimiter)[0]
        if _count_known(names) > max(1, _count_known(chosen.names), len(names) / 2 - 1):
            raise InputError(
                f"{name}: the header on line {index + 1} has {len(names)} names, but the rows "
                f"have {width} fields. Give each column one name, and quote values that hold "
                "the delimiter (a space, or a decimal comma)."
            )


def _numbered_header(above: Sequence[str], width: int) -> Header | None:
    """SExtractor's '# 3 NAME description [unit]'. A gap in the numbers is a vector column."""
    matches = [match for line in above if (match := _SEXTRACTOR.fullmatch(line.strip()))]
    starts = [int(match[1]) for match in matches]
    if len(starts) < 2 or starts[0] != 1 or starts != sorted(set(starts)) or starts[-1] > width:
        return None
    if any(line.strip() and not is_comment(line) for line in above):
        return None
    names, units = [], []
    for match, start, end in zip(matches, starts, [*starts[1:], width + 1], strict=True):
        names += [match[2], *(f"{match[2]}[{part}]" for part in range(1, end - start))]
        units += [match[3] or ""] * (end - start)
    return Header(names, units, len(above) - 1)
