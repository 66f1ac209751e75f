"""Do the ellipticities have the signs that the user states?

With the right signs, mass shows as a positive peak of the aperture mass's E mode, and not in
its B mode. One wrong sign scatters the peak over both modes; two turn it into a trough.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lensframe.arrays import Complexes, Floats

FEWEST_GALAXIES = 30
FEWEST_CELLS, MOST_CELLS = 12, 512
"""Along the longer side of the field."""
CORE, TAPER, REACH = 1.0, 3.0, 9
"""Of the filter, in cells."""
FALSE_ALARMS = 0.005
"""A bound on the chance that noise makes a peak that counts."""
CONTRAST = 1.3
"""The factor by which a peak must beat all other signs and its own B mode. Edges and masks
leak a strong signal into every mode, so significance alone is not enough."""


class Peaks(NamedTuple):
    """The highest signal-to-noise ratios over all places and scales."""

    e_mode: float
    b_mode: float


def check_signs(x: Floats, y: Floats, epsilon: Complexes, weight: Floats) -> list[str]:
    """A warning that names the flags to try if the data contradict the stated signs, else none."""
    used = (weight > 0) & np.isfinite(x + y + epsilon + weight)
    if used.sum() < FEWEST_GALAXIES:
        return []
    peaks, trials = peaks_by_flags(x[used], y[used], epsilon[used], weight[used])
    flags, best = max(peaks.items(), key=lambda item: item[1].e_mode)
    rival = max(best.b_mode, *(peak.e_mode for key, peak in peaks.items() if key != flags))
    if not flags or best.e_mode <= max(_noise_ceiling(trials), CONTRAST * rival):
        return []
    return [
        "The signs of the ellipticities look wrong: the strongest mass peak has "
        f"{peaks[''].e_mode:.1f}σ as they are, and {best.e_mode:.1f}σ with other signs. "
        f"Try {flags} (a flag that is already given must be dropped instead)."
    ]


def peaks_by_flags(
    x: Floats, y: Floats, epsilon: Complexes, weight: Floats
) -> tuple[dict[str, Peaks], int]:
    """The peaks under each choice of signs ('' is as given), and the number of apertures tried."""
    extremes = np.zeros((2, 3))
    trials = 0
    for ratios in _signal_to_noise(x, y, epsilon, weight):
        found = [ratios.real, -ratios.real, np.abs(ratios.imag)]
        extremes = np.maximum(extremes, np.max(found, axis=2, initial=0).T)
        trials += ratios.shape[1]
    (peak, trough, b_mode), (mirror_peak, mirror_trough, mirror_b_mode) = extremes.tolist()
    return {
        "": Peaks(peak, b_mode),
        "--flip-e1": Peaks(mirror_trough, mirror_b_mode),
        "--flip-e2": Peaks(mirror_peak, mirror_b_mode),
        "--flip-e1 --flip-e2": Peaks(trough, b_mode),
    }, trials


def _noise_ceiling(trials: int) -> float:
    """The level that noise passes with `FALSE_ALARMS` under any of the three other choices."""
    from scipy.special import ndtri

    return float(-ndtri(FALSE_ALARMS / (3 * max(trials, 1))))


def _signal_to_noise(
    x: Floats, y: Floats, epsilon: Complexes, weight: Floats
) -> Iterator[Complexes]:
    """For each scale, E + iB over its noise in every aperture: one row for ε, one for ε*."""
    from scipy import fft

    weight = weight / weight.mean()
    # A uniform shear holds no mass, but would light up the edges.
    weighted = weight * (epsilon - np.average(epsilon, weights=weight))
    # The variance under random turns of each galaxy, which tames outliers, and never less than
    # the catalogue's average.
    own_variance = np.abs(weighted) ** 2 / 2
    usual_variance = weight**2 * own_variance.sum() / np.sum(weight**2)
    sums = _binned(x, y, [weighted.real, weighted.imag, own_variance, usual_variance])
    tangential = _filter()
    while True:
        rows, columns = sums.shape[1:]
        shape = [fft.next_fast_len(side + 2 * REACH, real=True) for side in (rows, columns)]
        window = np.s_[..., REACH : REACH + rows, REACH : REACH + columns]
        shear = sums[0] + 1j * sums[1]
        spectra = fft.fft2([shear, shear.conj()], shape) * fft.fft2(tangential, shape)
        spread = fft.rfft2(sums[2:], shape) * fft.rfft2(np.abs(tangential) ** 2, shape)
        variance = fft.irfft2(spread, shape)[window].max(axis=0)
        covered = variance > 1e-3 * variance.max()
        yield fft.ifft2(spectra)[window][:, covered] / np.sqrt(variance[covered])
        if max(rows, columns) < 2 * FEWEST_CELLS:
            return
        even = np.pad(sums, [(0, 0), (0, rows % 2), (0, columns % 2)])
        sums = even[:, ::2, ::2] + even[:, 1::2, ::2] + even[:, ::2, 1::2] + even[:, 1::2, 1::2]


def _filter() -> Complexes:
    """Picks out the tangential shear of a cored isothermal halo, tapered off far from it."""
    steps = np.arange(-REACH, REACH + 1)
    z = steps + 1j * steps[:, None]
    r2 = np.abs(z) ** 2
    return np.asarray(-(z.conj() ** 2) / (r2 + CORE**2) ** 1.5 * np.exp(-r2 / (2 * TAPER**2)))


def _binned(x: Floats, y: Floats, values: list[Floats]) -> Floats:
    """Sums in square cells of about one galaxy. A stray position does not stretch the grid."""
    points = np.array([y, x], float)
    low, high = np.quantile(points, [0.01, 0.99], axis=1)[:, :, None]
    slack = 0.05 * (high - low).max()
    near = np.all((points >= low - slack) & (points <= high + slack), axis=0)
    points = points[:, near] - points[:, near].min(axis=1, keepdims=True)
    extent = points.max(axis=1)
    cell = max(np.sqrt(extent.prod() / near.sum()), extent.max() / MOST_CELLS) or 1.0
    row, column = (points / cell).astype(int)
    rows, columns = row.max() + 1, column.max() + 1
    sums = [np.bincount(row * columns + column, value[near], rows * columns) for value in values]
    return np.reshape(sums, (-1, rows, columns))
