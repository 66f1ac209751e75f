"""How the separate images of an arc overlap in the source plane, and a first step to make them."""

import numpy as np

from lensframe.arrays import Floats
from lensframe_plugins.terms.arc.optics import Optics

_LEAST_SIGNIFICANCE = 10.0
"""A fainter part of the area has no centre worth aligning."""
_FARTHEST = 3.0
"""Arcsec. Point images predict the source far better, so a part further off is no image."""
_CELL = 1.7
"""In rays of the least magnified image, which then leaves none of its cells empty."""


def _source_areas(optics: Optics, beta: Floats) -> Floats:
    """Of each ray's pixel in the source plane."""
    across, up = (matrix @ beta for matrix in optics.slopes)
    return np.asarray(abs(across[:, 0] * up[:, 1] - across[:, 1] * up[:, 0]))


def multiplicity(optics: Optics, beta: Floats) -> float:
    """The pixels' summed area in the source plane, over the area that they cover there."""
    variances, axes = np.linalg.eigh(np.cov((optics.to_rays @ beta).T))
    round_beta = beta @ axes / np.sqrt(variances)
    areas = _source_areas(optics, round_beta)
    cell = _CELL * np.sqrt(np.quantile(areas, 0.9))
    covered = len(np.unique(optics.to_rays @ round_beta // cell, axis=0))
    return float(areas.sum() / (cell**2 * covered))


def misalignment(optics: Optics, beta: Floats) -> Floats:
    """The matrix from β on the mesh to each image's offset from the others, in source radii.

    Images that land apart do not overlap at all, and a pixelated source would simply hold two
    copies of the galaxy. So the centres of their light are first brought together, like point
    images with an error of the source's own size: an arc need not show the whole source.
    """
    rays, light = optics.to_rays @ beta, optics.blur.T @ optics.data
    variance = optics.blur.T @ (optics.blur @ np.ones(len(light)))
    weights = np.maximum(light, 0) * _source_areas(optics, beta)
    rows, radii = [], []
    for part in np.unique(optics.parts):
        own = optics.parts == part
        if light[own].sum() > _LEAST_SIGNIFICANCE * np.sqrt(variance[own].sum()):
            shares = own * weights / weights[own].sum()
            rows.append(optics.to_rays.T @ shares)
            radii.append(np.sqrt(shares @ np.sum((rays - shares @ rays) ** 2, axis=1) / 2))
    if len(rows) < 2:
        return np.zeros((0, len(beta)))
    centres = np.array(rows) @ beta
    near = np.linalg.norm(centres - np.median(centres, axis=0), axis=1) < _FARTHEST
    kept = np.array(rows)[near]
    return np.asarray((kept - kept.sum(axis=0) / max(len(kept), 1)) / np.median(radii))
