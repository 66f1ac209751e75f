"""From a file's coordinates to the tangent plane."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from lensframe.arrays import Floats, Integers
from lensframe.errors import InputError
from lensframe.frame import ARCSEC_PER_RADIAN, Frame
from lensframe.inputs.catalogs.cleaning import Sieve
from lensframe.inputs.catalogs.reading import Reading
from lensframe.inputs.limits import WIDEST_RADIUS_DEGREES
from lensframe.inputs.tables.lenstool import offsets_to_sky
from lensframe.inputs.tables.raw import Column, RawTable
from lensframe.inputs.units import ARCSEC_IN, PIXEL

_MOST_STRAYS = 50
"""More distinct positions than this, or than 5% of the rows, are a second field."""
IMPOSSIBLE_DENSITY = 2000.0
"""Per arcmin²: several times the densest shape catalogues, yet below the 3283 that one galaxy
per arcmin² gives when radians are read as degrees."""
_RARE_DENSITY = 400.0


class Placed(NamedTuple):
    """Positions in arcsec, and the angle from the plane's axes to those of the file."""

    x: Floats
    y: Floats
    turn: Floats | None
    frame: Frame


@dataclass(frozen=True, eq=False)
class Positions:
    """Two coordinates in the file's own units, and the arcsec that a unit of each stands for."""

    reading: Reading
    columns: tuple[Column, Column]
    first: Floats
    second: Floats
    scales: tuple[float, float]
    on_sky: bool
    may_be_hours: bool
    may_be_radians: bool

    @classmethod
    def read(cls, reading: Reading) -> Self:
        """RA and Dec, or else x and y."""
        raw, options, notes = reading.raw, reading.options, reading.warnings
        found = reading.roles.positions()
        reading.roles.check_distinct(found)
        one, other = found.values()
        unlabelled = False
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
            ra_scale = _scale(raw, labelled, given, default, "--ra-unit", notes)
            # Nobody writes RA in radians beside Dec in degrees.
            default = ra_scale if ra_scale == ARCSEC_IN["rad"] else ARCSEC_IN["deg"]
            given = given if options.ra_unit == "rad" else None
            scales = [
                ra_scale,
                _scale(raw, other, given, default, "--ra-unit" if given else "", notes),
            ]
            unlabelled = mark is None and not (one.unit or other.unit or raw.is_lenstool)
        on_sky = "ra" in found
        doubt = on_sky and options.ra_unit is None and scales[0] == ARCSEC_IN["deg"]
        pair = (scales[0], scales[1])
        return cls(reading, (one, other), first, second, pair, on_sky, doubt, doubt and unlabelled)

    @property
    def raw(self) -> RawTable:
        """The table that the positions come from."""
        return self.reading.raw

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
        notes = self.reading.warnings
        if self.may_be_radians and _are_radians(first, second, frame):
            notes.append(
                f"{self.raw.name}: in degrees, the {len(rows)} positions would lie within "
                f"{3600 * max(np.ptp(first), np.ptp(second)):.2g}″, at an impossible density or "
                "far from the field. They are read as radians; --ra-unit rad confirms that, and "
                "--ra-unit deg denies it."
            )
            scales = (ARCSEC_IN["rad"], ARCSEC_IN["rad"])
            in_radians = replace(self, scales=scales, may_be_hours=False, may_be_radians=False)
            return in_radians.place(rows, frame, center)
        self._record()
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
                return Placed(x, y, None, frame)
        if frame.center is None:
            raise InputError(
                f"{self.raw.name} has sky positions, but the main catalogue has only x and y. "
                "Give both in one system, or tie x = y = 0 to the sky with --center RA,DEC."
            )
        x, y = frame.to_plane(ra, dec)
        hours = self.may_be_hours and 0 <= ra.min() <= ra.max() <= 24
        self._reject_wide_field(rows, np.hypot(x, y), frame, hours)
        if hours and (doubts := self._note_hours(ra, dec)):
            notes += doubts
            self.reading.positions_in_doubt = True
        notes += self._note_tiny_field(x, y) or self._note_radians(x, y, first, second)
        return Placed(x, y, frame.turn(ra, dec), frame)

    def _record(self) -> None:
        roles, meanings = ("x", "y"), ("", "")
        if self.on_sky:
            roles = ("ra", "dec")
        elif origin := self.raw.reference:
            meanings = (f"west of RA {origin[0]:.6f}", f"north of Dec {origin[1]:.6f}")
        units = {scale: unit for unit, scale in ARCSEC_IN.items()}
        for role, column, scale, meaning in zip(
            roles, self.columns, self.scales, meanings, strict=True
        ):
            self.reading.use(role, column, units.get(scale, f"{scale:g} arcsec"), meaning)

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

    def _note_radians(self, x: Floats, y: Floats, ra: Floats, dec: Floats) -> list[str]:
        """A sparse field in radians passes for a very deep one in degrees."""
        in_doubt = self.may_be_radians and _fit_radians(ra, dec)
        usual = _RARE_DENSITY if len(x) >= 100 else IMPOSSIBLE_DENSITY
        if not (in_doubt and len(x) > 3 and usual < density(x, y) < np.inf):
            return []
        return [
            f"{self.raw.name}: in degrees, the field has {density(x, y):.0f} rows per arcmin². If "
            "RA and Dec are in radians, pass --ra-unit rad; --ra-unit deg confirms degrees."
        ]

    def _note_tiny_field(self, x: Floats, y: Floats) -> list[str]:
        width = max(np.ptp(x), np.ptp(y))
        if not self.on_sky and 1 < len(x) < 100 and 0 < width < 0.2:  # no lens is that small
            return [
                f"{self.raw.name}: all positions lie within {width:.2g}″. If x and y are RA and "
                "Dec, name them so with --columns ra=NAME,dec=NAME; for another unit, pass "
                "--xy-unit."
            ]
        if len(x) < 100 or (width > 20 and not IMPOSSIBLE_DENSITY < density(x, y) < np.inf):
            return []
        cure = (
            "Check the unit of the angles; for radians, pass --ra-unit rad."
            if self.on_sky
            else "If x and y are not in arcsec, pass --xy-unit."
        )
        crowd = f"{len(x)} rows lie within {width:.3g}″, or {density(x, y):.0f} per arcmin²"
        return [f"{self.raw.name}: {crowd}. {cure}"]

    def _note_shared_origin(self, frame: Frame, center: tuple[float, float] | None) -> list[str]:
        if self.raw.reference:
            return [
                f"{self.raw.name}: the offsets from the #REFERENCE point are used as the x and y "
                "of the main catalogue. If the origins differ, pass --center RA,DEC."
            ]
        if frame.center and not center:
            return [
                f"{self.raw.name} has only x and y. They are taken as arcsec west and north of "
                f"({frame.center[0]:.6f}, {frame.center[1]:.6f}). In a fit, --center RA,DEC sets "
                "that point."
            ]
        return []


def density(x: Floats, y: Floats) -> float:
    """Rows per arcmin² of the rectangle with the second moments of these positions in arcsec."""
    area = 12 * np.sqrt(max(np.linalg.det(np.cov(x, y)), 0)) if len(x) > 2 else 0.0
    return float(3600 * len(x) / area) if area > 0 else np.inf


def _fit_radians(ra: Floats, dec: Floats) -> bool:
    return bool(np.abs(ra).max() <= 2 * np.pi and np.abs(dec).max() <= np.pi / 2)


def _are_radians(ra: Floats, dec: Floats, frame: Frame | None) -> bool:
    """Whether angles without a unit make sense as radians, and none as degrees."""
    if not _fit_radians(ra, dec):
        return False
    if frame is not None and frame.center is not None:
        as_degrees, as_radians = (
            np.median(np.hypot(*frame.to_plane(ra * unit, dec * unit))) for unit in (1, 180 / np.pi)
        )
        return bool(as_radians < 3600 and not as_degrees < 3600)
    east = (ra - ra[0] + np.pi) % (2 * np.pi) - np.pi
    # Mocks are laid around (0, 0), where the two readings differ only in scale.
    at_origin = np.hypot(ra, dec).min() < np.ptp(dec)
    squeezed = np.std(dec) > 4.5 * np.std(east)  # as by hours
    if len(ra) < 8 or at_origin or squeezed:
        return False
    return IMPOSSIBLE_DENSITY < density(3600 * east, 3600 * dec) < np.inf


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
