"""Images of κ in FITS files: a lens comes in, and a mock's truth goes out."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.frame import Frame

LARGEST_IMAGE = 4096
"""Pixels along a side, after resampling."""


def read_kappa(path: Path, frame: Frame) -> tuple[Floats, float, float, float]:
    """The image with columns along x and rows along y, its pixel side, and its centre's x and y."""
    from scipy.ndimage import map_coordinates

    image, wcs = _first_image(path)
    middle = (np.array(image.shape[::-1]) - 1) / 2
    probes = middle + np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    points = _on_sky(wcs, probes, frame) if wcs.has_celestial else _on_plane(wcs, probes, path)
    center, steps = points[:, 0], (points[:, 1:3] - points[:, 3:5]) / 2
    if not np.isfinite(points).all() or np.linalg.det(steps) == 0:
        raise InputError(f"lens: {path} does not lie in the field. Check center and the WCS.")

    # Resampling undoes turns, mirrors and oblong pixels, and leaves an upright image as it is.
    pixel = float(np.hypot(*steps).min())
    counts = np.round(np.abs(steps) @ image.shape[::-1] / pixel).astype(int)
    if counts.max() > LARGEST_IMAGE:
        raise InputError(f"lens: {path} spans over {LARGEST_IMAGE} pixels. Bin or crop it.")
    offsets = np.meshgrid(*(pixel * (np.arange(n) - (n - 1) / 2) for n in counts))
    column, row = np.tensordot(np.linalg.inv(steps), offsets, 1) + middle[:, None, None]
    upright = map_coordinates(np.nan_to_num(image), [row, column], order=1, mode="grid-constant")
    return upright, pixel, float(center[0]), float(center[1])


def write_kappa(
    path: Path, image: Floats, pixel: float, frame: Frame, cards: dict[str, Any]
) -> None:
    """Write an image centred on x = y = 0, with x (west) to the right."""
    from astropy.io import fits

    header = fits.Header()
    for axis, side in zip((1, 2), image.shape[::-1], strict=True):
        header[f"CRPIX{axis}"] = (side + 1) / 2
        if frame.center is None:
            name, unit, value, step = "XY"[axis - 1], "arcsec", 0.0, pixel
        else:
            name, unit = ("RA---TAN", "DEC--TAN")[axis - 1], "deg"
            value, step = frame.center[axis - 1], (-1) ** axis * pixel / 3600
        header[f"CTYPE{axis}"], header[f"CUNIT{axis}"] = name, unit
        header[f"CRVAL{axis}"], header[f"CDELT{axis}"] = value, step
    if frame.center is not None:
        header["RADESYS"], header["LONPOLE"] = "ICRS", 180.0
    header.update(cards)
    fits.PrimaryHDU(image, header).writeto(path)


def _first_image(path: Path) -> tuple[Floats, Any]:
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning
    from astropy.wcs import WCS

    try:
        quietly = warnings.catch_warnings(action="ignore", category=AstropyWarning)
        with quietly, path.open("rb") as stream, fits.open(stream) as hdus:
            for hdu in hdus:
                if hdu.is_image and hdu.data is not None and hdu.data.ndim == 2:
                    return np.array(hdu.data, float), WCS(hdu.header, hdus, naxis=2)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"lens: cannot read {path} as a FITS image: {error}") from error
    raise InputError(f"lens: {path} holds no image with two axes. Give a FITS image of κ.")


def _on_sky(wcs: Any, pixels: Floats, frame: Frame) -> Floats:
    sky = wcs.pixel_to_world(*pixels.T).icrs
    if frame.center is None:
        frame = Frame((float(sky.ra.deg[0]), float(sky.dec.deg[0])))
    return np.array(frame.to_plane(sky.ra.deg, sky.dec.deg))


def _on_plane(wcs: Any, pixels: Floats, path: Path) -> Floats:
    if not all(unit.is_equivalent("arcsec") for unit in wcs.wcs.cunit):
        raise InputError(
            f"lens: {path} does not say how large its pixels are. Give it a celestial WCS, or "
            "CRPIX, CRVAL and CDELT with CUNIT1 = CUNIT2 = 'arcsec'."
        )
    return np.array((wcs.wcs_pix2world(pixels, 0) * [u.to("arcsec") for u in wcs.wcs.cunit]).T)
