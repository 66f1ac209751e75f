"""Several maps of one field, side by side on one colour scale."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from lensframe.arrays import Floats
from lensframe.results.plots.drawing import draw_map
from lensframe.results.plots.figures import caveats, label_plane
from lensframe.results.result import Result

_MOST_COLUMNS = 4


def map_panels(result: Result, maps: Mapping[str, Floats]) -> Figure:
    """The first map sets the scale, and all lie on the result's grid."""
    columns = min(len(maps), _MOST_COLUMNS)
    rows = -(-len(maps) // columns)
    side = 4.4 if columns < 3 else 3.2
    shape = float(np.clip(np.ptp(result.maps.ys) / np.ptp(result.maps.xs), 0.4, 2))
    figure = Figure(
        (side * columns + 1, (side * shape + 0.3) * rows + 0.6), 130, layout="constrained"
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
    figure.colorbar(image, ax=list(axes), label="κ", aspect=20 * rows)
    if notes := caveats(result):
        figure.suptitle(" ".join(notes), color="firebrick", fontsize=10)
    return figure
