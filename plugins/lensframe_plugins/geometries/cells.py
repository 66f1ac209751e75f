"""Which cells of a grid belong to a field."""

import numpy as np
import scipy

from lensframe import DataField
from lensframe.arrays import Booleans, Floats

_SAMPLES = np.array([1, 3, 5]) / 6
_LARGEST_BRIDGED_HOLE = 0.15
_LEAST_POINTS_IN_A_PIECE = 10


def _points_per_cell(field: DataField, xs: Floats, ys: Floats) -> Floats:
    x, y = np.clip(field.x, xs[0], xs[-1]), np.clip(field.y, ys[0], ys[-1])
    # One fine point is enough to keep a piece.
    weights = np.where(field.fine, _LEAST_POINTS_IN_A_PIECE, 1.0)
    return np.histogram2d(y, x, (ys, xs), weights=weights)[0]


def observed_cells(field: DataField, xs: Floats, ys: Floats) -> Booleans:
    """The cells that hold data or any observed ground."""
    left, right, bottom, top = field.bounds
    # Outer cells overhang the bounds, and are judged by the part within.
    across = np.clip(xs[:-1, None] + np.diff(xs)[:, None] * _SAMPLES, left, right).ravel()
    up = np.clip(ys[:-1, None] + np.diff(ys)[:, None] * _SAMPLES, bottom, top).ravel()
    ground = field.observed(*np.meshgrid(across, up))
    ground = ground.reshape(len(ys) - 1, len(_SAMPLES), len(xs) - 1, len(_SAMPLES))
    return np.asarray(ground.any(axis=(1, 3)) | (_points_per_cell(field, xs, ys) > 0))


def field_cells(
    field: DataField, xs: Floats, ys: Floats, observed: Booleans, gap: float
) -> Booleans:
    """The observed cells, with gaps up to `gap` arcsec and small holes bridged if `gap` > 0."""
    cells = observed
    if gap > 0:
        cells = _fill_holes(_close_gaps(observed, xs, ys, gap), np.outer(np.diff(ys), np.diff(xs)))
        if field.fine.any():  # images often lie where the mask removes the galaxies
            cells = cells | _around_fine_points(field, xs, ys, gap)
    labels, count = scipy.ndimage.label(cells, np.ones((3, 3)))
    points = np.bincount(labels.ravel(), _points_per_cell(field, xs, ys).ravel(), count + 1)
    points[0] = 0
    return np.asarray((points >= min(_LEAST_POINTS_IN_A_PIECE, points.max()))[labels])


def _close_gaps(cells: Booleans, xs: Floats, ys: Floats, gap: float) -> Booleans:
    """Add the cells that lie, along their row or column, in a short gap between two others."""
    closed = cells.copy()
    for grid, edges, result in ((cells, xs, closed), (cells.T, ys, closed.T)):
        before = np.maximum.accumulate(np.where(grid, edges[1:], -np.inf), axis=1)
        after = np.minimum.accumulate(np.where(grid, edges[:-1], np.inf)[:, ::-1], axis=1)[:, ::-1]
        result |= after - before <= gap * (1 + 1e-9)
    return closed


def _fill_holes(cells: Booleans, area: Floats) -> Booleans:
    holes, count = scipy.ndimage.label(scipy.ndimage.binary_fill_holes(cells) & ~cells)
    sizes = np.bincount(holes.ravel(), area.ravel(), count + 1)
    return np.asarray(
        cells | ((sizes <= _LARGEST_BRIDGED_HOLE * area[cells].sum())[holes] & (holes > 0))
    )


def _around_fine_points(field: DataField, xs: Floats, ys: Floats, margin: float) -> Booleans:
    across, up = (
        (edges[1:] >= points.min() - margin) & (edges[:-1] <= points.max() + margin)
        for edges, points in ((xs, field.x[field.fine]), (ys, field.y[field.fine]))
    )
    return np.outer(up, across)
