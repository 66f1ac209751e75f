"""Deciding which rows are data, and counting the others by reason."""

import numpy as np

from lensframe.arrays import Booleans, Floats, Integers
from lensframe.errors import InputError
from lensframe.inputs.catalogs.where import rows_where
from lensframe.inputs.options import CatalogOptions, Range
from lensframe.inputs.tables.raw import RawTable
from lensframe.inputs.tables.roles import Roles

SENTINELS = (99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 99999, 999999)
_HUGE = 1e19
_MISSING = "missing value"
_SENTINEL = "sentinel value"


def is_sentinel(values: Floats) -> Booleans:
    """±99 and its kin, also after a trip through single precision."""
    size = np.minimum(np.abs(values), 2 * _HUGE).astype(np.float32)
    return np.isin(size, np.array(SENTINELS, np.float32)) | (size > _HUGE)


def known_redshifts(z: Floats, place: str) -> Floats:
    """NaN for every way of saying that a redshift is unknown."""
    z = np.where((z > 0) & (z <= 1100) & ~is_sentinel(z), z, np.nan)
    known = z[np.isfinite(z)]
    if len(known) and 15 < np.median(known) < 1000:
        raise InputError(
            f"{place} has a median of {np.median(known):.3g}, which is no redshift. Name the "
            "right column with --columns z=NAME, or ignore this one with z=none."
        )
    return z


class Sieve:
    """The rows still in use. A row counts under the first reason that drops it.

    A strict sieve refuses bad rows: among a few dozen images, each one matters.
    """

    def __init__(self, raw: RawTable, strict: bool = False) -> None:
        self.raw, self.strict = raw, strict
        self.keep = np.ones(len(raw), bool)
        self.dropped: dict[str, int] = {}
        self.cuts: list[str] = []
        self.faulty = 0

    def drop(self, bad: Booleans, reason: str, fault: bool = True) -> None:
        """Leave these rows out. A user's cut is no fault."""
        bad = bad & self.keep
        if not (count := int(bad.sum())):
            return
        if self.strict and fault:
            place = self.raw.where(int(np.argmax(bad)))
            raise InputError(f"{place}: {reason}. Correct the row, or remove it.")
        self.keep &= ~bad
        self.dropped[reason] = self.dropped.get(reason, 0) + count
        self.faulty += count * fault
        self.cuts += [] if fault else [reason]

    def cut(self, options: CatalogOptions, roles: Roles) -> None:
        """Apply the user's ranges and expression. They name columns, or else roles."""
        for text in options.ranges:
            name, low, high = Range.parse(text)
            column = self.raw.find(name) or roles.find(name)
            column = column or self.raw.column(name, f"--range {text}")
            values = self.raw.angles(column)[0]
            if column.cells.dtype.kind == "f" and column.cells.dtype.itemsize == 4:
                # So that a bound of 0.1 includes the 0.1 of a single-precision file.
                low, high = (float(np.float32(np.clip(b, -3e38, 3e38))) for b in (low, high))
            self.drop(~((values >= low) & (values <= high)), f"outside {text}", fault=False)
        if options.where and options.where.strip():
            failed = ~rows_where(options.where, roles)
            self.drop(failed, f"outside the cut: {options.where}", fault=False)

    def drop_missing(self, role: str, values: Floats) -> None:
        """Leave out the rows without a finite value."""
        self.drop(~np.isfinite(values), f"{_MISSING} in {role}")

    def drop_sentinels(self, role: str, values: Floats, always: bool = False) -> None:
        """99 is a fair RA, pixel or weight: it is a sentinel only well outside the other values."""
        suspect = is_sentinel(values) & self.keep
        if not suspect.any():
            return
        rest = values[self.keep & ~suspect]
        if not always:
            apart = np.abs(values) > _HUGE
            if len(rest):
                margin = np.ptp(rest) * max(0.02, 10 / len(rest))
                apart |= (values < rest.min() - margin) | (values > rest.max() + margin)
            suspect &= apart
        self.drop(suspect, f"{_SENTINEL} in {role}")

    def drop_sentinel_pairs(self, x: Floats, y: Floats) -> None:
        """(−99, −99) is no position even inside the field, unless the rows lie on a lattice."""
        suspect = (x == y) & is_sentinel(x) & self.keep
        rest = x[self.keep & ~suspect]
        if suspect.any() and np.sum(rest % 1 == 0) <= 0.1 * len(rest):
            self.drop(suspect, f"{_SENTINEL} in the position")

    def survivors(self) -> Integers:
        """The indices of the rows that are left."""
        if not self.keep.any():
            raise InputError(
                f"{self.raw.name}: no usable row is left ({self.summary()}). Check the cuts "
                "and --columns; ROLE=none ignores an optional column."
            )
        return np.flatnonzero(self.keep)

    def summary(self) -> str:
        """The count of dropped rows under each reason."""
        return "; ".join(f"{reason}: {count}" for reason, count in self.dropped.items())

    def warnings(self) -> list[str]:
        """A warning if faults have cost more rows than are left."""
        if self.faulty <= self.keep.sum():
            return []
        return [
            f"{self.raw.name}: most rows are unusable ({self.summary()}). "
            "Check --columns and --ellipticity."
        ]
