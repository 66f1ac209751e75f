"""The mass contours on the user's own image."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from lensframe.arrays import Floats
from lensframe.inputs.sky_image import read_sky_image
from lensframe.results.measure.measurements import critical_redshift
from lensframe.results.plots import figures, marks
from lensframe.results.plots.quantities import quantity_of
from lensframe.results.record import Record

CONTOUR = "#ffb02e"


@matplotlib.rc_context(figures.STYLE)
def overlay_figure(record: Record, path: Path) -> Figure:
    """Contours of κ and the map's marks, where the image and the map overlap."""
    values, window = read_sky_image(path, record.frame, record.maps.xs, record.maps.ys)
    figure, (ax,) = figures.panels(record, [window], dpi=300, margin=0.3)
    ax.imshow(_stretched(values), origin="lower", extent=window, interpolation="none")
    key = figures.draw_contours(ax, record, quantity_of(record, "kappa"), CONTOUR)
    if images := marks.mark_images(ax, record):
        key |= marks.mark_critical_curves(ax, record, critical_redshift(record)) | images
    key |= marks.mark_peaks(ax, record)
    ax.set(xlim=window[:2], ylim=window[2:])
    marks.scale_bar(ax, record)
    figures.flag_unconverged(ax, record)
    figures.add_key(figure, key)
    return figure


def _stretched(values: Floats) -> Floats:
    """RGB from 0 to 1 by an arcsinh: linear in the sky's noise, and logarithmic in galaxies."""
    # Exact zeros are the padding of a mosaic, and say nothing about its sky.
    seen = values[np.isfinite(values) & (values != 0)]
    if not seen.size:
        return np.zeros((*values.shape[:2], 3))
    low, sky, top = np.quantile(seen, [0.16, 0.5, 0.999])
    soft = max(4 * (sky - low), 1e-3 * (top - low), np.finfo(np.float32).tiny)
    shade = np.arcsinh((values - low) / soft) / np.arcsinh(max((top - low) / soft, 1))
    return np.broadcast_to(np.nan_to_num(shade).clip(0, 1), (*values.shape[:2], 3))
