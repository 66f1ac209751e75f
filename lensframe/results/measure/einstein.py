"""The error of the Einstein radius."""

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.lens.critical import main_curve, on_unconstrained_ground
from lensframe.lens.quantities import CURVATURES
from lensframe.results.measure.points import curvatures
from lensframe.results.measure.variations import changes_at, has_lens_samples
from lensframe.results.record import Record

_PIXELS = 64
_MOST_SAMPLES = 100
_WINDOWS = (1.8, 5.0, 15.0)
"""The side of the raster, in extents of the fitted curve. A faint cusp needs the wider ones."""
_MOST_CUT = 0.05
"""The share of samples whose curves may leave the raster."""
_REACH = 0.2
"""In extents too. A refit that moves its cusp further may miss the fitted curve altogether."""
_STEP = 1e-3
"""Of a pixel, for the lens's gradient."""


def einstein_radius_error(record: Record, efficiency: float) -> float | None:
    """The scatter in arcsec of √(area / π) of the samples' main critical regions.

    Each is counted on a raster, as the region that overlaps the fitted one most, with its holes.
    A sample that is not critical there counts as zero.
    """
    maps = record.maps
    if not has_lens_samples(record) or not (loop := main_curve(maps, efficiency)) or loop.cut.any():
        return None
    reach = _REACH * float(np.ptp(loop.points.real))
    for window in _WINDOWS:
        steps = window * np.linspace(-0.5, 0.5, _PIXELS)
        along = (loop.points.real, loop.points.imag)
        xs, ys = ((a.min() + a.max()) / 2 + np.ptp(a) * steps for a in along)
        regions = _main_regions(_critical(record, efficiency, xs, ys, reach))
        areas = regions.sum(axis=(1, 2))
        if np.mean(areas > regions[:, 1:-1, 1:-1].sum(axis=(1, 2))) <= _MOST_CUT:
            break
    return float(np.std(np.sqrt(areas * (xs[1] - xs[0]) * (ys[1] - ys[0]) / np.pi), ddof=1))


def _critical(record: Record, efficiency: float, xs: Floats, ys: Floats, reach: float) -> Booleans:
    """(1 + samples, ny, nx): where the lens, and then each sample, is critical.

    A halo's centre may be less sure than its Einstein radius, and a first-order shift of a cusp
    is then no lens. So each sample loses the shift of the whole, which changes no area.
    """
    x, y = (axis.ravel() for axis in np.meshgrid(xs, ys))
    fitted, step = curvatures(record, x, y), _STEP * (xs[1] - xs[0])
    changes = changes_at(record, CURVATURES, x, y, _MOST_SAMPLES, rough=True, reach=reach)
    along_x = curvatures(record, x + step, y) - curvatures(record, x - step, y)
    along_y = curvatures(record, x, y + step) - curvatures(record, x, y - step)
    slopes = np.array([along_x, along_y])
    known = np.isfinite(slopes).all(axis=(0, 1)) & np.isfinite(changes).all(axis=(0, 1))
    rows = changes[..., known].swapaxes(0, 1).reshape(changes.shape[1], -1)
    shifts = np.linalg.lstsq(slopes[..., known].reshape(2, -1).T, rows.T)[0]
    changes -= np.einsum("as,aqn->qsn", shifts, slopes)
    kappa, gamma1, gamma2 = np.concatenate([fitted[:, None], fitted[:, None] + changes], axis=1)
    critical = efficiency * (kappa + np.hypot(gamma1, gamma2)) > 1
    critical &= ~on_unconstrained_ground(record.maps, x + 1j * y)
    return np.asarray(critical.reshape(-1, len(ys), len(xs)))


def _main_regions(critical: Booleans) -> Booleans:
    """(samples, ny, nx). The first image is the fitted lens's, whose largest region is the main."""
    from scipy import ndimage

    regions: list[Booleans] = []
    for image in critical:
        labels = ndimage.label(ndimage.binary_fill_holes(image))[0]
        overlaps = np.bincount(labels[regions[0] if regions else image], minlength=2)[1:]
        regions.append((labels == 1 + overlaps.argmax()) & overlaps.any())
    return np.array(regions[1:])
