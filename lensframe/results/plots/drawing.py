"""The layers of a map on one pair of axes: colours, contours and hatching."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from lensframe.arrays import Complexes, Floats
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.lens.maps import Maps
from lensframe.results.measure.contours import contour_lines, smooth_values
from lensframe.results.measure.pixels import core_pixels, to_wcs, wcs_cards
from lensframe.results.notation import even_steps

Window: TypeAlias = tuple[float, float, float, float]
"""Left, right, bottom and top."""
Projection: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats]]
Sampler: TypeAlias = Callable[[Floats, Floats], Floats]
"""A map's values at any x and y."""
# Enough that neither a cell nor a dot shows in a figure one column wide.
DOTS_A_CELL, FEWEST_DOTS, MOST_DOTS = 10, 300, 600
BRIDGED, UNCONSTRAINED = "////", "xxx"


def draw_map(
    ax: Axes,
    maps: Maps,
    values: Floats | None = None,
    *,
    frame: Frame | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: str = "magma",
    title: str = "",
) -> AxesImage:
    """Draw κ, or other values on its grid, with contours. Returns the colours' image.

    Plain axes get the plane's arcsec. WCSAxes of any projection need the `frame`. Colours and
    contours depend only on `vmin` and `vmax`, so maps with equal ones compare.
    """
    values = maps.kappa if values is None else values
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    vmin = float(finite.min()) if vmin is None else vmin
    vmax = max(float(finite.max()) if vmax is None else vmax, vmin + 1e-6)
    view = view_of(ax, maps, frame)
    image = paint(ax, maps, sampler(maps, values), frame, Normalize(vmin, vmax), cmap)
    lines = contour_lines(maps, values, even_steps(vmin, vmax, 8))
    draw_lines(ax, frame, (line.points for line in lines), color="white", lw=0.5, alpha=0.65)
    hatch(ax, maps, frame)
    ax.set(xlim=view[:2], ylim=view[2:])
    if title:
        ax.set_title(title, parse_math=False)
    return image


def sampler(maps: Maps, values: Floats) -> Sampler:
    """A spline, so that the cells do not show; linear where a spline would ring around a cusp."""
    if core_pixels(maps) is None:
        return partial(smooth_values, maps, values)
    return partial(maps.interpolate, values)


def view_of(ax: Axes, maps: Maps, frame: Frame | None) -> Window:
    """The limits that the axes should end with: their own if they hold something, else the map."""
    if ax.has_data():
        return (*ax.get_xlim(), *ax.get_ylim())
    box = bounds(maps.xs, maps.ys)
    return bounds(*projections(ax, frame)[0](*np.meshgrid(box[:2], box[2:])))


def paint(
    ax: Axes,
    maps: Maps,
    sample: Sampler,
    frame: Frame | None,
    norm: Normalize,
    cmap: str | Colormap,
    windows: Sequence[Window] = (),
) -> AxesImage:
    """Colour the windows of the plane: by default the field, and over it a graded grid's core."""
    to_axes, to_plane = projections(ax, frame)
    if not windows:
        windows = [bounds(each.xs, each.ys) for each in (maps, core_pixels(maps)) if each]
    dots = int(np.clip(DOTS_A_CELL * max(maps.kappa.shape), FEWEST_DOTS, MOST_DOTS))
    images = []
    for window in windows:
        extent = bounds(*to_axes(*np.meshgrid(window[:2], window[2:])))
        x, y = (np.linspace(*ends, 2 * dots + 1)[1::2] for ends in (extent[:2], extent[2:]))
        picture = sample(*to_plane(x[None, :], y[:, None]))
        style: dict[str, Any] = {"origin": "lower", "interpolation": "none", "aspect": "equal"}
        style["interpolation_stage"] = "data"  # Resampling colours takes more memory.
        images.append(ax.imshow(picture, cmap, norm, extent=extent, **style))
    return images[0]


def draw_lines(
    ax: Axes, frame: Frame | None, lines: Iterable[Complexes], **style: Any
) -> Line2D | None:
    """Curves of the plane as one artist, since members' critical curves come by the hundred."""
    lines = list(lines)
    if not lines:
        return None
    points = np.concatenate(lines)
    ends = np.cumsum([len(line) for line in lines])
    x, y = (np.insert(v, ends, np.nan) for v in projections(ax, frame)[0](points.real, points.imag))
    return ax.plot(x, y, scalex=False, scaley=False, **style)[0]


def hatch(ax: Axes, maps: Maps, frame: Frame | None) -> list[str]:
    """Mark bridged holes, and veil the ground that no data constrain. Returns the patterns used."""
    loose = np.zeros(maps.kappa.shape, bool) if maps.unconstrained is None else maps.unconstrained
    used = []
    for pattern, marked, veil in (
        (BRIDGED, ~maps.observed & ~loose, "none"),
        (UNCONSTRAINED, loose, (0.5, 0.5, 0.5, 0.45)),
    ):
        share = np.where(maps.piece >= 0, marked, np.nan)
        if np.any(share == 1):
            x, y = projections(ax, frame)[0](*np.meshgrid(maps.xs, maps.ys))
            area = ax.contourf(x, y, share, [0.5, 2], colors=[veil], hatches=[pattern])
            area.set(edgecolor="0.65", linewidth=0.4)
            used.append(pattern)
    return used


def projections(ax: Axes, frame: Frame | None) -> tuple[Projection, Projection]:
    """From the plane's arcsec to the data coordinates of the axes, and back."""

    def unchanged(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return x, y

    theirs = getattr(ax, "wcs", None)
    if theirs is None:
        return unchanged, unchanged
    from astropy.wcs.utils import pixel_to_pixel

    ours = to_wcs(wcs_cards(frame or Frame()))
    if theirs.pixel_n_dim != 2 or getattr(theirs, "has_celestial", False) != ours.has_celestial:
        raise InputError(
            "These axes do not fit the map: a map on the sky needs a two-dimensional celestial "
            "WCS, and an x/y map a linear one. Use projection=result.wcs, or plain axes."
        )
    if not theirs.has_distortion and ours.wcs.compare(theirs.wcs):
        return unchanged, unchanged

    def between(start: Any, end: Any) -> Projection:
        def project(x: Floats, y: Floats) -> tuple[Floats, Floats]:
            x, y = pixel_to_pixel(start, end, *np.broadcast_arrays(x, y)) if np.size(x) else (x, y)
            return x, y

        return project

    return between(ours, theirs), between(theirs, ours)


def bounds(x: Floats, y: Floats) -> Window:
    """The smallest window that holds these points."""
    return float(x.min()), float(x.max()), float(y.min()), float(y.max())
