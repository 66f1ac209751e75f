"""The tangent plane: arcseconds, x to the west and y to the north."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Floats
from lensframe.errors import InputError

ARCSEC_PER_RADIAN = 180 * 3600 / np.pi


def _direction(ra: ArrayLike, dec: ArrayLike) -> Floats:
    ra, dec = np.broadcast_arrays(np.radians(ra), np.radians(dec))
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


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

    @classmethod
    def around(cls, ra: Floats, dec: Floats) -> Self:
        """The plane that touches the sky at the mean of these positions."""
        mean_ra, mean_dec = _position(_direction(ra, dec).mean(axis=0))
        # Rounded, so that the order of the rows does not reach the last digit.
        return cls((round(float(mean_ra), 9) % 360, round(float(mean_dec), 9)))

    def to_plane(self, ra: ArrayLike, dec: ArrayLike) -> tuple[Floats, Floats]:
        """x and y in arcsec from degrees. The far hemisphere gives NaN."""
        west, north, depth = (_direction(ra, dec) @ axis for axis in self._own_axes())
        scale = ARCSEC_PER_RADIAN / np.where(depth > 0, depth, np.nan)
        return west * scale, north * scale

    def to_sky(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """RA and Dec in degrees from arcsec."""
        west, north, sight = self._own_axes()
        offset = np.multiply.outer(x, west) + np.multiply.outer(y, north)
        return _position(sight + offset / ARCSEC_PER_RADIAN)

    def turn(self, ra: ArrayLike, dec: ArrayLike) -> Floats:
        """The angle in radians, counter-clockwise, from the plane's y axis to local north."""
        west, north, _ = self._own_axes()
        local_west, local_north, _ = _axes(ra, dec)
        sine = local_west @ north - local_north @ west
        return np.asarray(np.arctan2(sine, local_west @ west + local_north @ north))

    def _own_axes(self) -> tuple[Floats, Floats, Floats]:
        if self.center is None:
            raise InputError(
                "Sky positions cannot be placed: the catalogue has only x and y. Give every "
                "position in x and y, or tie x = y = 0 to the sky with --center RA,DEC."
            )
        return _axes(*self.center)
