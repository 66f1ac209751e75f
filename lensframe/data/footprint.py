"""The observed area, found from the galaxies themselves."""

from dataclasses import dataclass

import numpy as np
import scipy

from lensframe.arrays import Booleans, Floats
from lensframe.data.field import Bounds, Region, everywhere

_NEIGHBOURS = 12
_MOST_PIXELS = 1200**2
# A random field has a void of this many more expected galaxies than ln N once in some thousands.
_VOID_MARGIN = 12.0


@dataclass(frozen=True)
class Footprint:
    """The galaxies' bounding box, less the mask and less voids too large to be chance."""

    bounds: Bounds
    void: Booleans
    """A raster over the bounds."""
    mask: Region
    separation: float
    area: float
    masked_area: float
    """How much of the bounding box the mask takes."""
    estimated: bool
    """Whether voids that the mask does not explain shape it, which makes its area inexact."""

    def __call__(self, x: Floats, y: Floats) -> Booleans:
        left, right, bottom, top = self.bounds
        row, column = _pixel_of(x, y, self.bounds, self.void.shape)
        boxed = (x >= left) & (x <= right) & (y >= bottom) & (y <= top)
        return np.asarray(boxed & ~self.void[row, column] & self.mask(x, y))


def find_footprint(x: Floats, y: Floats, mask: Region = everywhere) -> Footprint:
    """The ground that galaxies at these positions, in arcsec, cover within the mask."""
    # On average the outermost of N points falls short of the edge by 1/N of the side.
    pad_x, pad_y = np.ptp(x) / max(len(x) - 1, 1), np.ptp(y) / max(len(x) - 1, 1)
    bounds = (x.min() - pad_x, x.max() + pad_x, y.min() - pad_y, y.max() + pad_y)
    width, height = bounds[1] - bounds[0], bounds[3] - bounds[2]
    sparse_separation = _sparse_separation(x, y)
    pixel = max(sparse_separation / 4, np.sqrt(width * height / _MOST_PIXELS))
    shape = (int(height / pixel) + 1, int(width / pixel) + 1)
    steps = (height / shape[0], width / shape[1])
    up, across = ((np.arange(n) + 0.5) * step for n, step in zip(shape, steps, strict=True))
    allowed = mask(*np.meshgrid(bounds[0] + across, bounds[2] + up))

    empty = np.ones(shape, bool)
    empty[_pixel_of(x, y, bounds, shape)] = False
    radius = max(sparse_separation * np.sqrt((np.log(len(x)) + _VOID_MARGIN) / np.pi), 2 * pixel)
    # Only the part of a disc that lies in the box and outside the mask is evidence of a void.
    window = [2 * int(0.8 * radius / step) + 1 for step in steps]
    evidence = scipy.ndimage.uniform_filter(allowed.astype(float), window, mode="constant")
    clearance = scipy.ndimage.distance_transform_edt(empty, steps)
    centres = clearance**2 * evidence > radius**2
    void = np.zeros(shape, bool)
    if centres.any():
        # Grow the voids through all wide empty ground, up to just short of the galaxies.
        centres = scipy.ndimage.binary_propagation(centres, mask=clearance > 0.8 * radius)
        reach = 0.8 * radius - sparse_separation / 3
        void = (scipy.ndimage.distance_transform_edt(~centres, steps) < reach) & empty

    pixel_area = steps[0] * steps[1]
    area = float(np.sum(allowed & ~void) * pixel_area)
    masked_area = float(np.sum(~allowed) * pixel_area)
    estimated = bool(np.any(void & allowed))
    return Footprint(bounds, void, mask, np.sqrt(area / len(x)), area, masked_area, estimated)


def _pixel_of(
    x: Floats, y: Floats, bounds: Bounds, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    left, right, bottom, top = bounds
    row = np.clip((y - bottom) / (top - bottom) * shape[0], 0, shape[0] - 1)
    column = np.clip((x - left) / (right - left) * shape[1], 0, shape[1] - 1)
    return row.astype(int), column.astype(int)


def _sparse_separation(x: Floats, y: Floats) -> float:
    """The separation in the thinner parts of the field, so that a shallow rim is no void."""
    points = np.column_stack([x, y])
    neighbours = min(_NEIGHBOURS, len(x) - 1)
    probes = points[:: 1 + len(x) // 50_000]
    tree = scipy.spatial.KDTree(points, balanced_tree=False, compact_nodes=False)
    distance = np.quantile(tree.query(probes, [neighbours + 1])[0], 0.8)
    return float(distance * np.sqrt(np.pi / neighbours))
