"""The report's figures: how well the map is known, and how the fit went."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullLocator

from lensframe.results.measure.profiles import binned_means, galaxy_table
from lensframe.results.plots.figures import Quantity, draw_quantity, label_plane, quantities
from lensframe.results.record import Record, Table

Panel: TypeAlias = Callable[[Axes], None]
DATA, MODEL, NULL = "#1c1c1c", "#d1495b", "#8a9bb0"


def panel_row(panels: Sequence[Panel]) -> Figure | None:
    """Panels side by side, with room for a colour bar each."""
    if not panels:
        return None
    count = len(panels)
    figure = Figure((4.4 * count, 3.6), dpi=100)
    for index, draw in enumerate(panels):
        ax = figure.add_axes(((index + 0.19) / count, 0.15, 0.63 / count, 0.76))
        ax.tick_params(labelsize=9)
        ax.locator_params(nbins=5)
        draw(ax)
    return figure


def error_panels(record: Record) -> list[Panel]:
    known = quantities(record)
    chosen = (known[name] for name in ("sigma", "significance", "b_mode"))
    return [partial(_map, record, quantity) for quantity in chosen if quantity.values is not None]


def residual_panels(record: Record) -> list[Panel]:
    panels: list[Panel] = []
    if (shear := galaxy_table(record)) is not None:
        panels.append(partial(_shear_residuals, record, shear))
    for name, table in record.tables.items():
        if {"x", "y", "predicted_x", "predicted_y"} <= table.keys() and table["x"].size:
            panels.append(partial(_image_residuals, table))
        elif {"x", "y", "nll"} <= table.keys() and table["x"].size:
            panels.append(partial(_pointwise, record, name, table))
    return panels


def profile_panels(profile: Table) -> list[Panel]:
    panels: list[Panel] = [partial(_kappa_profile, profile)]
    return [*panels, partial(_shear_profile, profile)] if "tangential" in profile else panels


def fit_panels(record: Record) -> list[Panel]:
    panels: list[Panel] = []
    if len((curve := record.tables.get("weight_curve", {})).get("score", ())):
        panels.append(partial(_weight_curve, curve, record.summary.get("weight")))
    if len((history := record.tables.get("history", {})).get("decrement", ())):
        panels.append(partial(_history, history))
    return panels


def _title(ax: Axes, text: str) -> None:
    # With a height given, matplotlib does not lay out the ticks again to find one.
    ax.set_title(text, y=1.0, size=11, parse_math=False)


def _color_bar(ax: Axes, colors: ScalarMappable) -> None:
    bar = ax.figure.colorbar(colors, cax=ax.inset_axes((1.03, 0, 0.04, 1)), ticks=MaxNLocator(5))
    bar.ax.tick_params(labelsize=9)


def _map(record: Record, quantity: Quantity, ax: Axes) -> None:
    _color_bar(ax, draw_quantity(label_plane(ax, record.frame), record, quantity))
    _title(ax, quantity.label)


def _shear_residuals(record: Record, shear: Table, ax: Axes) -> None:
    side = int(np.clip(np.sqrt(shear["x"].size / 12), 2, 24))
    xs, ys = (np.linspace(axis[0], axis[-1], side + 1) for axis in (record.maps.xs, record.maps.ys))
    bins = np.digitize(shear["y"], ys[1:-1]) * side + np.digitize(shear["x"], xs[1:-1])
    columns = (shear[name] for name in ("e1", "e2", "model1", "model2"))
    e1, e2, model1, model2, error = binned_means(shear, bins, side**2, *columns)
    misfit = np.hypot(e1 - model1, e2 - model2) / np.maximum(error, 1e-12)
    _color_bar(ax, ax.pcolormesh(xs, ys, misfit.reshape(side, side), cmap="Blues", vmin=0, vmax=5))

    seen = np.isfinite(error)
    centres = ((xs[1:] + xs[:-1]) / 2 + 1j * (ys[1:] + ys[:-1])[:, None] / 2).ravel()[seen]
    data, model = (e1 + 1j * e2)[seen], (model1 + 1j * model2)[seen]
    scale = 0.5 * min(xs[1] - xs[0], ys[1] - ys[0]) / max(np.quantile(abs(data), 0.95), 1e-12)
    for ellipticity, color in ((data, DATA), (model, MODEL)):
        half = scale * abs(ellipticity) * np.exp(0.5j * np.angle(ellipticity))
        ends = np.stack([centres - half, centres + half], axis=1)
        sticks = list(np.stack([ends.real, ends.imag], axis=-1))
        ax.add_collection(LineCollection(sticks, colors=color, linewidths=1), autolim=False)
    label_plane(ax, record.frame).set_aspect("equal")
    _title(ax, "Shear residuals (σ)")


def _image_residuals(images: Table, ax: Axes) -> None:
    dx, dy = images["predicted_x"] - images["x"], images["predicted_y"] - images["y"]
    limit = 1.15 * np.max(np.hypot(dx, dy), where=np.isfinite(dx + dy), initial=1e-3)
    ax.axhline(0, color=NULL, linewidth=0.6)
    ax.axvline(0, color=NULL, linewidth=0.6)
    ax.plot(dx, dy, ".", color=DATA)
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    ax.set(xlabel="Δx (arcsec)", ylabel="Δy (arcsec)")
    _title(ax, "Predicted − observed images")


def _pointwise(record: Record, name: str, table: Table, ax: Axes) -> None:
    shown = slice(None, None, 1 + table["x"].size // 5000)
    x, y, nll = (table[column][shown] for column in ("x", "y", "nll"))
    _color_bar(ax, ax.scatter(x, y, s=float(np.clip(8000 / x.size, 2, 30)), c=nll, linewidths=0))
    label_plane(ax, record.frame).set_aspect("equal")
    _title(ax, f"{name}: −ln L")


def _kappa_profile(profile: Table, ax: Axes) -> None:
    style: dict[str, Any] = {"fmt": "o-", "ms": 3, "linewidth": 1}
    for label, name, radius, color in (
        ("in the ring", "kappa", "radius", DATA),
        ("mean within", "mean_kappa", "outer", MODEL),
    ):
        error = profile.get(f"{name}_error")
        ax.errorbar(profile[radius], profile[name], error, color=color, label=label, **style)
    ax.set_xlabel("radius (arcsec)")
    ax.legend(frameon=False, fontsize=9, loc="upper right")
    _title(ax, "κ")


def _shear_profile(profile: Table, ax: Axes) -> None:
    radius, error = profile["radius"], profile["shear_error"]
    ax.axhline(0, color=NULL, linewidth=0.6)
    ax.plot(radius, profile["model_tangential"], color=MODEL, label="model")
    ax.errorbar(radius, profile["cross"], error, fmt="x", ms=4, lw=1, color=NULL, label="cross")
    ax.errorbar(
        radius, profile["tangential"], error, fmt="o", ms=3, lw=1, color=DATA, label="tangential"
    )
    ax.set_xlabel("radius (arcsec)")
    ax.legend(frameon=False, fontsize=9, loc="upper right")
    _title(ax, "Mean ellipticity")


def _weight_curve(curve: Table, chosen: float | None, ax: Axes) -> None:
    order = np.argsort(curve["weight"])
    weight, score = curve["weight"][order], curve["score"][order]
    best = np.min(score, where=np.isfinite(score), initial=np.finfo(float).max)
    ax.plot(weight, score - best, "o-", ms=3, color=DATA)
    if isinstance(chosen, int | float) and chosen > 0:
        ax.axvline(chosen, color=MODEL, linewidth=1)
    if np.any(weight > 0):
        ax.set_xscale("log")
        if weight.max() < 100 * weight.min():
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        _plain_numbers(ax.xaxis)
    ax.set(xlabel="weight", ylabel="held-out −ln L above the best")
    _title(ax, "Choice of the weight")


def _history(history: Table, ax: Axes) -> None:
    ax.plot(history["step"], history["decrement"], "o-", ms=3, color=DATA)
    if np.any(history["decrement"] > 0):
        ax.set_yscale("log", nonpositive="mask")
        _plain_numbers(ax.yaxis)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(xlabel="step", ylabel="Newton decrement")
    _title(ax, "Convergence")


def _plain_numbers(axis: Any) -> None:
    """Typeset powers of ten would cost more time than the whole figure."""
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_locator(NullLocator())
