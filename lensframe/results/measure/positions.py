"""Centres and radii as users write them."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lensframe.arguments import is_sky_position, one_number, positions
from lensframe.arrays import Floats
from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.results.record import Record

ARCSEC = {"arcsec": 1.0, '"': 1.0, "″": 1.0, "arcmin": 60.0, "'": 60.0, "′": 60.0, "deg": 3600.0}
KPC = {"kpc": 1.0, "mpc": 1000.0}


class Radius(NamedTuple):
    """A radius as it was given."""

    value: float
    physical: bool
    """True for proper kpc in the lens plane, False for arcsec."""

    def in_arcsec(self, distances: Distances | None) -> float:
        """On the sky, which for kpc needs the distances."""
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
        """x and y in arcsec."""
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
    """From a positive number with kpc, Mpc or an angle's unit."""
    match = re.fullmatch(r"\s*(\+?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)\s*", text.lower())
    if not match or match[2] not in ARCSEC | KPC or not 0 < float(match[1]) < math.inf:
        raise InputError(
            f"'{text}' is not a radius. Give a positive number with kpc, Mpc, arcsec or arcmin, "
            "like 200kpc."
        )
    return Radius(float(match[1]) * (ARCSEC | KPC)[match[2]], match[2] in KPC)


def parse_center(text: str) -> Center:
    """From 'RA,DEC' in degrees or sexagesimal, or from 'x,y'."""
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
    """x and y from a pair of arcsec or angles, a peak, a halo, a SkyCoord, or 'RA,DEC' as text."""
    if isinstance(center, str):
        return parse_center(center).on_plane(record.frame)
    if is_sky_position(center):
        x, y = (one_number(v, "arcsec", "center") for v in points_on_plane(record, center, None))
        return x, y
    if hasattr(center, "x") and hasattr(center, "y"):
        center = {"x": center.x, "y": center.y}
    if isinstance(center, Mapping) and {"x", "y"} <= center.keys():
        return one_number(center["x"], "arcsec", "x"), one_number(center["y"], "arcsec", "y")
    try:
        first, second = center
    except (TypeError, ValueError):
        first = second = math.nan
    x, y = one_number(first, "arcsec", "center"), one_number(second, "arcsec", "center")
    if not (math.isfinite(x) and math.isfinite(y)):
        raise InputError(
            f"{center!r} is not a centre. Give (x, y) in arcsec, a peak, a halo, a SkyCoord, or "
            "'RA,DEC' as text."
        )
    _refuse_sky_angles(record, first, second)
    may_be_sky = record.frame.center is not None and abs(y) <= 90 and (x, y) != (0, 0)
    if may_be_sky and np.isfinite(record.maps.at("kappa", *record.frame.to_plane(x, y))):
        warnings.warn(
            f"({x:g}, {y:g}) is taken as x and y in arcsec, but looks like this field's RA and "
            f"Dec. For a sky position pass the text '{x},{y}' or a SkyCoord.",
            stacklevel=3,
        )
    return x, y


def points_on_plane(record: Record, x: Any, y: Any) -> tuple[Floats, Floats]:
    """x and y in arcsec from numbers or angles, or from a SkyCoord with `y` left out."""
    if y is None and is_sky_position(x):
        x, y = record.frame.to_plane(x)
        if np.size(x) == 1 and np.isnan(x):
            raise InputError(
                f"The position lies on the far side of the sky from the field at "
                f"{record.frame.center}. Check its units."
            )
    elif y is None:
        raise InputError("y is missing. Give x and y in arcsec, or one SkyCoord.")
    elif is_sky_position(x):
        raise InputError("A SkyCoord stands for both x and y. Give what follows it by name: z=2.")
    _refuse_sky_angles(record, x, y)
    return positions(x, y)


def _refuse_sky_angles(record: Record, x: Any, y: Any) -> None:
    """Two angles are offsets. If only as RA and Dec they meet the field, that was meant."""
    if record.frame.center is None or not (hasattr(x, "unit") and hasattr(y, "unit")):
        return
    maps, (x, y) = record.maps, positions(x, y)
    as_offsets, as_sky = (
        np.isfinite(maps.interpolate(maps.piece, *place)).any()
        for place in ((x, y), record.frame.to_plane(x / 3600, y / 3600))
    )
    if as_sky and not as_offsets:
        raise InputError(
            "Two angles are x and y on the tangent plane, but these look like the field's RA and "
            "Dec. Pass SkyCoord(ra, dec)."
        )


def ring_edges(record: Record, bins: Any) -> int | Floats:
    """A number of rings as it is, or their edges in arcsec from radii in any form."""
    if isinstance(bins, int | np.integer) and not isinstance(bins, bool) and 1 <= bins <= 1000:
        return int(bins)
    edges = np.empty(0)
    if isinstance(bins, list | tuple | range) or getattr(bins, "ndim", 0) == 1:
        radii = bins.quantity if hasattr(bins, "quantity") and bins.unit else bins
        edges = np.array([0.0 if _is_zero(r) else radius_in_arcsec(record, r) for r in radii])
    if len(edges) < 2 or not np.all(np.diff(edges) > 0):
        raise InputError(
            f"bins = {bins!r:.60} gives no rings. Give their number, from 1 to 1000, or two or "
            "more rising radii: arcsec, quantities, or text such as '200kpc'."
        )
    return edges


def _is_zero(radius: Any) -> bool:
    return bool(re.fullmatch(r"\s*0+(\.0*)?\s*[^\d\s.]*\s*", str(radius)))


def radius_in_arcsec(record: Record, radius: Any) -> float:
    """From a number of arcsec, a quantity, or text such as '200kpc'."""
    if (unit := getattr(radius, "unit", None)) is not None:
        name = "kpc" if getattr(unit, "physical_type", None) == "length" else "arcsec"
        radius = f"{one_number(radius, name, 'radius')!r}{name}"
    text = radius if isinstance(radius, str) else f"{radius}arcsec"
    return parse_radius(text).in_arcsec(record.distances)


def _coordinate(text: str, sexagesimal_unit: str) -> tuple[float, bool]:
    try:
        return float(text), False
    except ValueError:
        from astropy.coordinates import Angle

    with warnings.catch_warnings(action="error"):
        return float(Angle(text.strip(), unit=sexagesimal_unit).deg), True
