"""One map on one pair of axes."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.lens.maps import Maps
from lensframe.results.measure.pixels import core_pixels, to_wcs, wcs_cards

Window: TypeAlias = tuple[float, float, float, float]
"""Left, right, bottom and top."""
Projection: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats]]
DOTS_A_CELL = 10
MOST_DOTS = 600


def draw_map(
    ax: Axes,
    maps: Maps,
    values: Floats | None = None,
    *,
    frame: Frame | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: str = "magma",
    stretch: float = 1.0,
    contours: bool = True,
    title: str = "",
    window: Window | None = None,
) -> AxesImage:
    """Draw κ, or other values on its grid, with bridged areas hatched. Returns the colours' image.

    Plain axes get the plane's arcsec. WCSAxes of any projection need the `frame`. Colours and
    contours depend only on `vmin`, `vmax` and the power `stretch`, so equal ones compare.
    """
    values = maps.kappa if values is None else values
    finite = values[np.isfinite(values)]
    if vmin is None:
        vmin = float(finite.min()) if finite.size else 0.0
    if vmax is None:
        vmax = float(finite.max()) if finite.size else 0.0
    vmax = max(vmax, vmin + 1e-6)
    norm = Normalize(vmin, vmax) if stretch == 1 else PowerNorm(stretch, vmin, vmax)
    to_axes, to_plane = projections(ax, frame)
    view = (*ax.get_xlim(), *ax.get_ylim()) if ax.has_data() and not window else None

    layers = [window or _bounds(maps.xs, maps.ys)]
    if not window and (core := core_pixels(maps)):
        layers.append(_bounds(core.xs, core.ys))
    dots = min(DOTS_A_CELL * max(values.shape), MOST_DOTS)
    extents = [_bounds(*to_axes(*np.meshgrid(box[:2], box[2:]))) for box in layers]
    images = []
    for extent in extents:
        x, y = (np.linspace(*ends, 2 * dots + 1)[1::2] for ends in (extent[:2], extent[2:]))
        picture = maps.interpolate(values, *to_plane(*np.meshgrid(x, y)))
        style: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", "aspect": "equal"}
        style["interpolation_stage"] = "data"  # Resampling colours takes more memory.
        images.append(ax.imshow(picture, cmap, norm, extent=extent, **style))

    x, y = to_axes(*np.meshgrid(maps.xs, maps.ys))
    levels = [
        v for v in contour_levels(vmin, vmax, stretch) if np.any(finite < v) and np.any(finite > v)
    ]
    if contours and levels:
        style = {"colors": "white", "linewidths": 0.5, "alpha": 0.65, "corner_mask": False}
        ax.contour(x, y, values, levels, **style)
    bridged = np.where(maps.piece >= 0, ~maps.observed, np.nan)
    if np.any(bridged == 1):
        hatched = ax.contourf(x, y, bridged, [0.5, 2], colors="none", hatches=["////"])
        hatched.set(edgecolor="0.65", linewidth=0.5)

    left, right, bottom, top = view or extents[0]
    ax.set(xlim=(left, right), ylim=(bottom, top))
    if title:
        ax.set_title(title, parse_math=False)
    return images[0]


def contour_levels(vmin: float, vmax: float, stretch: float = 1.0) -> list[float]:
    """Round values: evenly spaced, or in steps of 1, 2, 5 for a stretched scale."""
    if stretch == 1 or vmax <= 0:
        levels = list(MaxNLocator(8, steps=[1, 2, 2.5, 5, 10]).tick_values(vmin, vmax))
    else:
        decade = int(np.log10(vmax))
        levels = [step * 10.0**n for n in range(decade - 3, decade + 1) for step in (1, 2, 5)]
        levels = [level for level in levels if level > vmax / 100]
    return [float(level) for level in levels if vmin < level < vmax]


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
            x, y = pixel_to_pixel(start, end, x, y) if np.size(x) else (x, y)
            return x, y

        return project

    return between(ours, theirs), between(theirs, ours)


def _bounds(x: Floats, y: Floats) -> Window:
    return float(x.min()), float(x.max()), float(y.min()), float(y.max())
