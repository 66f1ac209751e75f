"""Which points of the tangent plane were observed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Booleans
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.masks import ds9
from lensframe.inputs.masks.outlines import Outline, Polygon, covered
from lensframe.inputs.masks.pixels import (
    LinearPixels,
    Pixels,
    Raster,
    linear_pixels,
    read_image,
    reference_pixels,
    require_sky,
    sky_pixels,
)
from lensframe.inputs.options import MaskOptions
from lensframe.inputs.tables.containers import reading
from lensframe.inputs.text import read_bytes


@dataclass(frozen=True, eq=False)
class Mask:
    """Observed are the points in the image and in any included outline, and in no excluded one."""

    include: tuple[Outline, ...] = ()
    exclude: tuple[Outline, ...] = ()
    raster: Raster | None = None
    name: str = "The mask"
    warnings: tuple[str, ...] = ()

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
        flags = np.asarray(options.file) != 0
        mask = Mask.from_array(flags if options.polarity == "observed" else ~flags, options.extent)
    elif read_bytes(options.file, 9).startswith((b"SIMPLE  =", b"\x93NUMPY")):
        mask = _read_raster(options.file, options, frame, xy_unit)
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


def _catalogue_pixels(path: Path, xy_unit: float | None, other_cure: str) -> LinearPixels:
    if xy_unit is None:
        raise InputError(
            f"{path} is in pixels and has no WCS, but the catalogue is on the sky. Name the image "
            f"that the pixels belong to with the mask's option wcs, or {other_cure}."
        )
    return LinearPixels((0.0, 0.0), (xy_unit, xy_unit))


def _read_regions(path: Path, options: MaskOptions, frame: Frame, xy_unit: float | None) -> Mask:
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
            pixels = _catalogue_pixels(path, xy_unit, "save the regions in fk5")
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


def _read_raster(path: Path, options: MaskOptions, frame: Frame, xy_unit: float | None) -> Mask:
    header = None
    if read_bytes(path, 1) == b"S":
        image, header = read_image(path, options.hdu)
    else:
        with reading(path, "an array"):
            image = np.load(path.expanduser(), allow_pickle=False)
        if image.ndim != 2 or not image.size or image.dtype.kind not in "biuf":
            raise InputError(f"{path} is not an array of numbers with two axes.")
    good = (image != 0) & np.isfinite(image) if options.polarity == "observed" else image == 0
    switch = f'polarity = "{"masked" if options.polarity == "observed" else "observed"}"'
    if not good.any():
        raise InputError(f"{path} masks every pixel. If it marks the opposite, set {switch}.")
    notes = []
    if options.polarity is None and good.mean() < 0.5:
        notes.append(
            f"{path.name}: {1 - good.mean():.0%} of the pixels are non-zero, and so masked. "
            f"If they are the observed ones, set the mask's {switch}."
        )

    pixels: Pixels | None = None
    if options.extent is not None:
        pixels = LinearPixels.spanning(options.extent, image.shape)
    elif options.wcs is not None:
        pixels, reference = reference_pixels(options.wcs, frame)
        shape = tuple(reference.get(f"NAXIS{n}", image.shape[2 - n]) for n in (2, 1))
        if shape != image.shape:
            raise InputError(
                f"{path} has the shape {image.shape}, and {options.wcs} {shape}. "
                "Name an image with the mask's own pixels."
            )
    elif header is not None:
        pixels = sky_pixels(header, frame, path) or linear_pixels(header, xy_unit, path)
    if pixels is None:
        pixels = _catalogue_pixels(path, xy_unit, "give its extent")
        notes.append(
            f"{path.name} has no WCS: its pixels, counted from 1, are taken as the catalogue's x "
            "and y. The mask's option extent places it otherwise."
        )
    return Mask(raster=Raster(np.asarray(good), pixels), name=path.name, warnings=tuple(notes))
