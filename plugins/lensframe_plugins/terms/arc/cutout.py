"""The files of an arc: its picture, the PSF, the noise and the area to fit."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lensframe import Context, InputError
from lensframe.arrays import Booleans, Complexes, Floats

MOST_PIXELS_A_SIDE = 3000
MOST_FITTED_PIXELS = 60_000
FEWEST_FITTED_PIXELS = 100
MOST_PSF_SIDE = 31
"""After its faint rim is trimmed. Time and memory grow with the PSF's area."""
_LOST_FLUX = 1e-3
_SAME_SCALE = 0.02


class _Image(NamedTuple):
    data: Floats
    header: Any
    wcs: Any


@dataclass(frozen=True, eq=False)
class Cutout:
    """An arc's pixels, as (rows, columns)."""

    data: Floats
    noise: Floats
    """σ of each pixel."""
    area: Booleans
    """Which pixels are fitted."""
    psf: Floats
    """On the same pixels, with a sum of 1."""
    pixel: float
    """The side of a pixel in arcsec."""
    unit: str
    wcs: Any
    frame: Any

    def places(self, column: Floats, row: Floats) -> Complexes:
        """x + iy on the tangent plane of pixel coordinates, which count from 0."""
        if self.wcs.has_celestial:
            sky = self.wcs.pixel_to_world(column, row).icrs
            x, y = self.frame.to_plane(sky.ra.deg, sky.dec.deg)
        else:
            world = self.wcs.wcs_pix2world(column, row, 0)
            x, y = (v * u.to("arcsec") for v, u in zip(world, self.wcs.wcs.cunit, strict=True))
        return np.asarray(x + 1j * y)


def read_cutout(
    image: Path, psf: Path, area: Path, noise: float | Path, key: str, context: Context
) -> Cutout:
    """Read and check them. `key` is the term's place in the config, for the messages."""
    picture = _read_image(image, f"{key}.image")
    if (pixel := _pixel_size(picture)) is None:
        raise InputError(
            f"{key}.image: {image} has no WCS, so the arc cannot be placed. Give a cutout whose "
            "header has CTYPE, CRVAL, CRPIX and a pixel scale (astropy's Cutout2D keeps them)."
        )
    fitted = _read_area(area, picture, f"{key}.area")
    _require_within(np.isfinite(picture.data), fitted, f"{key}.image: {image} is not finite")
    sigma = np.full(fitted.shape, noise) if isinstance(noise, float) else None
    if isinstance(noise, Path):
        sigma = _like(picture, _read_image(noise, f"{key}.noise").data, f"{key}.noise: {noise}")
        usable = np.isfinite(sigma) & (sigma > 0)
        _require_within(usable, fitted, f"{key}.noise: σ in {noise} is not a positive number")
    assert sigma is not None
    kernel, unit = _read_psf(psf, pixel, f"{key}.psf"), str(picture.header.get("BUNIT", ""))
    return Cutout(picture.data, sigma, fitted, kernel, pixel, unit, picture.wcs, context.frame)


def _read_image(path: Path, key: str) -> _Image:
    from astropy.io import fits
    from astropy.wcs import WCS

    if not path.is_file():
        raise InputError(f"{key}: there is no file {path}. Name a FITS image.")
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path) as hdus:
            for hdu in hdus:
                if hdu.is_image and len(hdu.shape) == 2 and all(hdu.shape):
                    if max(hdu.shape) > MOST_PIXELS_A_SIDE:
                        raise InputError(
                            f"{key}: {path} has {hdu.shape[1]} × {hdu.shape[0]} pixels, above the "
                            f"limit of {MOST_PIXELS_A_SIDE} a side. Cut out the arc, or bin it."
                        )
                    wcs = WCS(hdu.header, hdus, naxis=2)
                    return _Image(np.array(hdu.data, float), hdu.header, wcs)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError) as error:
        raise InputError(f"{key}: cannot read {path} as a FITS image ({error}).") from error
    raise InputError(f"{key}: {path} holds no image with two axes. Name a FITS image.")


def _pixel_size(image: _Image) -> float | None:
    """In arcsec; None without a WCS in angles."""
    wcs = image.wcs
    if not all(unit.is_equivalent("arcsec") for unit in wcs.wcs.cunit):
        return None
    units = np.prod([unit.to("arcsec") for unit in wcs.wcs.cunit])
    return float(np.sqrt(abs(np.linalg.det(wcs.pixel_scale_matrix)) * units))


def _like(picture: _Image, values: Floats, name: str) -> Floats:
    if values.shape != picture.data.shape:
        (rows, columns), (height, width) = values.shape, picture.data.shape
        raise InputError(
            f"{name} has {columns} × {rows} pixels, and the arc's image {width} × {height}. "
            "Give both on the same pixels."
        )
    return values


def _require_within(usable: Booleans, area: Booleans, fault: str) -> None:
    row, column = np.nonzero(area & ~usable)
    if len(row):
        raise InputError(
            f"{fault} in {len(row)} pixels of the area, the first at column {column[0] + 1}, row "
            f"{row[0] + 1}. Take those pixels out of the area."
        )


def _read_area(path: Path, picture: _Image, key: str) -> Booleans:
    if path.is_file() and not path.read_bytes()[:6].startswith((b"SIMPLE", b"\x1f\x8b")):
        area = _within_regions(path, picture, key)
    else:
        area = np.nan_to_num(_like(picture, _read_image(path, key).data, f"{key}: {path}")) != 0
    if not FEWEST_FITTED_PIXELS <= area.sum() <= MOST_FITTED_PIXELS:
        raise InputError(
            f"{key}: {path} selects {area.sum()} pixels of the cutout, but a fit takes from "
            f"{FEWEST_FITTED_PIXELS} to {MOST_FITTED_PIXELS}. Outline the arc and its "
            "counter-images alone, and bin the pixels if need be."
        )
    return area


def _within_regions(path: Path, picture: _Image, key: str) -> Booleans:
    """Inside any DS9 region and outside the excluded ones. Image coordinates are the cutout's."""
    from regions import PixCoord, Regions, SkyRegion

    row, column = np.indices(picture.data.shape)
    inside, excluded = np.zeros((2, *row.shape), bool)
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            for region in Regions.read(path, format="ds9"):
                total = inside if region.meta.get("include", True) else excluded
                region.meta["include"] = True
                shape = region.to_pixel(picture.wcs) if isinstance(region, SkyRegion) else region
                total |= shape.contains(PixCoord(column, row))
    except Exception as error:  # `regions` raises many kinds, and only warns of a line it skips
        raise InputError(
            f"{key}: cannot read {path} as DS9 regions or a FITS image ({error}). Save the "
            "regions in fk5 or image coordinates."
        ) from error
    return np.asarray(inside & ~excluded)


def _read_psf(path: Path, pixel: float, key: str) -> Floats:
    image = _read_image(path, key)
    psf, header = image.data, image.header
    if not (psf.shape[0] % 2 and psf.shape[1] % 2):
        raise InputError(
            f"{key}: {path} has {psf.shape[1]} × {psf.shape[0]} pixels. An even size has no "
            "central pixel, and would shift the arc. Give an odd size each way."
        )
    stated = (header[name] for name in ("PIXSCALE", "PIXELSCL") if name in header)
    own = _pixel_size(image) or next(stated, pixel)
    if not isinstance(own, int | float) or abs(own / pixel - 1) > _SAME_SCALE:
        raise InputError(
            f"{key}: {path} has pixels of {own} arcsec, and the arc's image of {pixel:.4g}. "
            "Resample the PSF to the image's pixels."
        )
    if not (np.isfinite(psf).all() and psf.sum() > 0):
        raise InputError(f"{key}: {path} must be finite, with a positive sum. Give a star's image.")
    whole = abs(psf).sum()
    while min(psf.shape) > 1 and abs(psf[1:-1, 1:-1]).sum() > (1 - _LOST_FLUX) * whole:
        psf = psf[1:-1, 1:-1]
    if max(psf.shape) > MOST_PSF_SIDE:
        raise InputError(
            f"{key}: {path} holds light over {max(psf.shape)} pixels, above the limit of "
            f"{MOST_PSF_SIDE}. Cut it down to its core, or bin all the images."
        )
    return np.asarray(psf / psf.sum())
