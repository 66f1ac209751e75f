"""The error of the Einstein radius."""

import numpy as np

from lensframe.lens.critical import main_curve, on_unconstrained_ground
from lensframe.lens.quantities import CURVATURES
from lensframe.results.measure.points import curvatures
from lensframe.results.measure.variations import changes_at, has_lens_samples
from lensframe.results.record import Record

_PIXELS = 64
_MOST_SAMPLES = 100
_WINDOW = 1.8
"""The side of the raster, in extents of the fitted curve."""


def einstein_radius_error(record: Record, efficiency: float) -> float | None:
    """The scatter in arcsec of √(area / π) of the samples' main critical regions.

    Each is counted on a raster, as the region that overlaps the fitted one most, with its holes.
    A sample that is not critical there counts as zero.
    """
    from scipy import ndimage

    maps = record.maps
    if not has_lens_samples(record) or not (loop := main_curve(maps, efficiency)) or loop.cut.any():
        return None
    steps = _WINDOW * np.linspace(-0.5, 0.5, _PIXELS)
    xs, ys = (
        (a.min() + a.max()) / 2 + np.ptp(a) * steps for a in (loop.points.real, loop.points.imag)
    )
    x, y = (axis.ravel() for axis in np.meshgrid(xs, ys))
    fitted = curvatures(record, x, y)[:, None]
    changes = changes_at(record, CURVATURES, x, y, _MOST_SAMPLES, rough=True)
    kappa, gamma1, gamma2 = np.concatenate([fitted, fitted + changes], axis=1)
    critical = efficiency * (kappa + np.hypot(gamma1, gamma2)) > 1
    critical &= ~on_unconstrained_ground(maps, x + 1j * y)
    main, areas = None, []
    for image in critical.reshape(-1, _PIXELS, _PIXELS):
        labels = ndimage.label(ndimage.binary_fill_holes(image))[0]
        overlaps = np.bincount(labels[image if main is None else main], minlength=2)[1:]
        region = (labels == 1 + overlaps.argmax()) & overlaps.any()
        main = region if main is None else main
        areas.append(region.sum() * (xs[1] - xs[0]) * (ys[1] - ys[0]))
    return float(np.std(np.sqrt(np.array(areas[1:]) / np.pi), ddof=1))
