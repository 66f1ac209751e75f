"""The tangent plane: arcseconds, x to the west and y to the north."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arguments import in_unit, is_sky_position, one_number, positions
from lensframe.arrays import Floats
from lensframe.errors import InputError

ARCSEC_PER_RADIAN = 180 * 3600 / np.pi


def _direction(ra: ArrayLike, dec: ArrayLike) -> Floats:
    ra, dec = np.broadcast_arrays(np.radians(ra), np.radians(dec))
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def _degrees(ra: Any, dec: Any) -> tuple[Floats, Floats]:
    """ICRS degrees from a pair of numbers or angles, or from a SkyCoord alone."""
    if dec is None and is_sky_position(ra):
        from astropy.coordinates import SkyCoord

        place = SkyCoord(ra).icrs.spherical
        return place.lon.deg, place.lat.deg
    return in_unit(ra, "deg", "ra"), in_unit(dec, "deg", "dec")


def _position(direction: Floats) -> tuple[Floats, Floats]:
    a, b, c = np.moveaxis(direction, -1, 0)
    return np.degrees(np.arctan2(b, a)) % 360, np.degrees(np.arctan2(c, np.hypot(a, b)))


def _axes(ra: ArrayLike, dec: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Unit vectors to the west, to the north and along the line of sight."""
    west = _direction(np.subtract(ra, 90), np.zeros_like(dec))
    return west, _direction(ra, np.add(dec, 90)), _direction(ra, dec)


@dataclass(frozen=True)
class Frame:
    """A gnomonic (FITS `TAN`) projection, or an x/y catalogue's own plane."""

    center: tuple[float, float] | None = None
    """RA and Dec of x = y = 0 in degrees; None where the plane is not tied to the sky."""

    def __post_init__(self) -> None:
        if (center := self.center) is not None:
            angles = _degrees(center, None) if is_sky_position(center) else center
            ra, dec = (one_number(angle, "deg", "center") for angle in angles)
            object.__setattr__(self, "center", (ra, dec))

    @classmethod
    def around(cls, ra: ArrayLike, dec: ArrayLike | None = None) -> Self:
        """The plane that touches the sky at the mean of these positions."""
        mean_ra, mean_dec = _position(_direction(*_degrees(ra, dec)).mean(axis=0))
        # Rounded, so that the order of the rows does not reach the last digit.
        return cls((round(float(mean_ra), 9) % 360, round(float(mean_dec), 9)))

    def to_plane(self, ra: ArrayLike, dec: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """x and y in arcsec from degrees, angles or one SkyCoord. The far hemisphere gives NaN."""
        direction = _direction(*_degrees(ra, dec))
        west, north, depth = (direction @ axis for axis in self._own_axes())
        scale = ARCSEC_PER_RADIAN / np.where(depth > 0, depth, np.nan)
        return west * scale, north * scale

    def to_sky(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """RA and Dec in degrees from arcsec."""
        x, y = positions(x, y)
        west, north, sight = self._own_axes()
        offset = np.multiply.outer(x, west) + np.multiply.outer(y, north)
        return _position(sight + offset / ARCSEC_PER_RADIAN)

    def turn(self, ra: ArrayLike, dec: ArrayLike | None = None) -> Floats:
        """The angle in radians, counter-clockwise, from the plane's y axis to local north."""
        west, north, _ = self._own_axes()
        local_west, local_north, _ = _axes(*_degrees(ra, dec))
        sine = local_west @ north - local_north @ west
        return np.asarray(np.arctan2(sine, local_west @ west + local_north @ north))

    def _own_axes(self) -> tuple[Floats, Floats, Floats]:
        if self.center is None:
            raise InputError(
                "Sky positions cannot be placed: the catalogue has only x and y. Give every "
                "position in x and y, or tie x = y = 0 to the sky with --center RA,DEC."
            )
        return _axes(*self.center)
