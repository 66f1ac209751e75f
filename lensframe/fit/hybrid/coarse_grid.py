"""A coarse copy of a run's grid. It holds all of the field that competes with a halo."""

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.geometry import Geometry
from lensframe.data.field import DataField
from lensframe.grids.rectilinear import GridGeometry

CELLS = 32
"""A side. Shapes measure the field on a few hundred patches at most, whatever their number."""


class _CoarseGrid(GridGeometry):
    def setup(self, field: DataField) -> None:
        """It is laid out by `coarsened`."""


def coarsened(geometry: Geometry) -> Geometry:
    """A rectangle over all of the geometry's unknowns, with the same grading of its cells."""
    xs, ys = geometry.axes
    stride = max(np.sqrt(len(xs) * len(ys)) / CELLS, 1.0)
    coarse = _CoarseGrid().replace(frame=geometry.frame)
    coarse.lay_out(_thinned(xs, geometry.psi_x, stride), _thinned(ys, geometry.psi_y, stride))
    return coarse


def _thinned(axis: Floats, points: Floats, stride: float) -> Floats:
    low, high = min(points.min(), 2 * axis[0] - axis[1]), max(points.max(), 2 * axis[-1] - axis[-2])
    axis = np.r_[low, axis, high]
    steps = np.linspace(0, len(axis) - 1, max(round((len(axis) - 1) / stride), 4) + 1)
    return np.asarray(np.interp(steps, np.arange(len(axis)), axis))
