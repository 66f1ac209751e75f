"""Direct inversions of the smoothed ellipticity field, for lenses that are not critical.

All take galaxies (x, y, epsilon, weight), evenly spaced axes xs and ys, the (ny, nx) points
`inside` the field, the σ of the Gaussian smoothing in arcsec, and the mean κ of the map.
Maps are NaN outside.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lensframe.arrays import Booleans, Complexes, Floats, Integers
from lensframe.direct.smoothed_shear import default_smoothing, even_step, smoothed_shear
from lensframe.errors import InputError

__all__ = ["DIRECT_METHODS", "default_smoothing", "finite_field", "kaiser_squires"]

LARGEST_SHEAR = 0.9
"""The non-linear methods are singular at |g| = 1, so they cap the smoothed field here."""
TOLERANCE = 1e-7
MOST_ITERATIONS = 300
"""Each iteration shrinks the error by `LARGEST_SHEAR` or more, so this is never reached."""


def kaiser_squires(
    x: Floats,
    y: Floats,
    epsilon: Complexes,
    weight: Floats,
    xs: Floats,
    ys: Floats,
    inside: Booleans,
    smoothing: float,
    mean_kappa: float = 0.0,
    iterate: bool = False,
) -> Complexes:
    """κ_E + iκ_B, by inverting eq. 2.3 with no shear outside the field.

    γ = (1 − κ) g takes the mean for κ, or with `iterate` the map itself.
    """
    from scipy import fft

    _check(xs, ys, inside, mean_kappa)
    g: Complexes = inside * smoothed_shear(x, y, epsilon, weight, xs, ys, smoothing)
    padded = [fft.next_fast_len(2 * side) for side in inside.shape]  # against wrap-around
    k = fft.fftfreq(padded[1], even_step(xs)) + 1j * fft.fftfreq(padded[0], even_step(ys))[:, None]
    kernel = np.where(k == 0, 0, np.exp(-2j * np.angle(k)))

    def invert(gamma: Complexes | Floats) -> Complexes:
        kappa = fft.ifft2(kernel * fft.fft2(gamma, padded))[: len(ys), : len(xs)]
        return np.asarray(kappa - kappa[inside].mean() + mean_kappa)

    kappa = invert((1 - mean_kappa) * g)
    g = _capped(g)
    for _ in range(MOST_ITERATIONS if iterate else 0):
        previous, kappa = kappa, invert((1 - kappa.real) * g)
        if np.abs(kappa - previous).max() < TOLERANCE * (1 - mean_kappa):
            break
    return np.where(inside, kappa, complex(np.nan, np.nan))


def finite_field(
    x: Floats,
    y: Floats,
    epsilon: Complexes,
    weight: Floats,
    xs: Floats,
    ys: Floats,
    inside: Booleans,
    smoothing: float,
    mean_kappa: float = 0.0,
) -> Floats:
    """κ from the shear in the field alone (Seitz & Schneider). Each piece gets the mean."""
    from scipy.ndimage import label

    _check(xs, ys, inside, mean_kappa)
    dx, dy = even_step(xs), even_step(ys)
    g = _capped(smoothed_shear(x, y, epsilon, weight, xs, ys, smoothing))
    along_y, along_x = np.gradient(g, dy, dx)
    change = along_x - 1j * along_y
    gradient = (g * change.conj() - change) / (1 - np.abs(g) ** 2)  # of ln(1 − κ), as x + iy

    piece = label(inside)[0][inside] - 1
    rest = np.exp(_integrate(gradient, inside, piece, dx, dy))
    mean_rest = np.bincount(piece, rest) / np.bincount(piece)
    kappa = np.full(inside.shape, np.nan)
    kappa[inside] = 1 - (1 - mean_kappa) * rest / mean_rest[piece]
    return kappa


def _integrate(
    gradient: Complexes, inside: Booleans, piece: Integers, dx: float, dy: float
) -> Floats:
    """The values inside whose slopes between neighbours fit `gradient` best.

    The normal equations are the Neumann problem, with the right condition on any outline.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    count = len(piece)
    number = np.cumsum(inside).reshape(inside.shape) - 1
    select = sparse.eye_array(count, format="csr")
    slopes, wanted = [], []
    for low, high, step, component in (
        (np.s_[:, :-1], np.s_[:, 1:], dx, gradient.real),
        (np.s_[:-1, :], np.s_[1:, :], dy, gradient.imag),
    ):
        linked = inside[low] & inside[high]
        slopes.append((select[number[high][linked]] - select[number[low][linked]]) / step)
        wanted.append((component[low] + component[high])[linked] / 2)
    # One point of each piece is held at zero, since its constant is free.
    anchors = select[np.unique(piece, return_index=True)[1]] / dx
    slope = sparse.vstack(slopes)
    laplacian = sparse.csc_array(slope.T @ slope + anchors.T @ anchors)
    factor = splu(laplacian, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return np.asarray(factor.solve(slope.T @ np.concatenate(wanted)))


def _capped(g: Complexes) -> Complexes:
    return np.asarray(g / np.maximum(1, np.abs(g) / LARGEST_SHEAR))


def _check(xs: Floats, ys: Floats, inside: Booleans, mean_kappa: float) -> None:
    if inside.dtype != bool or inside.shape != (len(ys), len(xs)) or not inside.any():
        raise InputError(
            f"inside must be a boolean array of shape {len(ys), len(xs)} with at least one True."
        )
    if not mean_kappa < 1:
        raise InputError(f"mean_kappa = {mean_kappa} is out of range. Give a value below 1.")


def _e_mode(*args: Any, **keywords: Any) -> Floats:
    return kaiser_squires(*args, **keywords).real


DIRECT_METHODS: dict[str, Callable[..., Floats]] = {
    "kaiser-squires": _e_mode,
    "kaiser-squires-iterated": partial(_e_mode, iterate=True),
    "finite-field": finite_field,
}
"""Each takes the arguments of `finite_field` and returns κ."""
