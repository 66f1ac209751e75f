"""Where the pixels of an image lie on the tangent plane. Pixels count from 1, as in FITS."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.errors import InputError
from lensframe.files import expanded
from lensframe.frame import Frame
from lensframe.inputs.tables.containers import choose, reading
from lensframe.inputs.text import read_bytes
from lensframe.inputs.units import ARCSEC_IN, standard_unit
from lensframe.memory import require_memory


@dataclass(frozen=True)
class LinearPixels:
    """x = origin + step × pixel."""

    origin: tuple[float, float]
    step: tuple[float, float]

    @classmethod
    def spanning(cls, extent: tuple[float, float, float, float], shape: tuple[int, ...]) -> Self:
        left, right, bottom, top = extent
        if not (np.isfinite(extent).all() and left < right and bottom < top):
            raise InputError(f"The mask's extent {extent} is not (xmin, xmax, ymin, ymax).")
        dx, dy = (right - left) / shape[1], (top - bottom) / shape[0]
        return cls((left - dx / 2, bottom - dy / 2), (dx, dy))

    def to_plane(self, column: Floats, row: Floats) -> tuple[Floats, Floats]:
        return self.origin[0] + self.step[0] * column, self.origin[1] + self.step[1] * row

    def to_pixels(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return (x - self.origin[0]) / self.step[0], (y - self.origin[1]) / self.step[1]


@dataclass(frozen=True, eq=False)
class SkyPixels:
    """Pixels under a celestial WCS."""

    wcs: Any
    frame: Frame

    def to_plane(self, column: Floats, row: Floats) -> tuple[Floats, Floats]:
        return self.frame.to_plane(*equatorial(self.wcs.pixel_to_world(column - 1, row - 1)))

    def to_pixels(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        from astropy.coordinates import SkyCoord
        from astropy.wcs.utils import wcs_to_celestial_frame

        system = "fk5" if _is_j2000(wcs_to_celestial_frame(self.wcs), "fk5") else "icrs"
        sky = SkyCoord(*self.frame.to_sky(x, y), unit="deg", frame=system)
        with reading("the mask", "a WCS"):
            column, row = self.wcs.world_to_pixel(sky)
        if self.wcs.has_distortion or self.wcs.wcs.get_pv():
            # Far outside an image, inverting its distortion can end anywhere, even inside.
            back_x, back_y = self.to_plane(column + 1, row + 1)
            column = np.where(np.hypot(back_x - x, back_y - y) < 0.1, column, np.nan)
        return column + 1, row + 1


Pixels: TypeAlias = LinearPixels | SkyPixels


@dataclass(frozen=True, eq=False)
class Raster:
    """An image of booleans. Whatever lies outside it is not observed."""

    good: Booleans
    pixels: Pixels
    advice: str = ""
    """What to try if it leaves few galaxies."""

    def observed(self, x: Floats, y: Floats) -> Booleans:
        """For positions in arcsec on the tangent plane."""
        row, column, inside = self._locate(x, y)
        inside[inside] = self.good[row[inside].astype(int), column[inside].astype(int)]
        return inside

    def spans(self, x: Floats, y: Floats) -> Booleans:
        """Which positions lie on the image."""
        return self._locate(x, y)[2]

    def _locate(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Booleans]:
        column, row = (np.floor(place - 0.5) for place in self.pixels.to_pixels(x, y))
        height, width = self.good.shape
        return row, column, (column >= 0) & (column < width) & (row >= 0) & (row < height)


def _is_j2000(system: Any, name: str) -> bool:
    return bool(system.name == name and system.equinox.jyear == 2000)


def equatorial(sky: Any) -> tuple[Floats, Floats]:
    """RA and Dec in degrees. FK5 J2000 passes for ICRS, as it does in catalogues."""
    if sky.frame.name != "icrs" and not _is_j2000(sky.frame, "fk5"):
        sky = sky.icrs
    return sky.data.lon.deg, sky.data.lat.deg


def require_sky(frame: Frame, name: object) -> None:
    """Refuse something in sky coordinates if the plane is not tied to the sky."""
    if frame.center is None:
        raise InputError(
            f"{name} is in sky coordinates, but the catalogue has only x and y. Give the mask in "
            "x and y, or tie x = y = 0 to the sky with --center RA,DEC."
        )


def catalogue_pixels(path: Path, xy_unit: float | None, other_cure: str) -> LinearPixels:
    """Pixels that are the x and y of the catalogue, for a mask that has no other place."""
    if xy_unit is None:
        raise InputError(
            f"{path} is in pixels and has no WCS, but the catalogue is on the sky. Name the image "
            f"that the pixels belong to with the mask's option wcs, or {other_cure}."
        )
    return LinearPixels((0.0, 0.0), (xy_unit, xy_unit))


def read_image(path: Path, hdu: int | str | None) -> tuple[Any, Any]:
    """The pixels and the header of a FITS mask."""
    from astropy.io import fits

    with reading(path, "FITS"), fits.open(expanded(path)) as hdus:
        images = {i: part.name for i, part in enumerate(hdus) if part.is_image and part.shape}
        image = hdus[choose(images, hdu, path, "image")]
        if len(image.shape) < 2 or np.prod(image.shape[:-2]) != 1:
            raise InputError(f"{path} has the shape {image.shape}. A mask has two axes.")
        # The pixels, a copy of them as flags, and three arrays of booleans.
        needed = np.prod(image.shape, dtype=float) * (3 + abs(image.header["BITPIX"]) / 4)
        require_memory(needed, f"The mask {path}", "Bin it, or cut it down to the field.")
        return image.data.reshape(image.shape[-2:]), image.header


def sky_pixels(header: Any, frame: Frame, name: object, hdus: Any = None) -> SkyPixels | None:
    """The header's celestial WCS, if it has one."""
    from astropy.wcs import WCS

    with reading(name, "a WCS"):
        wcs = WCS(header, fobj=hdus)
        if not wcs.has_celestial:
            return None
        require_sky(frame, name)
        return SkyPixels(wcs.celestial if wcs.naxis > 2 else wcs, frame)


def reference_pixels(path: Path, frame: Frame) -> tuple[SkyPixels, Any]:
    """The WCS and the header of a reference image."""
    from astropy.io import fits

    read_bytes(path, 0)
    with reading(path, "FITS"), fits.open(expanded(path)) as hdus:
        images = [part for part in hdus if part.is_image]
        images = [part for part in images if part.shape] or images
        found = [(p, i.header) for i in images if (p := sky_pixels(i.header, frame, path, hdus))]
    if not found:
        raise InputError(f"{path} has no celestial WCS. Name an image that has one.")
    probe = np.array([1.0, 1000.0])
    places = [pixels.to_plane(probe, probe) for pixels, _ in found]
    if not np.allclose(places, places[0], atol=0.01):
        raise InputError(f"{path} holds images with different WCS. Save the right one by itself.")
    return found[0]


def linear_pixels(header: Any, unit: float | None, name: object) -> LinearPixels | None:
    """Axes in the catalogue's x and y, from CRPIX, CRVAL and CDELT."""
    physical = str(header.get("CTYPE1", "")).strip().upper() in ("", "LINEAR", "X", "OFFSET")
    if not physical or not ("CDELT1" in header or "CD1_1" in header):
        return None
    if any(header.get(key) for key in ("CD1_2", "CD2_1", "PC1_2", "PC2_1", "CROTA2")):
        raise InputError(f"{name} has turned axes and no celestial WCS. Give the option wcs.")
    origin, step = [], []
    for n in (1, 2):
        scale = ARCSEC_IN.get(standard_unit(header.get(f"CUNIT{n}", "")), unit)
        if scale is None:
            return None
        size = header.get(f"CD{n}_{n}") or header.get(f"CDELT{n}", 1) * header.get(f"PC{n}_{n}", 1)
        step.append(size * scale)
        origin.append((header.get(f"CRVAL{n}", 0) - size * header.get(f"CRPIX{n}", 0)) * scale)
    return LinearPixels((origin[0], origin[1]), (step[0], step[1]))
