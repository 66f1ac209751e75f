"""The two ellipticities, and their scatter as a catalogue shows it."""

import numpy as np
import scipy

from lensframe.arrays import Complexes, Floats, Integers

_NEIGHBOURS = 6
_PLANE_NEIGHBOURS = 8
_QUIET_SHARE = 0.75
_MOST_PROBES = 50_000
_MEDIAN_OVER_MEAN = 1.29
"""The variance of the median of six Gaussian numbers, over that of their mean."""


def to_chi(epsilon: Complexes) -> Complexes:
    """(a² − b²)/(a² + b²) from (a − b)/(a + b), with the same phase."""
    return np.asarray(2 * epsilon / (1 + abs(epsilon) ** 2))


class Neighbours:
    """Nearby galaxies share the lens and any error of the model, so their differences are noise."""

    def __init__(self, x: Floats, y: Floats, weight: Floats) -> None:
        self.sample = slice(None, None, 1 + len(x) // _MOST_PROBES)
        points = np.column_stack([x, y])
        tree = scipy.spatial.KDTree(points, balanced_tree=False, compact_nodes=False)
        # The very nearest is left out: it is often a blend, or the same galaxy again.
        self._near = tree.query(points[self.sample], _NEIGHBOURS + 2)[1][:, 2:]
        self._weights = weight[self._near]
        self._own = weight[self.sample]

    def mean(self, values: Complexes) -> Complexes:
        """For each galaxy of the sample, the weighted mean of its neighbours."""
        return np.asarray(np.average(values[self._near], axis=1, weights=self._weights))

    def scatter(self, values: Complexes) -> Floats:
        """For each galaxy of the sample, an estimate of the variance at weight 1."""
        spread = 1 / self._own + 1 / self._weights.sum(axis=1)
        return np.asarray(abs(values[self.sample] - self.mean(values)) ** 2 / spread)

    def robust_scatter(self, values: Complexes) -> Floats:
        """The same about the neighbours' median, so that one wild value spoils no other."""
        near = values[self._near]
        median = np.median(near.real, axis=1) + 1j * np.median(near.imag, axis=1)
        spread = 1 / self._own + _MEDIAN_OVER_MEAN / self._weights.sum(axis=1)
        return np.asarray(abs(values[self.sample] - median) ** 2 / spread)


def scatter_about_planes(
    x: Floats, y: Floats, values: Complexes, robust: bool = False
) -> tuple[Integers, Floats]:
    """A sample of the galaxies, and for each an estimate of the variance of the values.

    It is the squared offset from a plane through the neighbours' values, so it suits a signal that
    changes from one galaxy to the next. Where the neighbours' values are largest no plane follows
    the signal, so those galaxies are left out. If `robust`, so are wild neighbours.
    """
    sample = np.arange(0, len(x), 1 + len(x) // _MOST_PROBES)
    points = np.column_stack([x, y])
    count = min(_PLANE_NEIGHBOURS + 2, len(x))
    near = scipy.spatial.KDTree(points).query(points[sample], count)[1][:, 2:]
    signal = np.median(abs(values[near]), axis=1)
    quiet = signal <= np.quantile(signal, _QUIET_SHARE)
    sample, near = sample[quiet], near[quiet]
    design = np.dstack([np.ones(near.shape), points[near] - points[sample, None]])
    if robust:
        median = np.median(values[near].real, axis=1) + 1j * np.median(values[near].imag, axis=1)
        distance = abs(values[near] - median[:, None])
        design *= (distance <= 3 * np.median(distance, axis=1, keepdims=True))[:, :, None]
    at_galaxy = np.linalg.pinv(design)[:, 0]
    offset = values[sample] - np.sum(at_galaxy * values[near], axis=1)
    return sample, abs(offset) ** 2 / (1 + np.sum(at_galaxy**2, axis=1))


def source_moments(epsilon: Complexes, shear: Complexes, weight: Floats) -> tuple[float, float]:
    """M₂ and M₄ of the sources' χ, with each galaxy unlensed by this mean ε."""
    square = abs(to_chi((epsilon - shear) / (1 - shear.conj() * epsilon))) ** 2
    return float(np.average(square, weights=weight)), float(np.average(square**2, weights=weight))
