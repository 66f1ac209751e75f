"""The figures of a comparison: its maps on one colour scale, and its choice of weights."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from lensframe.arrays import Floats
from lensframe.results.findings import UNCONVERGED
from lensframe.results.notation import decade_steps, even_steps, plain_number
from lensframe.results.plots.drawing import draw_map
from lensframe.results.plots.figures import ALERT
from lensframe.results.plots.sky_ticks import label_plane
from lensframe.results.record import normalisation_assumed
from lensframe.results.result import Result

_MOST_COLUMNS = 4
_LINEAR_LOSS = 10.0
"""Differences of −ln L up to this size decide a choice, so the axis is linear there."""


def map_panels(result: Result, maps: Mapping[str, Floats]) -> Figure:
    """The first map sets the scale, and all lie on the result's grid."""
    columns = min(len(maps), _MOST_COLUMNS)
    rows = -(-len(maps) // columns)
    side = 4.4 if columns < 3 else 3.2
    shape = float(np.clip(np.ptp(result.maps.ys) / np.ptp(result.maps.xs), 0.4, 2))
    figure = Figure(
        (side * columns + 1, (side * shape + 0.3) * rows + 0.3), 130, layout="compressed"
    )
    axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    first = next(iter(maps.values()))
    low, high = float(np.nanmin(first)), float(np.nanmax(first))
    low, high = low - 0.1 * (high - low) - 0.01, high + 0.05 * (high - low) + 0.01
    for ax, (name, kappa) in zip(axes, maps.items(), strict=False):
        image = draw_map(
            ax, result.maps, kappa, frame=result.frame, vmin=low, vmax=high, title=name
        )
        label_plane(ax, result.frame).label_outer()
    for ax in axes[len(maps) :]:
        ax.set_visible(False)
    level = " (level assumed)" if normalisation_assumed(result) else ""
    figure.colorbar(image, ax=list(axes), label=f"κ{level}", aspect=20 * rows)
    if not result.converged:
        figure.suptitle(UNCONVERGED, color=ALERT, fontsize=10)
    return figure


def weight_curves(curves: Mapping[str, tuple[Floats, Floats]]) -> Figure:
    """For each method: its weights over the chosen one, and the held-out loss above the best."""
    figure = Figure((7.5, 4.5), 130, layout="constrained")
    ax = figure.subplots()
    for name, (weight, loss) in curves.items():
        order = np.argsort(weight)
        ax.plot(weight[order], loss[order], "o-", ms=4, label=name)
    ax.set(xscale="log", xlabel="weight / chosen weight", ylabel="held-out loss above the best")
    ax.set_yscale("symlog", linthresh=_LINEAR_LOSS, linscale=1.5)
    ax.set_ylim(min(ax.dataLim.ymin, 0) - 1, 1.2 * max(ax.dataLim.ymax, 1))
    # matplotlib's own labels of minor ticks run into each other on a short logarithmic axis.
    ax.minorticks_off()
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    across = decade_steps(left, right, 9)
    up = even_steps(max(bottom, -_LINEAR_LOSS), min(top, _LINEAR_LOSS), 5)
    up += decade_steps(2 * _LINEAR_LOSS, top, 6) if top > 5 * _LINEAR_LOSS else []
    ax.set_xticks(across, map(plain_number, across))
    ax.set_yticks(up, map(plain_number, up))
    if ax.lines:
        figure.legend(loc="outside right upper", frameon=False)
    return figure
