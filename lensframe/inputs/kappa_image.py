"""FITS images of κ: a lens to simulate, a prior, or the truth to compare with."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.files import existing_file
from lensframe.frame import Frame
from lensframe.inputs.limits import require_room
from lensframe.memory import require_memory


def sample_image(path: str | Path, frame: Frame, x: Floats, y: Floats) -> Floats:
    """A FITS image at positions on the plane, through its WCS; NaN beyond it.

    Grids overhang their data a little, so the image's rim is carried a twentieth further.
    """
    from astropy.coordinates import SkyCoord
    from scipy.ndimage import map_coordinates

    image, wcs = first_image(Path(path))
    if wcs.has_celestial:
        column, row = wcs.world_to_pixel(SkyCoord(*frame.to_sky(x, y), unit="deg"))
    else:
        across, up = _arcsec_per_unit(wcs, Path(path))
        column, row = wcs.wcs_world2pix(x / across, y / up, 0)
    height, width = image.shape
    within = (abs(row - height / 2) < 0.55 * height) & (abs(column - width / 2) < 0.55 * width)
    return np.where(within, map_coordinates(image, [row, column], order=1, mode="nearest"), np.nan)


def first_image(path: Path) -> tuple[Floats, Any]:
    """The pixels and the astropy WCS of the first image with two axes in a FITS file."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning
    from astropy.wcs import WCS

    path, cure = existing_file(path), "Bin it, or cut it down to the field."
    require_room(path, 1, cure, mapped=True)
    try:
        quietly = warnings.catch_warnings(action="ignore", category=AstropyWarning)
        with quietly, path.open("rb") as stream, fits.open(stream) as hdus:
            for hdu in hdus:
                if hdu.is_image and len(hdu.shape) == 2 and all(hdu.shape):
                    # As it is stored, and as floats.
                    require_memory(16.0 * hdu.shape[0] * hdu.shape[1], f"The image {path}", cure)
                    return np.array(hdu.data, float), WCS(hdu.header, hdus, naxis=2)
    except InputError:
        raise
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read {path} as a FITS image: {error}") from error
    raise InputError(f"{path} holds no image with two axes. Give a FITS image of κ.")


def pixels_to_plane(wcs: Any, pixels: Floats, frame: Frame, path: Path) -> Floats:
    """(2, n) arcsec. Without a centre, the plane touches the sky at the first pixel given."""
    if not wcs.has_celestial:
        return np.array((wcs.wcs_pix2world(pixels, 0) * _arcsec_per_unit(wcs, path)).T)
    sky = wcs.pixel_to_world(*pixels.T).icrs
    if frame.center is None:
        frame = Frame((float(sky.ra.deg[0]), float(sky.dec.deg[0])))
    return np.array(frame.to_plane(sky.ra.deg, sky.dec.deg))


def _arcsec_per_unit(wcs: Any, path: Path) -> list[float]:
    if not all(unit.is_equivalent("arcsec") for unit in wcs.wcs.cunit):
        raise InputError(
            f"{path} does not say how large its pixels are. Give it a celestial WCS, or "
            "CRPIX, CRVAL and CDELT with CUNIT1 = CUNIT2 = 'arcsec'."
        )
    return [unit.to("arcsec") for unit in wcs.wcs.cunit]
