"""The two ellipticities, and their intrinsic scatter as a catalogue shows it."""

import numpy as np
from scipy.spatial import KDTree

from lensframe.arrays import Complexes, Floats

_NEIGHBOURS = 6
_MOST_PROBES = 100_000


def to_chi(epsilon: Complexes) -> Complexes:
    return 2 * epsilon / (1 + abs(epsilon) ** 2)


def to_epsilon(chi: Complexes) -> Complexes:
    return chi / (1 + np.sqrt(np.maximum(1 - abs(chi) ** 2, 0)))


def local_means(x: Floats, y: Floats, values: Complexes, weight: Floats) -> tuple[slice, Complexes, Floats]:
    """For a sample of the galaxies: its neighbours' weighted mean, and their summed weight.

    The neighbours share nearly the same lens, so what differs from their mean is noise.
    """
    sample = slice(None, None, 1 + len(x) // _MOST_PROBES)
    points = np.column_stack([x, y])
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    near = tree.query(points[sample], min(_NEIGHBOURS + 1, len(x)))[1][:, 1:]
    total = weight[near].sum(axis=1)
    return sample, (weight[near] * values[near]).sum(axis=1) / total, total


def epsilon_variance(x: Floats, y: Floats, epsilon: Complexes, weight: Floats) -> float:
    """⟨|ε − ⟨ε⟩|²⟩ of a galaxy of weight 1."""
    sample, mean, total = local_means(x, y, epsilon, weight)
    return float(np.mean(abs(epsilon[sample] - mean) ** 2 / (1 / weight[sample] + 1 / total)))


def chi_moments(x: Floats, y: Floats, chi: Complexes, weight: Floats) -> tuple[float, float]:
    """M₂ and M₄ of the sources' χ, with each galaxy unlensed by its neighbours' shear."""
    epsilon = to_epsilon(chi)
    sample, shear, total = local_means(x, y, epsilon, weight)
    source = (epsilon[sample] - shear) / (1 - shear.conj() * epsilon[sample])
    square = abs(to_chi(source / np.sqrt(1 + weight[sample] / total))) ** 2 * weight[sample]
    return float(square.mean()), float(np.mean(square**2))
