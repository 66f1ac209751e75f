"""How to read a catalogue."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

from pydantic import BeforeValidator, Field, field_validator

from lensframe.inputs.hdu import Hdu
from lensframe.inputs.masks.options import MaskOptions
from lensframe.options import Arcsec, Options, Source, comma_list

__all__ = ["CatalogOptions", "MaskOptions", "Range"]


class Range(NamedTuple):
    """A cut on one column, bounds included."""

    column: str
    low: float
    high: float

    @classmethod
    def parse(cls, text: str) -> Self:
        """From COLUMN:LOW:HIGH, where an empty bound is open."""
        try:
            column, low, high = (part.strip() for part in text.rsplit(":", 2))
            cut = cls(column, float(low or -math.inf), float(high or math.inf))
        except ValueError:
            raise ValueError(
                f"'{text}' is not a range. Write COLUMN:LOW:HIGH, as in mag:23:27.5 or mag:23:."
            ) from None
        if not (cut.column and cut.low <= cut.high):
            raise ValueError(f"the range '{text}' needs a column, then the lower bound first.")
        return cut


def _number_or_name(given: Any) -> Any:
    try:
        number = float(given)
    except (TypeError, ValueError):
        return given
    if not math.isfinite(number):
        raise ValueError(f"{given!r} is not a finite number or a column's name.")
    return number


def _all_of(given: Any) -> Any:
    if not isinstance(given, list | tuple) or not all(isinstance(cut, str) for cut in given):
        return given
    return given[0] if len(given) == 1 else " and ".join(f"({cut})" for cut in given)


def _one_or_two(given: Any) -> Any:
    given = comma_list(given)
    parts = list(given) if isinstance(given, list | tuple) else [given]
    return None if given is None else parts * 2 if len(parts) == 1 else parts


_Calibration: TypeAlias = Annotated[float | str, BeforeValidator(_number_or_name)]
_Pair: TypeAlias = tuple[_Calibration, _Calibration]


class CatalogOptions(Options):
    """A table of galaxies or images, and the conventions that it follows."""

    file: Source | None = None
    """The table: FITS, CSV, whitespace, ECSV, VOTable, LaTeX, Lenstool, Parquet or HDF5."""
    format: Literal["lenstool"] | None = None
    """Read `id x y a b theta z mag` from a file that has no #REFERENCE line."""
    hdu: Hdu = None
    """Which table: a FITS HDU or VOTable table (number from 0, or name), or an HDF5 path."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of a text file, where its numbers leave that open."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The column for each role, by name or by number from 1; `none` ignores a role."""
    ra_unit: Literal["deg", "hour", "rad"] | None = None
    """The unit of RA; `rad` holds for Dec too. Default: the file's own, else degrees."""
    xy_unit: Arcsec | None = None
    """The angle of one unit of x and y, in arcsec. Default: the file's own, else 1."""
    theta_unit: Literal["deg", "rad"] | None = None
    """The unit of the position angle theta. Default: the file's own, else by its range."""
    ellipticity: Literal["auto", "epsilon", "chi", "distortion"] = "auto"
    """What e1 and e2 hold: epsilon, (a − b)/(a + b); chi, (a² − b²)/(a² + b²); or distortion,
    a noisy chi that is divided by twice the responsivity. `auto`: the format's, else epsilon."""
    flip_e1: bool = False
    """Negate e1. Unflipped, e1 > 0 lies along x (east to west)."""
    flip_e2: bool = False
    """Negate e2. Unflipped, e2 > 0 lies between +x (west) and +y (north)."""
    ranges: tuple[str, ...] = ()
    """Cuts as COLUMN:LOW:HIGH in the file's units; an empty bound is open."""
    where: Annotated[str | None, BeforeValidator(_all_of)] = None
    """A cut as one expression, such as `detect_isPrimary and MASK & 28668 == 0`, or a list."""
    response: Annotated[_Pair | None, BeforeValidator(_one_or_two)] = None
    """The shear response that divides e1 and e2: one or two numbers, or columns whose weighted
    means are used, or metadetection's column of steps, from which it is measured."""
    selection_response: float = Field(default=0.0, gt=-0.5, lt=0.5)
    """Metacalibration's selection response, which is added to `response`."""
    responsivity: float | None = Field(default=None, gt=0.5, le=1)
    """1 − e_rms² of distortions. Default: from the column e_rms, else from their scatter."""
    multiplicative: _Calibration = 0.0
    """The shear bias m in (e − c)/(1 + m): a number, or a column whose weighted mean is used."""
    additive: Annotated[_Pair, BeforeValidator(comma_list)] = (0.0, 0.0)
    """The shear bias c1, c2 in (e − c)/(1 + m), in the file's own signs: numbers or columns."""
    z_grid: Annotated[tuple[float, ...] | None, BeforeValidator(comma_list)] = None
    """The redshifts of the role pz: FIRST,LAST of an even grid, every point, or the bins' edges."""
    quantile_levels: Annotated[tuple[float, ...] | None, BeforeValidator(comma_list)] = None
    """The probabilities of the role z_quantiles: all, like 0.16,0.5,0.84, or FIRST,LAST if even."""

    @field_validator("columns", mode="before")
    @classmethod
    def _read_columns(cls, given: Any) -> Any:
        if isinstance(given, str):
            # A comma inside brackets belongs to the name.
            parts = [part for part in re.split(r",(?![^\[(]*[\])])", given) if part.strip()]
            pairs = [part.partition("=")[::2] for part in parts]
        elif isinstance(given, Mapping):
            pairs = list(given.items())
        else:
            return given
        columns: dict[str, Any] = {}
        for key, column in pairs:
            role = str(key).strip()
            name = str(column).strip() if isinstance(column, int | str) else column
            if not role or name == "":
                raise ValueError(f"'{role}' is not ROLE=COLUMN. Write it like e1=g1,e2=g2.")
            if role in columns:
                raise ValueError(f"the role '{role}' is given twice.")
            columns[role] = name
        return columns

    @field_validator("ranges", mode="before")
    @classmethod
    def _allow_one_range(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str) else given

    @field_validator("ranges")
    @classmethod
    def _check_ranges(cls, ranges: tuple[str, ...]) -> tuple[str, ...]:
        for text in ranges:
            Range.parse(text)
        return ranges
