"""Tiles over the observed area, for integrals and for counts in cells."""

import numpy as np
import scipy

from lensframe import Footprint
from lensframe.arrays import Floats, Integers

_SAMPLES_PER_SEPARATION = 8
_MOST_SAMPLES = 4_000_000


class Tiling:
    """Each tile has the area and the centroid of its observed part."""

    def __init__(self, footprint: Footprint, side: float, x: Floats, y: Floats) -> None:
        left, right, bottom, top = footprint.bounds
        columns, rows = (max(round(extent / side), 1) for extent in (right - left, top - bottom))
        wanted = np.ceil(_SAMPLES_PER_SEPARATION * side / footprint.separation)
        fine = int(max(min(wanted, np.sqrt(_MOST_SAMPLES / (rows * columns))), 1))
        across = left + (right - left) * (np.arange(columns * fine) + 0.5) / (columns * fine)
        up = bottom + (top - bottom) * (np.arange(rows * fine) + 0.5) / (rows * fine)
        grid_x, grid_y = np.meshgrid(across, up)
        observed = footprint(grid_x, grid_y)

        def per_tile(values: Floats | float) -> Floats:
            blocks = (observed * values).reshape(rows, fine, columns, fine)
            return np.asarray(blocks.sum(axis=(1, 3)).ravel())

        samples = per_tile(1.0)
        used = samples > 0
        self.area: Floats = samples[used] * (right - left) * (top - bottom) / observed.size
        self.x: Floats = per_tile(grid_x)[used] / samples[used]
        self.y: Floats = per_tile(grid_y)[used] / samples[used]

        column = np.minimum((x - left) / (right - left) * columns, columns - 1).astype(int)
        row = np.minimum((y - bottom) / (top - bottom) * rows, rows - 1).astype(int)
        tile = row * columns + column
        self.of_galaxy: Integers = (np.cumsum(used) - 1)[tile]
        # A galaxy in a sliver that the samples missed goes to the nearest tile.
        lost = ~used[tile]
        tree = scipy.spatial.KDTree(np.c_[self.x, self.y])
        self.of_galaxy[lost] = tree.query(np.c_[x, y][lost])[1]
