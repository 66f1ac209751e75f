"""A table as the file has it: no roles, no cleaning, no conventions."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lensframe.arrays import Floats, Integers
from lensframe.errors import InputError, suggest
from lensframe.inputs.tables.numbers import (
    AmbiguousNumberError,
    is_missing,
    is_sexagesimal,
    parse_number,
    parse_sexagesimal,
)
from lensframe.inputs.units import split_unit, standard_unit


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers or text, possibly masked. Text becomes numbers only when a role needs it."""

    name: str
    cells: NDArray[Any]
    declared_unit: str = ""
    heading: str = ""
    """What the file calls the column, where a layout has given it another name."""

    @property
    def stem(self) -> str:
        """The name without a unit."""
        return split_unit(self.name)[0]

    @property
    def unit(self) -> str:
        """The unit that the file declares, or that the heading holds; '' if there is none."""
        return standard_unit(self.declared_unit) or split_unit(self.name)[1]

    @property
    def is_text(self) -> bool:
        """Whether the cells are strings or objects, and so have to be parsed."""
        return self.cells.dtype.kind in "OSTU"

    def renamed(self, name: str, heading: str = "") -> "Column":
        """The column under the name that its place in a layout gives it."""
        return Column(name, self.cells, self.unit, self.heading or heading or self.name)

    def text(self) -> NDArray[Any]:
        """Every cell as text, empty where it is masked."""
        cells = np.ma.getdata(self.cells, subok=False)
        if cells.dtype.kind == "S":
            cells = np.strings.decode(cells, "utf-8", "replace")
        elif cells.dtype.kind == "O":
            cells = np.array(
                [c.decode("latin-1") if isinstance(c, bytes) else str(c) for c in cells]
            )
        text: NDArray[Any] = np.strings.strip(cells.astype(np.dtypes.StringDType(), copy=False))
        if np.ma.is_masked(self.cells):
            text[np.ma.getmaskarray(self.cells)] = ""
        return text


@dataclass(frozen=True, eq=False)
class RawTable:
    """The columns of one source. Several catalogues may be built from it."""

    name: str
    columns: tuple[Column, ...]
    has_header: bool = True
    decimal: str | None = None
    lines: Integers | None = None
    """Each row's line in a text file."""
    blocks: Integers | None = None
    """Equal for the rows of a text file that no blank line separates."""
    reference: tuple[float, float] | None = None
    """RA and Dec in degrees, where x and y are Lenstool offsets from them."""
    is_lenstool: bool = False
    warnings: tuple[str, ...] = ()
    header_is_comment: bool = False
    """Such a header may be a remark that happens to have as many words as there are columns."""
    row_lengths: Integers | None = None
    """The fields in each row, where some rows ended early and were filled with blanks."""

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    @property
    def names(self) -> list[str]:
        """The columns' names, in order."""
        return [column.name for column in self.columns]

    def where(self, index: int) -> str:
        """The place of a row, for messages."""
        line = "" if self.lines is None else f" (line {self.lines[index]})"
        return f"{self.name}, row {index + 1}{line}"

    def find(self, name: str) -> Column | None:
        """A column by its name (the exact case wins), its name less a unit, or its number."""
        for matches in (
            [column for column in self.columns if column.name == name],
            [column for column in self.columns if column.stem == name],
            [c for c in self.columns if name.lower() in (c.name.lower(), c.stem.lower())],
            [column for column in self.columns if column.heading == name != ""],
        ):
            if matches:
                return self.only(matches, f"'{name}'", "Give its exact name, or its number.")
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        return None

    def column(self, name: str, purpose: str) -> Column:
        """As `find`, with an error that lists the columns if there is none."""
        if (found := self.find(name)) is None:
            hint = suggest(name, self.names, most=80)
            raise InputError(f"{self.name} has no column '{name}' for {purpose}. {hint}")
        return found

    def only(self, matches: list[Column], wanted: str, cure: str) -> Column:
        """The one match. Several are an ambiguity, unless they hold the same values."""
        if not all(self.agree(matches[0], other) for other in matches[1:]):
            listed = ", ".join(f"'{c.name}' (number {self.columns.index(c) + 1})" for c in matches)
            raise InputError(f"{self.name}: several columns could be {wanted}: {listed}. {cure}")
        return matches[0]

    def agree(self, one: Column, other: Column) -> bool:
        """Whether two columns hold the same values, to single precision if one has no more."""
        if one.unit and other.unit and one.unit != other.unit:
            return False
        first, second = self.try_numbers(one), self.try_numbers(other)
        if first is None or second is None:
            flat = one.cells.ndim == other.cells.ndim == 1
            return flat and np.array_equal(one.text(), other.text())
        single = any(c.cells.dtype.kind == "f" and c.cells.itemsize == 4 for c in (one, other))
        return bool(np.allclose(first, second, 1.2e-7 if single else 1e-12, 0, equal_nan=True))

    def vectors(self) -> dict[str, list[Column]]:
        """The columns with a vector a row. Short ones have been split into name[0], name[1], …"""
        found: dict[str, list[Column]] = {}
        for column in self.columns:
            if column.cells.ndim == 2:
                found[column.name] = [column]
            elif match := re.fullmatch(r"(.+)\[\d+\]", column.name):
                found.setdefault(match[1], []).append(column)
        return found

    def try_numbers(self, column: Column) -> Floats | None:
        """As `numbers`; None if the column holds anything else."""
        try:
            return self.numbers(column)
        except InputError:
            return None

    def numbers(self, column: Column) -> Floats:
        """A new array of floats, NaN where a cell is missing. Other text is an error."""
        if column.cells.ndim != 1 or not (column.is_text or column.cells.dtype.kind in "biuf"):
            raise InputError(
                f"{self.name}: column '{column.name}' does not hold one real number a row."
            )
        if not column.is_text:
            values = np.array(np.ma.getdata(column.cells), float)
            values[np.ma.getmaskarray(column.cells)] = np.nan
            return values
        text = column.text()
        values = np.empty(len(text))
        # In blocks, so that one odd cell does not send a million through the slow reader.
        for start in range(0, len(text), 1000):
            values[start : start + 1000] = self._read_block(column, text[start:][:1000], start)
        return values

    def angles(self, column: Column) -> tuple[Floats, str | None]:
        """Numbers and None, or sexagesimal values and the unit that their letters mark."""
        text = column.text() if column.is_text else np.array([])
        if not is_sexagesimal(next((cell for cell in text if not is_missing(cell)), "")):
            return self.numbers(column), None
        values, marks = np.full(len(text), np.nan), set()
        for index, cell in enumerate(text):
            try:
                values[index], mark = parse_sexagesimal(cell)
                marks.add(mark)
            except ValueError:
                if not is_missing(cell):
                    raise InputError(
                        f"{self.where(index)}: {column.name} = '{cell}' is not a sexagesimal "
                        "angle like the others. Write it like 06:58:35.3."
                    ) from None
        if len(marks) > 1:
            raise InputError(f"{self.name}: '{column.name}' mixes notations of angles. Use one.")
        return values, marks.pop()

    def labels(self, column: Column) -> NDArray[np.str_]:
        """Text, empty where a cell is missing."""
        text = column.text().tolist()
        if column.cells.dtype.kind == "f":
            text = [cell.removesuffix(".0") for cell in text]
        return np.array(["" if is_missing(cell) else cell for cell in text], str)

    def _read_block(self, column: Column, cells: NDArray[Any], start: int) -> Floats:
        foreign = "." if self.decimal == "," else "_"  # float() reads 1_2 as 12
        if not (np.strings.find(cells, foreign) >= 0).any():
            plain = np.strings.replace(cells, ",", ".") if self.decimal == "," else cells
            with suppress(ValueError):
                return plain.astype(float)
            with suppress(ValueError):
                gaps = np.any([plain == gap for gap in ("", "NA", "--", "null", "NULL")], axis=0)
                return np.where(gaps, "nan", plain).astype(float)
        values = np.empty(len(cells))
        for offset, cell in enumerate(cells):
            try:
                values[offset] = parse_number(cell, self.decimal)
            except ValueError as error:
                fault = (
                    "is ambiguous: its mark may be a decimal mark or may group thousands. Write "
                    "all numbers with one decimal mark and no grouping; --set decimal=, or "
                    "--set decimal=. names the mark"
                    if isinstance(error, AmbiguousNumberError)
                    else "is not a number. Correct it, or write nan for a missing value"
                )
                place = self.where(start + offset)
                raise InputError(f"{place}: {column.name} = '{cell[:60]}' {fault}.") from None
        return values
