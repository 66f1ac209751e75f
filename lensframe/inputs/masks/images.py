"""Masks that are images: FITS files and NumPy arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lensframe.arrays import Booleans
from lensframe.errors import InputError
from lensframe.files import expanded
from lensframe.frame import Frame
from lensframe.inputs.limits import require_room
from lensframe.inputs.masks import bits
from lensframe.inputs.masks.options import MaskOptions
from lensframe.inputs.masks.pixels import (
    LinearPixels,
    Pixels,
    Raster,
    catalogue_pixels,
    linear_pixels,
    read_image,
    reference_pixels,
    sky_pixels,
)
from lensframe.inputs.tables.containers import reading
from lensframe.inputs.text import read_bytes


def read_raster(
    path: Path, options: MaskOptions, frame: Frame, xy_unit: float | None
) -> tuple[Raster, list[str]]:
    """The observed pixels of an image file, placed on the plane, and warnings."""
    image, header = _load(path, options)
    good, advice, notes = _good_pixels(image, bits.named_planes(header), options, path)
    pixels = _placement(path, image.shape, header, options, frame, xy_unit)
    if pixels is None:
        pixels = catalogue_pixels(path, xy_unit, "give its extent")
        notes.append(
            f"{path.name} has no WCS: its pixels, counted from 1, are taken as the catalogue's x "
            "and y. The mask's option extent places it otherwise."
        )
    return Raster(good, pixels, advice), notes


def observed_pixels(
    image: Any, planes: Mapping[str, int], options: MaskOptions, name: object
) -> Booleans:
    """Which pixels were observed, by the options' polarity and bits. Never those of NaN."""
    chosen = None if options.bits is None else bits.combined(options.bits, planes, name)
    marked = bits.marked(image, chosen, name)
    return marked if options.polarity == "observed" else ~marked & np.isfinite(image)


def _load(path: Path, options: MaskOptions) -> tuple[Any, Any]:
    if read_bytes(path, 1) == b"S":
        return read_image(path, options.hdu)
    require_room(path, 4, "Bin it, or cut it down to the field.")  # bytes, and three of booleans
    with reading(path, "an array"):
        image = np.load(expanded(path), allow_pickle=False)
    if image.ndim != 2 or not image.size or image.dtype.kind not in "biuf":
        raise InputError(f"{path} is not an array of numbers with two axes.")
    return image, None


def _good_pixels(
    image: Any, planes: Mapping[str, int], options: MaskOptions, path: Path
) -> tuple[Booleans, str, list[str]]:
    """The observed pixels; what to try if they leave few galaxies; and warnings."""
    present = bits.bits_present(image)
    listed = bits.described(present, planes)
    if options.bits is None and planes.get("DETECTED") in present:
        raise InputError(
            f"{path} holds the bit planes {listed}, and DETECTED marks the galaxies themselves: "
            f"{bits.CHOOSE}, by value or by name."
        )
    good = observed_pixels(image, planes, options, path)
    other = "masked" if options.polarity == "observed" else "observed"
    advice = f'If it marks the opposite, give --mask-polarity {other} (polarity = "{other}").'
    if len(present) > 1:
        advice += f" If it holds flags, {bits.CHOOSE}: it has {listed}."
    notes = []
    if options.bits is not None and not sum(present) & bits.combined(options.bits, planes, path):
        notes.append(
            f"{path.name}: no pixel has any of the chosen bits; it has {listed}. --mask-bits "
            "takes values, so bit 9 is 512."
        )
        advice = notes[-1]
    if not good.any():
        raise InputError(f"{path} masks every pixel. {advice}")
    if options.polarity is None and good.mean() < 0.5:
        share = f"{1 - good.mean():.0%}"
        notes.append(f"{path.name}: {share} of the pixels are non-zero, and so masked. {advice}")
    return good, advice, notes


def _placement(
    path: Path,
    shape: tuple[int, ...],
    header: Any,
    options: MaskOptions,
    frame: Frame,
    xy_unit: float | None,
) -> Pixels | None:
    if options.extent is not None:
        return LinearPixels.spanning(options.extent, shape)
    if options.wcs is not None:
        pixels, reference = reference_pixels(options.wcs, frame)
        expected = tuple(reference.get(f"NAXIS{n}", shape[2 - n]) for n in (2, 1))
        if expected != shape:
            raise InputError(
                f"{path} has the shape {shape}, and {options.wcs} {expected}. "
                "Name an image with the mask's own pixels."
            )
        return pixels
    if header is not None:
        return sky_pixels(header, frame, path) or linear_pixels(header, xy_unit, path)
    return None
