"""Centres and radii as users write them."""

import math
import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.results.record import Record

ARCSEC = {"arcsec": 1.0, '"': 1.0, "″": 1.0, "arcmin": 60.0, "'": 60.0, "′": 60.0, "deg": 3600.0}
KPC = {"kpc": 1.0, "mpc": 1000.0}


class Radius(NamedTuple):
    value: float
    physical: bool
    """True for proper kpc in the lens plane, False for arcsec."""

    def in_arcsec(self, distances: Distances | None) -> float:
        if not self.physical:
            return self.value
        if distances is None:
            raise InputError(
                f"A radius of {self.value:g} kpc needs the lens's redshift. "
                "Give --z-lens, or the radius in arcsec."
            )
        return self.value / distances.kpc_per_arcsec


class Center(NamedTuple):
    """RA and Dec in degrees, or x and y in arcsec where the plane is not tied to the sky."""

    first: float
    second: float
    on_sky: bool
    """Whether it was written in a way that can only mean RA and Dec."""

    def on_plane(self, frame: Frame) -> tuple[float, float]:
        if frame.center is None and not self.on_sky:
            return self.first, self.second
        if abs(self.second) > 90 or abs(self.first) > 360:
            raise InputError(
                f"{self.first:g}, {self.second:g} is no sky position. Give RA and Dec in degrees."
            )
        x, y = map(float, frame.to_plane(self.first, self.second))
        if math.isnan(x):
            raise InputError(
                f"RA {self.first:g}°, Dec {self.second:g}° lies on the far side of the sky from "
                f"the field at {frame.center}. Write RA in degrees, or in hours as hh:mm:ss."
            )
        return x, y


def parse_radius(text: str) -> Radius:
    match = re.fullmatch(r"\s*(\+?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)\s*", text.lower())
    if not match or match[2] not in ARCSEC | KPC or not 0 < float(match[1]) < math.inf:
        raise InputError(
            f"'{text}' is not a radius. Give a positive number with kpc, Mpc, arcsec or arcmin, "
            "like 200kpc."
        )
    return Radius(float(match[1]) * (ARCSEC | KPC)[match[2]], match[2] in KPC)


def parse_center(text: str) -> Center:
    parts = text.replace("−", "-").split(",")
    try:
        first, second = parts
        (a, a_on_sky), (b, b_on_sky) = _coordinate(first, "hourangle"), _coordinate(second, "deg")
    except (ValueError, Warning):
        a = b = math.nan
    if not (math.isfinite(a) and math.isfinite(b)):
        raise InputError(
            f"'{text}' is not a position. Write RA,DEC like 104.625,-55.933 or "
            "06:58:30,-55:56:00, or x,y in arcsec for an x/y catalogue."
        )
    return Center(a, b, a_on_sky or b_on_sky)


def center_on_plane(record: Record, center: Any) -> tuple[float, float]:
    """x and y from a pair of arcsec, a SkyCoord, or text as in --aperture."""
    if isinstance(center, str):
        return parse_center(center).on_plane(record.frame)
    if hasattr(center, "icrs"):
        return Center(center.icrs.ra.deg, center.icrs.dec.deg, True).on_plane(record.frame)
    try:
        x, y = map(float, center)
    except (TypeError, ValueError):
        x = y = math.nan
    if not (math.isfinite(x) and math.isfinite(y)):
        raise InputError(
            f"{center!r} is not a centre. Give (x, y) in arcsec, a SkyCoord, or 'RA,DEC' as text."
        )
    may_be_sky = record.frame.center is not None and abs(y) <= 90 and (x, y) != (0, 0)
    if may_be_sky and np.isfinite(record.maps.at("kappa", *record.frame.to_plane(x, y))):
        warnings.warn(
            f"({x:g}, {y:g}) is taken as x and y in arcsec, but looks like this field's RA and "
            f"Dec. For a sky position pass the text '{x},{y}' or a SkyCoord.",
            stacklevel=3,
        )
    return x, y


def radius_in_arcsec(record: Record, radius: Any) -> float:
    """From a number of arcsec, a quantity, or text such as '200kpc'."""
    has_unit = isinstance(radius, str) or hasattr(radius, "unit")
    return parse_radius(f"{radius}{'' if has_unit else 'arcsec'}").in_arcsec(record.distances)


def _coordinate(text: str, sexagesimal_unit: str) -> tuple[float, bool]:
    try:
        return float(text), False
    except ValueError:
        from astropy.coordinates import Angle

    with warnings.catch_warnings(action="error"):
        return float(Angle(text.strip(), unit=sexagesimal_unit).deg), True
