"""The user's own picture of a field, resampled onto the tangent plane."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.frame import Frame

# The WCS is evaluated on a mesh and interpolated, since inverting a distortion is slow.
_MESH = 65
_FEWEST_DOTS, _MOST_DOTS = 400, 1200
_STRIP_PIXELS = 4_000_000


class SkyImage(NamedTuple):
    """North up and east to the left."""

    values: Floats
    """(rows, columns, bands): one band, or red, green and blue. NaN where there is none."""
    window: tuple[float, float, float, float]
    """Left, right, bottom and top in arcsec."""


def check_sky_image(path: Path, frame: Frame, x: Floats, y: Floats) -> None:
    """Raise before a fit what `read_sky_image` would raise after it. Reads one row of pixels."""
    with _opened(path, frame) as (hdu, wcs):
        _overlap(path, hdu, wcs, frame, x, y)
        hdu.section[..., -1:, :]


def read_sky_image(path: Path, frame: Frame, x: Floats, y: Floats) -> SkyImage:
    """The part of the first image in a FITS file that lies within the span of x and y."""
    with _opened(path, frame) as (hdu, wcs):
        left, right, bottom, top = window = _overlap(path, hdu, wcs, frame, x, y)
        column, row = _pixels(wcs, frame, *_mesh(window))
        rows, columns = (
            _span(v, size) for v, size in zip((row, column), hdu.shape[-2:], strict=True)
        )
        extent = max(rows.stop - rows.start, columns.stop - columns.start)
        factor = min(max(extent // _MOST_DOTS, 1), *(s.stop - s.start for s in (rows, columns)))
        bands = _block_means(hdu, rows, columns, factor)
    dot = max(right - left, top - bottom) / np.clip(extent, _FEWEST_DOTS, _MOST_DOTS)
    counts = (max(round(side / dot), 2) for side in (top - bottom, right - left))
    on_mesh = np.meshgrid(*((np.arange(n) + 0.5) / n * (_MESH - 1) for n in counts), indexing="ij")
    places = [
        (ndimage.map_coordinates(pixel, on_mesh, order=1) - span.start + 0.5) / factor - 0.5
        for pixel, span in ((row, rows), (column, columns))
    ]
    values = [ndimage.map_coordinates(band, places, order=1, cval=np.nan) for band in bands]
    return SkyImage(np.stack(values, axis=-1), window)


@contextmanager
def _opened(path: Path, frame: Frame) -> Iterator[tuple[Any, Any]]:
    """The first HDU with an image on the sky, and its celestial WCS."""
    from astropy.io import fits
    from astropy.wcs import WCS

    if frame.center is None:
        raise InputError(
            f"The map cannot be laid over {path}: the catalogue has only x and y. Tie them to the "
            "sky with --center RA,DEC."
        )
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give --overlay a FITS image of the field.")
    try:
        # Real headers draw many warnings that say nothing about the picture.
        with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as hdus:
            for hdu in hdus:
                if hdu.is_image and len(hdu.shape) >= 2 and min(hdu.shape[-2:]) > 1:
                    wcs = WCS(hdu.header, hdus, naxis=2)
                    if wcs.has_celestial:
                        yield hdu, wcs
                        return
    except InputError:
        raise
    except (OSError, EOFError, LookupError, TypeError, ValueError, fits.VerifyError) as error:
        raise InputError(
            f"{path} cannot be read as a FITS image ({error}). Give --overlay a FITS image of the "
            "field, with its WCS."
        ) from error
    raise InputError(
        f"{path} holds no image with a celestial WCS, so the map cannot be placed on it. Give "
        "--overlay an image whose header has CTYPE, CRVAL, CRPIX and a pixel scale."
    )


def _overlap(
    path: Path, hdu: Any, wcs: Any, frame: Frame, x: Floats, y: Floats
) -> tuple[float, float, float, float]:
    """The window of the plane that holds what the image and the field share."""
    height, width = hdu.shape[-2:]
    field = float(x.min()), float(x.max()), float(y.min()), float(y.max())
    # Points of each, since either may be far smaller than the other.
    sky = wcs.pixel_to_world(*_mesh((0, width - 1, 0, height - 1))).icrs
    their_x, their_y = frame.to_plane(sky.ra.deg, sky.dec.deg)
    theirs = (abs(their_x - np.mean(field[:2])) <= np.ptp(x) / 2) & (
        abs(their_y - np.mean(field[2:])) <= np.ptp(y) / 2
    )
    our_x, our_y = _mesh(field)
    column, row = _pixels(wcs, frame, our_x, our_y)
    ours = (column >= 0) & (column <= width - 1) & (row >= 0) & (row <= height - 1)
    x, y = np.r_[their_x[theirs], our_x[ours]], np.r_[their_y[theirs], our_y[ours]]
    if not x.size or not np.ptp(x) * np.ptp(y) > 0:
        middle = sky[_MESH // 2, _MESH // 2]
        ra, dec = frame.to_sky(np.mean(field[:2]), np.mean(field[2:]))
        raise InputError(
            f"{path} does not show the field: it is centred on RA {middle.ra.deg:.4f}, Dec "
            f"{middle.dec.deg:+.4f}, and the data on RA {ra:.4f}, Dec {dec:+.4f}. Give --overlay "
            "an image of this field, or check the catalogue's RA unit."
        )
    return float(x.min()), float(x.max()), float(y.min()), float(y.max())


def _mesh(window: tuple[float, float, float, float]) -> tuple[Floats, ...]:
    return np.meshgrid(np.linspace(*window[:2], _MESH), np.linspace(*window[2:], _MESH))


def _pixels(wcs: Any, frame: Frame, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    from astropy.coordinates import SkyCoord

    column, row = wcs.world_to_pixel(SkyCoord(*frame.to_sky(x, y), unit="deg"))
    return column, row


def _span(pixels: Floats, size: int) -> slice:
    start = int(np.clip(np.nanmin(pixels) - 1, 0, size - 2))
    return slice(start, int(np.clip(np.nanmax(pixels) + 3, start + 2, size)))


def _block_means(hdu: Any, rows: slice, columns: slice, factor: int) -> Floats:
    """(bands, rows, columns), read in strips so that a mosaic need not fit into memory."""
    height, width = ((span.stop - span.start) // factor for span in (rows, columns))
    columns = slice(columns.start, columns.start + width * factor)
    # Three planes are a colour picture. Of any other cube, the first plane stands for it.
    planes = (slice(None),) if hdu.shape[:-2] == (3,) else (0,) * (len(hdu.shape) - 2)
    step, strips = max(_STRIP_PIXELS // (hdu.shape[-1] * factor), 1), []
    for first in range(0, height, step):
        count = min(step, height - first)
        lines = slice(rows.start + first * factor, rows.start + (first + count) * factor)
        strip = np.asarray(hdu.section[(*planes, lines, slice(None))], np.float32)[..., columns]
        strips.append(strip.reshape(-1, count, factor, width, factor).mean(axis=(2, 4)))
    return np.concatenate(strips, axis=1)
