"""How well one round halo explains the ellipticities, at every place and size.

This is the aperture mass with a matched filter: the square of its signal-to-noise ratio is the
χ² that the halo saves. Centres reach beyond the field, since mass outside shears it too.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import fft

from lensframe.arrays import Booleans, Complexes, Floats
from lensframe.frame import ARCSEC_PER_RADIAN

FEWEST_CELLS, MOST_CELLS = 8, 320
"""Along the longer side of the field. The most keeps the check of a wide field under a second."""
TAPERS = (3.0, 12.0)
"""In cells, which are the core radius too: a compact clump, and a cluster's far-reaching shear."""
REACH = 30
"""Of the filters, in cells."""
COSMIC_SHEAR = (1e-4, 3000.0, 0.7)
"""ℓ²C/2π, the ℓ at which it holds, and its slope: about that of κ for sources at z = 1."""


class Response(NamedTuple):
    """That of one filter, at all its centres."""

    ratios: Complexes
    """(2, centres): E + iB over the shape noise, for ε and for its mirror image ε*."""
    inside: Booleans
    """Which centres lie within the galaxies' bounding box."""
    cosmic: float
    """The factor by which structure along the line of sight would widen the noise in E."""


def responses(x: Floats, y: Floats, epsilon: Complexes, weight: Floats) -> Iterator[Response]:
    """One for each taper, on cells that halve down to about one galaxy. Positions are arcsec."""
    x, y, weight, weighted = centred(x, y, epsilon, weight)
    own_variance = np.abs(weighted) ** 2 / 2
    if own_variance.max() < 1e-20:  # one ellipticity for all
        return
    usual_variance = weight**2 * own_variance.sum() / np.sum(weight**2)
    cell, sums = binned(x, y, [weighted.real, weighted.imag, weight, own_variance, usual_variance])
    area = sums[0].size * (cell / ARCSEC_PER_RADIAN) ** 2
    noise_power = area * own_variance.sum() / len(x) ** 2
    levels = [(sums, cell)]
    while max(sums.shape[1:]) >= 2 * FEWEST_CELLS:
        rows, columns = sums.shape[1:]
        even = np.pad(sums, [(0, 0), (0, rows % 2), (0, columns % 2)])
        sums = even[:, ::2, ::2] + even[:, 1::2, ::2] + even[:, ::2, 1::2] + even[:, 1::2, 1::2]
        levels.append((sums, cell * 2 ** len(levels)))
    for level in reversed(levels):
        yield from _filtered(*level, noise_power)


def _filtered(sums: Floats, cell: float, noise_power: float) -> Iterator[Response]:
    rows, columns = sums.shape[1:]
    shape = [-(side + 2 * REACH) // 16 * -16 for side in (rows, columns)]  # fast to transform
    inside = np.zeros(shape, bool)
    inside[REACH : REACH + rows, REACH : REACH + columns] = True
    shear, (weight, own, usual) = sums[0] + 1j * sums[1], sums[2:]
    spectra = fft.fft2([shear, shear.conj(), weight, usual], shape)
    variances = fft.rfft2([own, usual], shape)
    ell = np.hypot(fft.fftfreq(shape[0])[:, None], fft.fftfreq(shape[1]))
    measured = ell > 0.5 / max(rows, columns)
    level, pivot, slope = COSMIC_SHEAR
    ell = ell[measured] * 2 * np.pi * ARCSEC_PER_RADIAN / cell
    cosmic_power = 2 * np.pi * level * (ell / pivot) ** slope / ell**2
    for taper in TAPERS:
        kernel = _filter(taper)
        spectrum = fft.fft2(kernel, shape)
        filtered = fft.ifft2(spectra * spectrum)
        own_sum, usual_sum = fft.irfft2(variances * fft.rfft2(abs(kernel) ** 2, shape), shape)
        # Removing the mean shear from the data is removing the mean from the filter.
        mean = filtered[2] / weight.sum()
        variance = usual_sum - 2 * (mean.conj() * filtered[3]).real + abs(mean) ** 2 * usual.sum()
        covered = variance > 1e-3 * usual_sum.max()
        # Where the galaxies scatter more than usual, as an outlier makes them, their own counts.
        variance = variance[covered] * np.maximum(own_sum[covered] / usual_sum[covered], 1)
        if covered.any():
            seen = np.average(cosmic_power, weights=abs(spectrum[measured]) ** 2)
            ratios = filtered[:2, covered] / np.sqrt(variance)
            yield Response(ratios, inside[covered], float(np.sqrt(1 + seen / noise_power)))


@cache
def _filter(taper: float) -> Complexes:
    """Picks out the tangential shear of an isothermal halo with a core of one cell."""
    steps = np.arange(-REACH, REACH + 1)
    z = steps + 1j * steps[:, None]
    r2 = np.abs(z) ** 2
    return np.asarray(-(z.conj() ** 2) / (r2 + 1) ** 1.5 * np.exp(-r2 / (2 * taper**2)))


def centred(
    x: Floats, y: Floats, epsilon: Complexes, weight: Floats
) -> tuple[Floats, Floats, Floats, Complexes]:
    """x, y, weights of mean 1 and weighted ε less its mean, without stray positions.

    A stray would stretch the grid. A uniform shear holds no mass, and may come from the PSF.
    """
    points = np.array([y, x], float)
    low, high = np.quantile(points, [0.01, 0.99], axis=1)[:, :, None]
    slack = 0.05 * (high - low).max()
    near = np.all((points >= low - slack) & (points <= high + slack), axis=0)
    epsilon, weight = epsilon[near], weight[near] / weight[near].mean()
    return x[near], y[near], weight, weight * (epsilon - np.average(epsilon, weights=weight))


def binned(
    x: Floats, y: Floats, values: list[Floats], most_cells: int = MOST_CELLS
) -> tuple[float, Floats]:
    """The side of square cells that hold about one galaxy, and the sums in them."""
    points = np.array([y - y.min(), x - x.min()], float)
    extent = points.max(axis=1)
    cell = max(np.sqrt(extent.prod() / len(x)), extent.max() / most_cells) or 1.0
    row, column = (points / cell).astype(int)
    rows, columns = row.max() + 1, column.max() + 1
    sums = [np.bincount(row * columns + column, value, rows * columns) for value in values]
    return cell, np.reshape(sums, (-1, rows, columns))
