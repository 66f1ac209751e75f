"""map.png, and a result on the user's own axes."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from lensframe.arrays import Floats
from lensframe.errors import InputError, suggest
from lensframe.frame import Frame
from lensframe.lens.critical import critical_curves
from lensframe.results.measure.measurements import critical_redshift
from lensframe.results.measure.pixels import core_pixels, to_wcs, wcs_cards
from lensframe.results.plots.drawing import Window, contour_levels, draw_map, projections
from lensframe.results.record import (
    Record,
    efficiency_at,
    kappa_error,
    normalisation_assumed,
    source_plane,
)

ALERT = "#b3261e"
# The layout, in inches, is fixed: matplotlib's own draws everything twice.
PANEL, LEFT, BOTTOM, TOP, GAP, BAR = 4.8, 1.2, 0.65, 0.45, 0.95, 1.15


class Quantity(NamedTuple):
    values: Floats | None
    label: str
    cmap: str = "magma"
    signed: bool = False


def quantities(record: Record) -> dict[str, Quantity]:
    maps, distances = record.maps, record.distances
    density = None if distances is None else maps.kappa * distances.critical_density
    return {
        "kappa": Quantity(maps.kappa, f"κ for {_sources(record, None)}"),
        "surface_density": Quantity(density, "Σ (M☉/pc²)"),
        "sigma": Quantity(kappa_error(record), "σ(κ)", "viridis"),
        "significance": Quantity(record.significance, "S/N", "RdBu_r", True),
        "b_mode": Quantity(record.b_mode, "B mode", "RdBu_r", True),
        "gamma1": Quantity(maps.gamma1, "γ₁", "RdBu_r", True),
        "gamma2": Quantity(maps.gamma2, "γ₂", "RdBu_r", True),
        "psi": Quantity(maps.psi, "ψ (arcsec²)", "viridis"),
    }


def caveats(record: Record) -> list[str]:
    """What nobody may miss, however the map reaches them."""
    notes = [] if record.converged else ["The fit did not converge."]
    if normalisation_assumed(record):
        notes.append("The normalisation is assumed, not measured.")
    return notes


def plot(record: Record, ax: Axes | None, name: str) -> Axes:
    known = quantities(record)
    if name not in known:
        raise InputError(f"There is no quantity '{name}'. {suggest(name, known)}")
    if known[name].values is None:
        held = ", ".join(key for key, quantity in known.items() if quantity.values is not None)
        raise InputError(f"This result has no {name} map. Choose from: {held}.")
    if ax is None:
        from matplotlib import pyplot

        ax = sky_axes(pyplot.figure(), (0.15, 0.12, 0.75, 0.8), record.frame)
    elif not hasattr(ax, "wcs"):
        label_plane(ax, record.frame)
    image = draw_quantity(ax, record, known[name])
    if name == "kappa":
        _strong_lensing(ax, record)
    ax.figure.colorbar(image, ax=ax, label=known[name].label)
    if notes := caveats(record):
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 2}
        style: dict[str, Any] = {"color": ALERT, "size": 8, "va": "top", "bbox": box}
        ax.text(0.02, 0.98, "\n".join(notes), transform=ax.transAxes, **style)
    return ax


def map_figure(record: Record, dpi: float = 170) -> Figure:
    """κ on sky axes, and beside it the core of a graded grid."""
    maps, zoom, kappa = record.maps, _core_window(record), quantities(record)["kappa"]
    shape = float(np.ptp(maps.ys) / np.ptp(maps.xs))
    width = PANEL * float(np.clip(1 / shape, 0.6, 1.5))
    height = float(np.clip(width * shape, 0.5 * PANEL, 1.5 * PANEL))
    right = LEFT + width + (GAP + height if zoom else 0)
    size = np.array([right + BAR, BOTTOM + height + TOP])
    figure = Figure(tuple(size), dpi)

    def box(left: float, across: float) -> Any:
        return tuple(np.array([left, BOTTOM, across, height]) / np.tile(size, 2))

    ax = sky_axes(figure, box(LEFT, width), record.frame)
    image = draw_quantity(ax, record, kappa)
    _strong_lensing(ax, record, detailed=not zoom)
    _scale_bar(ax, record)
    if zoom:
        left, end, bottom, top = zoom
        outline = Rectangle((left, bottom), end - left, top - bottom, fill=False, color="w", lw=0.6)
        ax.add_patch(outline)
        core = figure.add_axes(box(right - height, height))
        draw_quantity(core, record, kappa, zoom)
        label_plane(core, record.frame)
        _strong_lensing(core, record)
        _scale_bar(core, record)
    bar = figure.colorbar(image, cax=figure.add_axes(box(right + 0.15, 0.18)), label=kappa.label)
    low, high = image.get_clim()
    if len(levels := contour_levels(low, high, _stretch(record, maps.kappa))) > 1:
        bar.set_ticks(levels, labels=[f"{level:.6g}".replace("-", "−") for level in levels])
    notes = " ".join(caveats(record))
    figure.text(0.5, 1 - 0.27 / size[1], notes, color=ALERT, size=9, ha="center")
    return figure


def sky_axes(figure: Figure, box: tuple[float, float, float, float], frame: Frame) -> Axes:
    """Axes labelled in RA and Dec where there is a sky. Data coordinates are the plane's arcsec."""
    if frame.center is None:
        return label_plane(figure.add_axes(box), frame)
    from astropy.visualization.wcsaxes import WCSAxes

    ax = WCSAxes(figure, box, wcs=to_wcs(wcs_cards(frame)))
    ra, dec = ax.coords
    # Letters, since loading matplotlib's typesetter for superscripts takes longer than the map.
    ra.set_separator(("ʰ", "ᵐ", "ˢ"))
    for coordinate, label, side in ((ra, "Right ascension", "b"), (dec, "Declination", "l")):
        coordinate.set_axislabel(label)
        coordinate.set_ticklabel(size=9, exclude_overlapping=True)
        coordinate.set_ticks_position(side)
        coordinate.set_ticklabel_position(side)
        coordinate.set_axislabel_position(side)
    return figure.add_axes(ax)


def label_plane(ax: Axes, frame: Frame) -> Axes:
    west, north = (" west", " north") if frame.center else ("", "")
    ax.set(xlabel=f"x (arcsec{west})", ylabel=f"y (arcsec{north})")
    return ax


def draw_quantity(
    ax: Axes, record: Record, quantity: Quantity, window: Window | None = None
) -> AxesImage:
    values = np.asarray(quantity.values)
    style: dict[str, Any] = {"contours": False}
    if quantity.signed:
        limit = float(np.max(abs(values), where=np.isfinite(values), initial=1e-6))
        style |= {"vmin": -limit, "vmax": limit}
    elif quantity.cmap == "magma":
        style = {"stretch": _stretch(record, values)}
    return draw_map(
        ax, record.maps, values, frame=record.frame, cmap=quantity.cmap, window=window, **style
    )


def _stretch(record: Record, values: Floats) -> float:
    """A square root for a peak so sharp that a linear scale would leave the field black."""
    low, high, area = np.nanmin(values), np.nanmax(values), record.maps.area
    return 0.5 if area[values > low + 0.25 * (high - low)].sum() < 0.05 * area.sum() else 1.0


def _sources(record: Record, z: float | None) -> str:
    return source_plane(record, z).replace("D_ls/D_s", "Dₗₛ/Dₛ")


def _strong_lensing(ax: Axes, record: Record, detailed: bool = True) -> None:
    to_axes, z = projections(ax, record.frame)[0], critical_redshift(record)
    legend, view = {}, {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for points, _ in critical_curves(record.maps, efficiency_at(record, z)):
        (line,) = ax.plot(*to_axes(points.real, points.imag), color="#35e0ff", linewidth=0.9)
        legend[f"critical curves, {_sources(record, z)}"] = line
    images = record.tables.get("images", {})
    for label, x, y, marker, color in (
        ("observed images", "x", "y", "o", "#7dff6b"),
        ("predicted", "predicted_x", "predicted_y", "+", "white"),
    ):
        if detailed and len(images.get(x, ())):
            found = np.isfinite(images[x])
            style: dict[str, Any] = {"color": color, "fillstyle": "none", "ms": 5, "mew": 0.7}
            (legend[label],) = ax.plot(
                *to_axes(images[x][found], images[y][found]), marker, **style
            )
    if legend and detailed:
        style = {"facecolor": "0.1", "edgecolor": "none", "labelcolor": "white", "fontsize": 7}
        ax.legend(legend.values(), legend, loc="lower right", framealpha=0.6, **style)
    ax.set(**view)


def _scale_bar(ax: Axes, record: Record) -> None:
    if record.distances is None:
        return
    kpc_across = float(np.ptp(ax.get_xlim())) * record.distances.kpc_per_arcsec
    decade = 10 ** np.floor(np.log10(kpc_across / 4))
    kpc = max(step * decade for step in (1, 2, 5) if step * decade <= kpc_across / 3.99)
    ends = np.array([0.05, 0.05 + kpc / kpc_across])
    # Outlined, since the corner may be outside the field and white.
    style: dict[str, Any] = {"color": "white", "transform": ax.transAxes}
    outline = withStroke(linewidth=3.2, foreground="black")
    ax.plot(ends, [0.05, 0.05], linewidth=2, path_effects=[outline], **style)
    label = f"{kpc / 1000:g} Mpc" if kpc >= 1000 else f"{kpc:g} kpc"
    outline = withStroke(linewidth=1.5, foreground="black")
    ax.text(ends.mean(), 0.065, label, ha="center", va="bottom", path_effects=[outline], **style)


def _core_window(record: Record) -> Window | None:
    """A square around the images and the main critical curve, or else the finest cells."""
    maps, core = record.maps, core_pixels(record.maps)
    if core is None:
        return None
    images = record.tables.get("images", {})
    curves = critical_curves(maps, efficiency_at(record, critical_redshift(record)))
    observed = np.asarray(images.get("x", ())) + 1j * np.asarray(images.get("y", ()))
    points = np.hstack([observed, *(curve.points for curve in curves[:1])])
    x, y, margin = (points.real, points.imag, 1.35) if points.size else (core.xs, core.ys, 1)
    half = max(margin * float(max(np.ptp(x), np.ptp(y))) / 2, 10 * core.size)
    if half > 0.4 * max(np.ptp(maps.xs), np.ptp(maps.ys)):
        return None
    x0, y0 = float(x.min() + x.max()) / 2, float(y.min() + y.max()) / 2
    return x0 - half, x0 + half, y0 - half, y0 + half
