"""Images of κ in FITS files: a lens comes in, and a mock's truth goes out."""

from pathlib import Path
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.kappa_image import first_image, pixels_to_plane

LARGEST_IMAGE = 4096
"""Pixels along a side, after resampling."""


def read_kappa(path: Path, frame: Frame) -> tuple[Floats, float, float, float]:
    """The image with columns along x and rows along y, its pixel side, and its centre's x and y."""
    from scipy.ndimage import map_coordinates

    image, wcs = first_image(path)
    middle = (np.array(image.shape[::-1]) - 1) / 2
    probes = middle + np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    points = pixels_to_plane(wcs, probes, frame, path)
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
    path: Path,
    image: Floats,
    pixel: float,
    frame: Frame,
    cards: dict[str, Any],
    centre: complex = 0j,
) -> None:
    """Write an image centred on x + iy = `centre`, with x (west) to the right."""
    from astropy.io import fits

    header = fits.Header()
    for axis, side in zip((1, 2), image.shape[::-1], strict=True):
        header[f"CRPIX{axis}"] = (side + 1) / 2 - (centre.real, centre.imag)[axis - 1] / pixel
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
