"""The lens at any points, for sources at any redshifts, with errors from the samples."""

from typing import Any

import numpy as np

from lensframe.arrays import Complexes, Floats
from lensframe.errors import InputError
from lensframe.lens.masses import ALPHA
from lensframe.lens.quantities import CURVATURES
from lensframe.results.measure.peaks import main_center
from lensframe.results.measure.positions import points_on_plane
from lensframe.results.measure.variations import changes_at
from lensframe.results.record import ONE_SIGMA, Record, efficiencies, table_of

_BATCH = 10_000
"""Points whose samples are held at once."""


def sources_at(record: Record, x: Any, y: Any, z: Any) -> tuple[Floats, Floats, Floats]:
    """x, y and the efficiency, all of one shape."""
    (x, y), efficiency = points_on_plane(record, x, y), efficiencies(record, z)
    try:
        x, y, efficiency = np.broadcast_arrays(x, y, efficiency)
    except ValueError:
        raise InputError(
            f"z has shape {efficiency.shape} and the positions {x.shape}. Give one redshift, or "
            "one for each position."
        ) from None
    return x, y, efficiency


def curvatures(record: Record, x: Floats, y: Floats) -> Floats:
    """κ, γ₁ and γ₂ from the Jacobian of the deflection that also finds the images."""
    a11, a12, a21, a22 = record.maps.jacobian(x, y)
    return np.array([a11 + a22, a11 - a22, a12 + a21]) / 2


def magnification(lens: Floats, efficiency: float | Floats) -> Floats:
    """The signed μ from κ, γ₁ and γ₂."""
    kappa, gamma1, gamma2 = lens * efficiency
    with np.errstate(divide="ignore"):
        return np.asarray(1 / ((1 - kappa) ** 2 - gamma1**2 - gamma2**2))


def magnification_interval(record: Record, x: Floats, y: Floats, efficiency: Floats) -> Floats:
    """(2, *positions): the 16% and 84% quantiles of |μ|, which has no variance near a pole."""
    parts = [
        np.quantile(
            abs(
                magnification(
                    curvatures(record, *at)[:, None] + changes_at(record, CURVATURES, *at), own
                )
            ),
            ONE_SIGMA,
            axis=0,
        )
        for *at, own in _batches(x, y, efficiency)
    ]
    return np.concatenate(parts, axis=1).reshape(2, *x.shape)


def deflection_changes(record: Record, x: Floats, y: Floats) -> Complexes:
    """(samples, points): the changes of α₁ + iα₂, each sample's up to a constant."""
    one, two = changes_at(record, ALPHA, x, y)
    return np.asarray(one + 1j * two)


def deflection_error(record: Record, x: Floats, y: Floats) -> Complexes:
    """σ(α₁) + iσ(α₂), of α less its mean at the multiple images, or else at the main peak."""
    images = table_of(record, "images")
    if images is not None and {"x", "y"} <= images.keys() and len(images["x"]):
        reference = images["x"], images["y"]
    else:
        center = main_center(record)
        reference = np.array(center[:1]), np.array(center[1:])
    level = np.nanmean(deflection_changes(record, *reference), axis=1, keepdims=True)
    changes = (deflection_changes(record, *at) - level for at in _batches(x, y))
    parts = [part.real.std(axis=0, ddof=1) + 1j * part.imag.std(axis=0, ddof=1) for part in changes]
    return np.concatenate(parts).reshape(x.shape)


def _batches(*columns: Floats) -> list[Floats]:
    table = np.array([column.ravel() for column in columns])
    return np.array_split(table, 1 + table.shape[1] // _BATCH, axis=1)
