"""From a file's coordinates to the tangent plane."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from lensframe.arrays import Floats, Integers
from lensframe.errors import InputError
from lensframe.frame import ARCSEC_PER_RADIAN, Frame
from lensframe.inputs.catalogs.cleaning import Sieve
from lensframe.inputs.limits import WIDEST_RADIUS_DEGREES
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.lenstool import offsets_to_sky
from lensframe.inputs.tables.raw import Column, RawTable
from lensframe.inputs.tables.roles import Roles
from lensframe.inputs.units import ARCSEC_IN, PIXEL

_MOST_STRAYS = 50
"""More distinct positions than this, or than 5% of the rows, are a second field."""


class Placed(NamedTuple):
    """Positions in arcsec, and the angle from the plane's axes to those of the file."""

    x: Floats
    y: Floats
    turn: Floats | None
    frame: Frame
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Positions:
    """Two coordinates in the file's own units, and the arcsec that a unit of each stands for."""

    raw: RawTable
    columns: tuple[Column, Column]
    first: Floats
    second: Floats
    scales: tuple[float, float]
    on_sky: bool
    may_be_hours: bool
    warnings: tuple[str, ...]

    @classmethod
    def read(cls, roles: Roles, options: CatalogOptions) -> Self:
        raw, found = roles.raw, roles.positions()
        roles.check_distinct(found)
        one, other = found.values()
        notes: list[str] = []
        if "x" in found:
            first, second = raw.numbers(one), raw.numbers(other)
            scales = [
                _scale(raw, c, options.xy_unit, 1.0, "--xy-unit", notes) for c in (one, other)
            ]
        else:
            (first, mark), (second, _) = raw.angles(one), raw.angles(other)
            given = ARCSEC_IN[options.ra_unit] if options.ra_unit else None
            default = ARCSEC_IN["deg" if mark is None else "hour"]
            labelled = replace(one, declared_unit=mark) if mark else one
            scales = [
                _scale(raw, labelled, given, default, "--ra-unit", notes),
                _scale(raw, other, None, ARCSEC_IN["deg"], "", notes),
            ]
        on_sky = "ra" in found
        doubt = on_sky and options.ra_unit is None and scales[0] == ARCSEC_IN["deg"]
        pair = (scales[0], scales[1])
        return cls(raw, (one, other), first, second, pair, on_sky, doubt, tuple(notes))

    @property
    def xy_unit(self) -> float | None:
        """Arcsec per unit of bare x and y; None where the file is tied to the sky."""
        return None if self.on_sky or self.raw.reference else self.scales[0]

    def screen(self, sieve: Sieve) -> None:
        """Drop the rows without a position."""
        names = ("ra", "dec") if self.on_sky else ("x", "y")
        for name, values in zip(names, (self.first, self.second), strict=True):
            sieve.drop_missing(name, values)
        for name, values in zip(names, (self.first, self.second), strict=True):
            sieve.drop_sentinels(name, values)
        sieve.drop_sentinel_pairs(self.first, self.second)

    def place(
        self, rows: Integers, frame: Frame | None, center: tuple[float, float] | None
    ) -> Placed:
        """Put these rows on `frame`, or on a plane of their own."""
        first, second = self.first[rows], self.second[rows]
        notes = list(self.warnings)
        if self.on_sky:
            self._check_on_sphere(rows)
            ra, dec = first * (self.scales[0] / 3600), second * (self.scales[1] / 3600)
            self._reject_strays(rows, _unit_vectors(ra, dec) * ARCSEC_PER_RADIAN)
            frame = frame or (Frame(center) if center else Frame.around(ra, dec))
        else:
            x, y = first * self.scales[0], second * self.scales[1]
            self._reject_strays(rows, np.stack([x, y]))
            frame = frame or Frame(center or self.raw.reference)
            if self.raw.reference and frame.center:
                ra, dec = offsets_to_sky(x, y, self.raw.reference)
            elif center and frame.center and tuple(center) != tuple(frame.center):
                ra, dec = Frame(center).to_sky(x, y)
            else:
                notes += self._note_shared_origin(frame, center) + self._note_tiny_field(x, y)
                return Placed(x, y, None, frame, notes)
        if frame.center is None:
            raise InputError(
                f"{self.raw.name} has sky positions, but the main catalogue has only x and y. "
                "Give both in one system, or tie x = y = 0 to the sky with --center RA,DEC."
            )
        x, y = frame.to_plane(ra, dec)
        hours = self.may_be_hours and 0 <= ra.min() <= ra.max() <= 24
        self._reject_wide_field(rows, np.hypot(x, y), frame, hours)
        notes += self._note_hours(ra, dec) if hours else []
        return Placed(x, y, frame.turn(ra, dec), frame, notes + self._note_tiny_field(x, y))

    def _describe(self, row: int) -> str:
        one, other = self.columns
        position = f"{one.name} = {self.first[row]:.8g}, {other.name} = {self.second[row]:.8g}"
        return f"{self.raw.where(row)}: {position}"

    def _check_on_sphere(self, rows: Integers) -> None:
        bad_ra = np.abs(self.first[rows] * self.scales[0]) > 361 * 3600
        bad = bad_ra | (np.abs(self.second[rows] * self.scales[1]) > 90 * 3600)
        if bad.any():
            cure = (
                "RA is read in hours; if it is in degrees, pass --ra-unit deg."
                if bad_ra.any() and self.scales[0] == ARCSEC_IN["hour"]
                else "Correct the row, cut it with --range, or check --columns ra=NAME,dec=NAME."
            )
            raise InputError(f"{self._describe(rows[bad].min())} is not on the sky. {cure}")

    def _reject_strays(self, rows: Integers, points: Floats) -> None:
        """A few positions beyond a wide gap would blow up the grid."""
        if len(rows) < 8:
            return
        distance = np.linalg.norm(points - np.median(points, axis=1, keepdims=True), axis=0)
        ladder = np.unique(distance)[-2 - min(len(rows) // 20, _MOST_STRAYS) :]
        # A handful of images or supernovae is spread less evenly than galaxies are.
        gaps = np.flatnonzero(ladder[1:] > (3 if len(rows) >= 100 else 10) * ladder[:-1])
        stray = distance > ladder[gaps[0]] if len(gaps) else np.zeros(len(rows), bool)
        if not 0 < stray.sum() < len(rows) / 2:
            return
        row = int(rows[stray].min())
        cuts = []
        for column, values in zip(self.columns, (self.first, self.second), strict=True):
            low, high = values[rows[~stray]].min(), values[rows[~stray]].max()
            margin = (high - low) / 20
            beyond = max(low - values[row], values[row] - high) / ((high - low) or 1)
            cuts.append((beyond, f"{column.stem}:{low - margin:.8g}:{high + margin:.8g}"))
        raise InputError(
            f"{self._describe(row)} lies far outside the rest of the field "
            f"({stray.sum()} of {len(rows)} rows do). Correct the position, or leave it out "
            f"with --range {max(cuts)[1]}."
        )

    def _reject_wide_field(self, rows: Integers, radius: Floats, frame: Frame, hours: bool) -> None:
        outside = ~(radius <= np.tan(np.radians(WIDEST_RADIUS_DEGREES)) * ARCSEC_PER_RADIAN)
        if outside.any():
            ra, dec = frame.center or (0, 0)
            raise InputError(
                f"{self._describe(rows[outside].min())} is more than {WIDEST_RADIUS_DEGREES:g}° "
                f"from the field's centre ({ra:.4f}, {dec:.4f}): too wide for one tangent plane. "
                "Cut the field with --range, and check that all inputs show the same field."
                + (" If RA is in hours, pass --ra-unit hour." if hours else "")
            )

    def _note_hours(self, ra: Floats, dec: Floats) -> list[str]:
        """Hours read as degrees squeeze the field 15 times from east to west."""
        unwrapped = (ra - ra[0] + 12) % 24
        width, height = np.std(unwrapped) * np.cos(np.radians(dec.mean())), np.std(dec)
        if len(ra) < 8 or not height > (4.5 if len(ra) >= 50 else 8) * width > 0:
            return []
        return [
            f"{self.raw.name}: RA stays below 24, and the field is {height / width:.0f} times as "
            "tall as it is wide. If RA is in hours, pass --ra-unit hour; --ra-unit deg confirms "
            "degrees."
        ]

    def _note_tiny_field(self, x: Floats, y: Floats) -> list[str]:
        width = max(np.ptp(x), np.ptp(y))
        if len(x) < 100 or width > 20:
            return []
        cure = (
            "If the angles are in radians, convert them or name the unit, as in 'ra (rad)'."
            if self.on_sky
            else "If x and y are not in arcsec, pass --xy-unit."
        )
        return [f"{self.raw.name}: {len(x)} rows lie within {width:.2g}″. {cure}"]

    def _note_shared_origin(self, frame: Frame, center: tuple[float, float] | None) -> list[str]:
        if self.raw.reference:
            return [
                f"{self.raw.name}: the offsets from the #REFERENCE point are used as the x and y "
                "of the main catalogue. If the origins differ, pass --center RA,DEC."
            ]
        if frame.center and not center:
            return [
                f"{self.raw.name} has only x and y. They are taken as arcsec west and north of "
                f"({frame.center[0]:.6f}, {frame.center[1]:.6f}); --center RA,DEC sets that point."
            ]
        return []


def _unit_vectors(ra: Floats, dec: Floats) -> Floats:
    ra, dec = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def _scale(
    raw: RawTable, column: Column, given: float | None, default: float, flag: str, notes: list[str]
) -> float:
    """Arcsec per unit: the user's word, else the file's, else the default."""
    declared = ARCSEC_IN.get(column.unit)
    if given is not None:
        if declared is not None and not np.isclose(declared, given):
            notes.append(f"{raw.name}: {flag} overrides the unit {column.unit} of '{column.name}'.")
        return given
    if column.unit and declared is None:
        example = " 0.2arcsec, with your own pixel scale" if column.unit == PIXEL else ""
        cure = f"Say what one unit is with {flag}{example}" if flag else "Give it in degrees"
        raise InputError(f"{raw.name}: '{column.name}' is in '{column.unit}', no angle. {cure}.")
    return declared or default
