"""Which points of the tangent plane were observed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Booleans, Floats
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.masks import ds9
from lensframe.inputs.masks.healpix import SkyMap, read_sky_map
from lensframe.inputs.masks.images import observed_pixels, read_raster
from lensframe.inputs.masks.options import MaskOptions
from lensframe.inputs.masks.outlines import Outline, Polygon, covered
from lensframe.inputs.masks.pixels import (
    LinearPixels,
    Pixels,
    Raster,
    catalogue_pixels,
    reference_pixels,
    require_sky,
)
from lensframe.inputs.text import read_bytes


@dataclass(frozen=True, eq=False)
class Mask:
    """Observed are the points in the image and in any included outline, and in no excluded one."""

    include: tuple[Outline, ...] = ()
    exclude: tuple[Outline, ...] = ()
    raster: Raster | SkyMap | None = None
    name: str = "The mask"
    warnings: tuple[str, ...] = ()
    confirmed: bool = True
    """Whether the user has said what the image marks."""

    @classmethod
    def from_array(cls, observed: ArrayLike, extent: tuple[float, float, float, float]) -> Self:
        """True where observed, indexed [y, x]. `extent` is xmin, xmax, ymin, ymax in arcsec."""
        array: Booleans = np.ma.array(observed).filled(False)
        if array.ndim != 2 or not array.size or not np.isin(array, (0, 1)).all():
            raise InputError(
                "A mask array has two axes and is True where the field was observed. "
                "For an array of flags, pass `flags == 0`."
            )
        return cls(raster=Raster(array.astype(bool), LinearPixels.spanning(extent, array.shape)))

    @classmethod
    def from_polygons(
        cls, include: Iterable[ArrayLike] = (), exclude: Iterable[ArrayLike] = ()
    ) -> Self:
        """Each polygon is a list of (x, y) corners in arcsec."""
        return cls(tuple(map(_polygon, include)), tuple(map(_polygon, exclude)))

    def observed(self, x: ArrayLike, y: ArrayLike) -> Booleans:
        """Whether each point, in arcsec on the tangent plane, was observed."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        result = np.zeros(x.shape, bool)
        order = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        if self.include or self.exclude:
            order = order[np.argsort(y.ravel()[order])]
        x, y = x.ravel()[order], y.ravel()[order]
        good = ~covered(self.exclude, x, y)
        if self.include:
            good &= covered(self.include, x, y)
        if self.raster is not None and good.any():
            good[good] = self.raster.observed(x[good], y[good])
        result.reshape(-1)[order] = good
        return result

    def warnings_for(self, x: Floats, y: Floats) -> list[str]:
        """Its warnings, given the galaxies. An image that masks all that lie on it is refused."""
        notes = list(self.warnings)
        if self.raster is None or not self.raster.advice:
            return notes
        on = self.raster.spans(x, y)
        lost = int((~self.raster.observed(x[on], y[on])).sum()) if on.any() else 0
        if lost and lost == on.sum():
            raise InputError(f"{self.name} masks every galaxy. {self.raster.advice}")
        advised = any(self.raster.advice in note for note in notes)
        if lost > on.sum() / 2 and not self.confirmed and not advised:
            notes.append(f"{self.name} masks {lost} of {len(x)} galaxies. {self.raster.advice}")
        return notes + (self.raster.doubts(x, y) if isinstance(self.raster, SkyMap) else [])


def read_mask(options: MaskOptions, frame: Frame, xy_unit: float | None) -> Mask:
    """The mask on this frame. `xy_unit` is `Catalog.xy_unit`: None for a catalogue on the sky."""
    if xy_unit is None and frame.center is None:
        xy_unit = 1.0
    if options.file is None:
        mask = Mask()
    elif isinstance(options.file, Mask):
        mask = options.file
    elif not isinstance(options.file, Path):
        if options.extent is None:
            raise InputError("A mask array needs its place. Use Mask.from_array(observed, extent).")
        image = np.asarray(options.file)
        if image.dtype.kind not in "biuf":
            raise InputError("A mask is a path, a Mask, or an array of numbers with two axes.")
        mask = Mask.from_array(observed_pixels(image, {}, options, "The mask"), options.extent)
    elif read_bytes(options.file, 9).startswith((b"SIMPLE  =", b"\x93NUMPY")):
        mask = _read_pixels(options.file, options, frame, xy_unit)
    else:
        mask = _read_regions(options.file, options, frame, xy_unit)
    include, exclude = (
        tuple(_place_polygon(corners, options, frame) for corners in polygons)
        for polygons in (options.polygons, options.exclude_polygons)
    )
    return replace(mask, include=mask.include + include, exclude=mask.exclude + exclude)


def _polygon(corners: Any) -> Polygon:
    try:
        x, y = np.array(corners, float).T
        if x.ndim == 1 and len(x) >= 3 and np.isfinite([x, y]).all():
            return Polygon(x, y)
    except (TypeError, ValueError):
        pass
    raise InputError(f"A polygon is a list of three or more (x, y) corners, not {corners!r}.")


def _place_polygon(corners: Any, options: MaskOptions, frame: Frame) -> Polygon:
    polygon = _polygon(corners)
    if options.polygon_frame == "sky":
        require_sky(frame, "The mask's polygon")
        polygon = polygon.mapped(frame.to_plane)
        if not np.isfinite(polygon.x).all():
            raise InputError(
                f"The polygon {corners} is far from the field. Give RA, Dec in degrees."
            )
    elif frame.center and np.ptp(polygon.y) < 1 and np.all(abs(polygon.y - frame.center[1]) < 1):
        raise InputError(
            f"The polygon {corners} is read in arcsec, but looks like RA and Dec. "
            'If it is, set polygon_frame = "sky".'
        )
    return polygon


def _read_pixels(path: Path, options: MaskOptions, frame: Frame, xy_unit: float | None) -> Mask:
    sky_map = read_sky_map(path, options, frame) if read_bytes(path, 1) == b"S" else None
    if sky_map is None and options.column is not None:
        raise InputError(f"mask.column: {path} is an image, which has no columns. Leave it out.")
    raster, notes = (sky_map, []) if sky_map else read_raster(path, options, frame, xy_unit)
    confirmed = options.polarity is not None
    return Mask(raster=raster, name=path.name, warnings=tuple(notes), confirmed=confirmed)


def _read_regions(path: Path, options: MaskOptions, frame: Frame, xy_unit: float | None) -> Mask:
    if options.bits is not None:
        raise InputError(f"--mask-bits: {path} holds regions, which have no bits. Leave it out.")
    shapes, notes = ds9.read_shapes(path)
    systems = {shape.system for shape in shapes}
    if not systems <= set(ds9.PIXEL_SYSTEMS):
        require_sky(frame, path)
    pixels: Pixels = LinearPixels((0.0, 0.0), (1.0, 1.0))
    header: Any = {}
    if systems & set(ds9.PIXEL_SYSTEMS):
        if options.wcs is not None:
            pixels, header = reference_pixels(options.wcs, frame)
        else:
            pixels = catalogue_pixels(path, xy_unit, "save the regions in fk5")
    # A cut-out or binned image remembers the pixels of its parent as the physical ones.
    physical_to_image = LinearPixels(
        (header.get("LTV1", 0.0), header.get("LTV2", 0.0)),
        (header.get("LTM1_1", 1.0), header.get("LTM2_2", 1.0)),
    ).to_plane

    include: list[Outline] = []
    exclude: list[Outline] = []
    for region, system, excluded in shapes:
        if system in ds9.PIXEL_SYSTEMS:
            outline = ds9.in_pixels(region)
            outline = outline.mapped(physical_to_image) if system == "physical" else outline
            outline = outline.mapped(pixels.to_plane)
        else:
            outline = ds9.on_plane(region, frame)
        if not np.isfinite(outline.y_range).all():
            raise InputError(
                f"{path} has a shape on the far side of the sky. Check that the file belongs to "
                "this field, and the catalogue's --ra-unit."
            )
        (exclude if excluded or options.polarity == "masked" else include).append(outline)
    if options.polarity is None and len(include) > 1 and not exclude:
        notes.append(
            f"{path.name}: only the inside of its {len(include)} shapes is used. If they mark "
            'stars or defects, set the mask\'s polarity = "masked"; "observed" confirms this.'
        )
    return Mask(tuple(include), tuple(exclude), name=path.name, warnings=tuple(notes))
