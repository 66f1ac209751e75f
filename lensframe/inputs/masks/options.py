"""How to read a mask."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, model_validator

from lensframe.inputs.hdu import Hdu
from lensframe.options import Options, Source, comma_list

_Polygon: TypeAlias = Annotated[tuple[tuple[float, float], ...], Field(min_length=3)]


def _bit_list(given: Any) -> Any:
    if given is None:
        return None
    if isinstance(given, str):
        given = re.split(r"[,|+]", given)
    bits = [_bit(each) for each in (given if isinstance(given, list | tuple) else [given])]
    if not bits:
        raise ValueError("the list is empty. Give some bits, or leave the key out.")
    return tuple(bits)


def _bit(given: Any) -> int | str:
    text = str(given).strip()
    if isinstance(given, str) and re.fullmatch(r"[A-Za-z][\w-]*", text):
        return text
    with suppress(ValueError):
        if (value := int(text, 0)) > 0:
            return value
    raise ValueError(
        f"{given!r} is no value of a bit, and no name of a plane. Give 1 for the lowest bit, 512 "
        "for bit 9, or their sum."
    )


class MaskOptions(Options):
    """Which part of the field was observed."""

    file: Source | None = None
    """A DS9 region file, a FITS image, a HEALPix or HealSparse map, or a .npy array."""
    polarity: Literal["masked", "observed"] | None = None
    """What a file marks. Default: non-zero pixels are masked, and plain DS9 shapes observed."""
    bits: Annotated[tuple[int | str, ...] | None, BeforeValidator(_bit_list)] = None
    """Only pixels with any of these bits are marked: values like 512 or 0x200, or planes' names."""
    hdu: Hdu = None
    """Which image of a FITS mask: a number from 0, or a name."""
    column: str | None = None
    """Which column of a HEALPix or HealSparse map. Default: the first."""
    wcs: Path | None = None
    """A FITS image whose WCS places a mask that is given in its pixels."""
    extent: Annotated[tuple[float, float, float, float] | None, BeforeValidator(comma_list)] = None
    """The outer edges xmin, xmax, ymin, ymax of a mask image without a WCS, in arcsec."""
    polygons: tuple[_Polygon, ...] = ()
    """Observed areas, each a list of [x, y] corners in arcsec (see polygon_frame)."""
    exclude_polygons: tuple[_Polygon, ...] = ()
    """Masked areas, each a list of [x, y] corners in arcsec (see polygon_frame)."""
    polygon_frame: Literal["plane", "sky"] = "plane"
    """Whether corners are x, y in arcsec on the tangent plane, or RA, Dec in degrees."""

    @model_validator(mode="after")
    def _one_placement(self) -> Self:
        if self.wcs is not None and self.extent is not None:
            raise ValueError("wcs and extent both place the mask. Give one of them.")
        if self.bits is not None and self.file is None:
            raise ValueError("bits are those of an image or a map. Name one with --mask.")
        return self
