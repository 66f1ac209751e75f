"""The map as a figure for a paper, and a result on the user's own axes."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from lensframe.errors import InputError, suggest
from lensframe.lens.critical import critical_curves
from lensframe.results import findings
from lensframe.results.findings import SIGNATURE, UNCONVERGED
from lensframe.results.findings import caveats as caveats
from lensframe.results.measure.measurements import critical_redshift
from lensframe.results.measure.pixels import core_pixels, to_wcs, wcs_cards
from lensframe.results.notation import plain_number
from lensframe.results.plots import marks as marking
from lensframe.results.plots.drawing import (
    BRIDGED,
    Window,
    bounds,
    draw_lines,
    hatch,
    paint,
    projections,
    view_of,
)
from lensframe.results.plots.quantities import MASSES, Quantity, quantity_of
from lensframe.results.plots.sky_ticks import label_plane, label_sky
from lensframe.results.record import Record, efficiency_at

ALERT = "#b3261e"
# In inches, and fixed, since matplotlib's own layout draws everything twice. Shrunk to a
# journal's column of 88 mm, the 10 pt letters of one panel stay near 7 pt.
PANEL, LEFT, BOTTOM, GAP, BAR, KEY_ROW = 3.6, 1.15, 0.55, 1.0, 1.0, 0.19
STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",  # It comes with matplotlib, and has every letter in use.
    "font.size": 10,
    "hatch.linewidth": 0.4,
    "savefig.bbox": None,
    "text.usetex": False,
}


def plot(
    record: Record,
    ax: Axes | None,
    name: str,
    *,
    z: float | None = None,
    cmap: str | None = None,
    image: bool = True,
    contours: str | None = "auto",
    levels: Sequence[float] | None = None,
    color: str | None = None,
    marks: bool = True,
) -> Axes:
    """`Result.plot`."""
    quantity = quantity_of(record, name, z)
    if contours == "auto":
        own = not image or levels is not None
        contours = name if own else _default_contours(record) if name in MASSES else None
    outline = None if contours is None else quantity_of(record, contours, z)
    if isinstance(cmap, str) and cmap not in matplotlib.colormaps:
        raise InputError(f"There is no colour map '{cmap}'. {suggest(cmap, matplotlib.colormaps)}")
    if ax is None:
        from matplotlib import pyplot

        sky = to_wcs(wcs_cards(record.frame)) if record.frame.center else None
        ax = pyplot.figure().add_axes((0.15, 0.12, 0.75, 0.8), projection=sky)
        ax.set(xlabel="Right ascension", ylabel="Declination")
    if not hasattr(ax, "wcs"):
        label_plane(ax, record.frame)
    view, blank = view_of(ax, record.maps, record.frame), not image and not ax.images
    if image:
        colors = paint(
            ax,
            record.maps,
            quantity.sample,
            record.frame,
            quantity.norm,
            cmap or quantity.cmap,
            _layers(record, ax, view),
        )
        hatch(ax, record.maps, record.frame)
        _color_bar(colors, quantity, ax=ax)
    if outline:
        draw_contours(ax, record, outline, color or ("black" if blank else "white"), levels)
    if marks and name in MASSES:
        marking.mark_critical_curves(ax, record, critical_redshift(record) if z is None else z)
        marking.mark_images(ax, record)
        marking.mark_peaks(ax, record)
    ax.set(xlim=view[:2], ylim=view[2:], aspect="equal")
    flag_unconverged(ax, record)
    return ax


@matplotlib.rc_context(STYLE)
def map_figure(record: Record, dpi: float = 220) -> Figure:
    """κ with contours of its significance, and beside it the core of a strong lens."""
    maps, zoom, kappa = record.maps, core_window(record), quantity_of(record, "kappa")
    outline = quantity_of(record, _default_contours(record))
    windows = [bounds(maps.xs, maps.ys), *([zoom] if zoom else [])]
    figure, axes = panels(record, windows, dpi)
    key: marking.Key = {}
    for ax, window in zip(axes, windows, strict=True):
        colors = paint(ax, maps, kappa.sample, record.frame, kappa.norm, kappa.cmap, [window])
        if window is not zoom:
            # The rings around member galaxies would be blots at this scale.
            least = 0.1 * (window[1] - window[0]) * any(m.galaxies for m in maps.components)
            key |= draw_contours(ax, record, outline, "white", least=least) | marking.mark_noise(
                ax, record
            )
        for pattern in hatch(ax, maps, record.frame):
            label = "no galaxies" if pattern == BRIDGED else "no data constrain the map"
            key[label] = Patch(facecolor="none", edgecolor="0.45", hatch=pattern * 2, lw=0.4)
        if window is windows[-1]:
            # In a wide field the curve would be a dot under the peak's mark.
            radius = record.summary.get("einstein_radius_arcsec") or np.inf
            if zoom or findings.images(record) or radius > 0.03 * (window[1] - window[0]):
                key |= marking.mark_critical_curves(ax, record, critical_redshift(record))
            key |= marking.mark_images(ax, record)
        key |= marking.mark_peaks(ax, record, None if window is zoom else zoom)
        ax.set(xlim=window[:2], ylim=window[2:])
        marking.scale_bar(ax, record, dark=_is_blank_at_scale_bar(record, window))
        flag_unconverged(ax, record)
    if zoom:
        left, right, bottom, top = zoom
        box = Rectangle(
            (left, bottom), right - left, top - bottom, fill=False, color="w", lw=0.7, ls="--"
        )
        axes[0].add_patch(box)
        key["right panel"] = Patch(fill=False, edgecolor="0.3", lw=0.7, ls="--")
    _add_bar(figure, colors, kappa)
    add_key(figure, key)
    return figure


def panels(
    record: Record, windows: Sequence[Window], dpi: float, margin: float = BAR
) -> tuple[Figure, list[Axes]]:
    """Axes of one height on the sky, side by side, with a `margin` of inches on the right."""
    shapes = [(right - left) / (top - bottom) for left, right, bottom, top in windows]
    height = PANEL * float(np.clip(1 / np.sqrt(shapes[0]), 0.6, 1.3))
    widths = [height * float(np.clip(shape, 0.4, 2.5)) for shape in shapes]
    size = (LEFT + sum(widths) + GAP * (len(widths) - 1) + margin, BOTTOM + height)
    figure, left, axes = Figure(size, dpi), LEFT, []
    for width, window in zip(widths, windows, strict=True):
        ax = figure.add_axes((left / size[0], BOTTOM / size[1], width / size[0], height / size[1]))
        ax.set(xlim=window[:2], ylim=window[2:], aspect="equal")
        ax.tick_params(labelsize=9)
        axes.append(label_sky(ax, record.frame, max(round(1.25 * width), 2)))
        ax.yaxis.label.set_visible(len(axes) == 1)
        left += width + GAP
    return figure, axes


def draw_contours(
    ax: Axes,
    record: Record,
    quantity: Quantity,
    color: str,
    levels: Sequence[float] | None = None,
    least: float = 0.0,
) -> marking.Key:
    """Its contours that are `least` arcsec long, at its own levels unless others are given."""
    lines = quantity.contours(quantity.levels if levels is None else levels)
    lines = [each for each in lines if abs(np.diff(each.points)).sum() >= least]
    line = draw_lines(ax, record.frame, (each.points for each in lines), color=color, lw=0.6)
    drawn = ", ".join(
        plain_number(float(f"{v:.3g}")) for v in dict.fromkeys(c.level for c in lines)
    )
    return {f"{quantity.symbol} = {drawn}": line} if line else {}


def add_key(figure: Figure, key: marking.Key) -> None:
    """Make the figure taller by a legend above the panels, where it hides nothing."""
    width, height = figure.get_size_inches()
    boxes = [ax.get_position(original=True) for ax in figure.axes]
    # Inches for a handle and for a letter, at 8.5 pt.
    widths = sorted((0.42 + 0.066 * len(label) for label in key), reverse=True)
    columns = max(int(np.sum(np.cumsum(widths) < width - 0.3)), 1)
    taller = height + 0.12 + KEY_ROW * -(-len(key) // columns)
    figure.set_size_inches(width, taller)
    for ax, box in zip(figure.axes, boxes, strict=True):
        ax.set_position((box.x0, box.y0 * height / taller, box.width, box.height * height / taller))
    if not key:
        return
    style: dict[str, Any] = {"fontsize": 8.5, "frameon": False, "ncols": columns}
    style |= {"handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1.2, "borderpad": 0}
    legend = figure.legend(key.values(), key, loc="upper center", **style)
    # White lines need an edge, or another colour, on white paper.
    for handle in legend.get_lines():
        if handle.get_linestyle() == ":":
            handle.set_color("0.3")
        else:
            handle.set(**marking.outlined(1.9))


def flag_unconverged(ax: Axes, record: Record) -> None:
    """The one caveat that stands in the picture, since such a map must not reach a paper."""
    if not record.converged:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.9, "pad": 2}
        style: dict[str, Any] = {"color": ALERT, "size": 9, "va": "top", "bbox": box}
        ax.text(0.03, 0.97, UNCONVERGED, transform=ax.transAxes, **style)


@matplotlib.rc_context(STYLE)
def rendered(figure: Figure, kind: str, caption: str = "") -> bytes:
    """The bytes of a "png" or a "pdf", which carry the caption in their metadata."""
    stream = io.BytesIO()
    if kind == "pdf":
        # Letters as outlines: journals refuse matplotlib's Type 3 fonts, and embedding TrueType
        # takes longer than drawing the whole figure.
        for label in figure.findobj(Text):
            label.set_path_effects(label.get_path_effects() or [Normal()])
        metadata = {"Creator": SIGNATURE, "Subject": caption, "CreationDate": None}
        figure.savefig(stream, format=kind, dpi="figure", metadata=metadata)
    else:
        text, quick = {"Software": SIGNATURE, "Description": caption}, {"compress_level": 3}
        figure.savefig(stream, format=kind, dpi="figure", metadata=text, pil_kwargs=quick)
    return stream.getvalue()


def core_window(record: Record) -> Window | None:
    """A square around the images and the main critical curve, or else the finest cells."""
    maps, core = record.maps, core_pixels(record.maps)
    images = findings.images(record)
    observed = np.asarray(images.get("x", ())) + 1j * np.asarray(images.get("y", ()))
    if core is None and not observed.size:
        return None
    curves = critical_curves(maps, efficiency_at(record, critical_redshift(record)))
    points = np.hstack([observed, *(curve.points for curve in curves[:1])])
    x, y = (core.xs, core.ys) if core and not points.size else (points.real, points.imag)
    half = (1.25 if points.size else 1) * float(max(np.ptp(x), np.ptp(y))) / 2
    half = max(half, 10 * core.size if core else 0)
    if not 0 < half <= 0.4 * max(np.ptp(maps.xs), np.ptp(maps.ys)):
        return None
    x0, y0 = float(x.min() + x.max()) / 2, float(y.min() + y.max()) / 2
    return x0 - half, x0 + half, y0 - half, y0 + half


def _layers(record: Record, ax: Axes, view: Window) -> list[Window]:
    """Components have detail at any scale, so the part that the axes show gets dots of its own."""
    if not record.maps.components:
        return []
    field = bounds(record.maps.xs, record.maps.ys)
    shown = bounds(*projections(ax, record.frame)[1](*np.meshgrid(view[:2], view[2:])))
    if shown[1] - shown[0] < 0.7 * (field[1] - field[0]):
        return [field, shown]
    return [field, *filter(None, [core_window(record)])]


def _is_blank_at_scale_bar(record: Record, window: Window) -> bool:
    left, right, bottom, top = window
    x, y = left + (right - left) * np.linspace(0.06, 0.25, 5), bottom + 0.08 * (top - bottom)
    return bool(np.isnan(record.maps.interpolate(record.maps.kappa, x, y)).mean() > 0.5)


def _default_contours(record: Record) -> str:
    return "kappa" if record.significance is None else "significance"


def _add_bar(figure: Figure, colors: AxesImage, quantity: Quantity) -> None:
    box, inch = figure.axes[-1].get_position(original=True), 1 / figure.get_figwidth()
    place = figure.add_axes((box.x1 + 0.1 * inch, box.y0, 0.14 * inch, box.height))
    place.tick_params(labelsize=9)
    label = _color_bar(colors, quantity, cax=place).ax.yaxis.label
    # Two lines where one, at about 14 letters an inch, would outgrow a flat map.
    room = int(14 * (box.height * figure.get_figheight() + 0.2))
    label.set(text=textwrap.fill(quantity.label, room), fontsize=9)


def _color_bar(colors: AxesImage, quantity: Quantity, **place: Any) -> Colorbar:
    extend = "max" if quantity.saturates else "neither"
    bar = colors.axes.figure.colorbar(colors, label=quantity.label, extend=extend, **place)
    bar.set_ticks(quantity.ticks, labels=[plain_number(tick) for tick in quantity.ticks])
    bar.minorticks_off()
    return bar
