"""What is drawn over a map: peaks, halos, critical curves, images, a scale bar, and their key."""

from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from lensframe.lens.critical import critical_curves
from lensframe.results import findings
from lensframe.results.findings import marked_halos, marked_peaks, sources
from lensframe.results.measure.contours import noise_patches
from lensframe.results.notation import round_step
from lensframe.results.plots.drawing import Window, draw_lines, projections
from lensframe.results.record import Record, efficiency_at

Key: TypeAlias = dict[str, Artist]
"""The entries of a legend."""
CRITICAL, IMAGE, HALO = "#35e0ff", "#7dff6b", "#4dffc3"


def outlined(width: float, color: str = "black") -> dict[str, Any]:
    """An edge, since a mark may lie on the brightest colour or outside the field."""
    return {"path_effects": [withStroke(linewidth=width, foreground=color)]}


def mark_peaks(ax: Axes, record: Record, spared: Window | None = None) -> Key:
    """The peaks and halos that the report lists, by their numbers there, outside `spared`."""
    key: Key = {}
    numbered = enumerate(marked_peaks(record), 1)
    peaks = {str(n): peak for n, peak in numbered if not findings.halo_at(record, peak)}
    halos = {f"H{n}": halo for n, halo in enumerate(marked_halos(record), 1)}
    left, right, bottom, top = spared or (0, 0, 0, 0)
    for label, named, marker, color, side in (
        ("peak", peaks, "+", "white", 1),
        ("halo", halos, "x", HALO, -1),
    ):
        entries = {
            name: entry
            for name, entry in named.items()
            if not (left < entry["x"] < right and bottom < entry["y"] < top)
        }
        if not entries:
            continue
        places = np.array([(entry["x"], entry["y"]) for entry in entries.values()])
        x, y = projections(ax, record.frame)[0](places[:, 0], places[:, 1])
        style: dict[str, Any] = {"color": color, "ms": 5.5 + side, "mew": 1.0, **outlined(2.0)}
        (key[label],) = ax.plot(x, y, marker, scalex=False, scaley=False, **style)
        style = {"color": color, "size": 9.5, "textcoords": "offset points", **outlined(1.8)}
        style |= {"ha": "left", "va": "bottom"} if side > 0 else {"ha": "right", "va": "top"}
        for name, place in zip(entries, zip(x, y, strict=True), strict=True):
            ax.annotate(name, place, (3 * side, 3 * side), **style)
    return key


def mark_noise(ax: Axes, record: Record) -> Key:
    """Dotted outlines around bright patches that are not significant."""
    outlines = (patch.points for patch in noise_patches(record))
    line = draw_lines(ax, record.frame, outlines, color="white", linewidth=0.9, linestyle=":")
    return {"not significant": line} if line else {}


def mark_critical_curves(ax: Axes, record: Record, z: float | None) -> Key:
    """For sources at z."""
    curves = (curve.points for curve in critical_curves(record.maps, efficiency_at(record, z)))
    line = draw_lines(ax, record.frame, curves, color=CRITICAL, linewidth=0.7)
    label = sources(record, z).removeprefix("sources at ").removeprefix("sources with ")
    return (
        {f"critical curve, {label}" if record.distances else "critical curve": line} if line else {}
    )


def mark_images(ax: Axes, record: Record) -> Key:
    """The observed multiple images."""
    if not (images := findings.images(record)):
        return {}
    x, y = projections(ax, record.frame)[0](images["x"], images["y"])
    size = 4.5 if len(x) < 80 else 3.0
    style: dict[str, Any] = {
        "color": IMAGE,
        "fillstyle": "none",
        "ms": size,
        "mew": 0.6,
        **outlined(1.2),
    }
    return {"multiple image": ax.plot(x, y, "o", scalex=False, scaley=False, **style)[0]}


def scale_bar(ax: Axes, record: Record, dark: bool = False) -> None:
    """In kpc where the lens has a redshift, else as an angle. The axes must be in arcsec."""
    across = float(np.ptp(ax.get_xlim()))
    if record.distances:
        across *= record.distances.kpc_per_arcsec
        length = round_step(across / 9)
        label = f"{length / 1000:g} Mpc" if length >= 1000 else f"{length:g} kpc"
    else:
        unit, sign = (60, "′") if across > 270 else (1, "″")
        length = unit * max(round_step(across / 9 / unit), unit > 1)
        label = f"{length / unit:g}{sign}"
    ends = np.array([0.06, 0.06 + length / across])
    ink, edge = ("black", "white") if dark else ("white", "black")
    style: dict[str, Any] = {"color": ink, "transform": ax.transAxes}
    ax.plot(ends, [0.05, 0.05], lw=1.8, scalex=False, scaley=False, **style, **outlined(3, edge))
    ax.text(ends[0], 0.068, label, size=9.5, va="bottom", **style, **outlined(1.8, edge))
