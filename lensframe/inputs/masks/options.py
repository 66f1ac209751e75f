"""How to read a mask."""

from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, model_validator

from lensframe.inputs.hdu import Hdu
from lensframe.options import Options, Source, comma_list

_Polygon: TypeAlias = Annotated[tuple[tuple[float, float], ...], Field(min_length=3)]


class MaskOptions(Options):
    """Which part of the field was observed."""

    file: Source | None = None
    """A DS9 region file, a FITS image or a .npy array."""
    polarity: Literal["masked", "observed"] | None = None
    """What a file marks. Default: non-zero pixels are masked, and plain DS9 shapes observed."""
    hdu: Hdu = None
    """Which image of a FITS mask: a number from 0, or a name."""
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
        return self
