"""Lenses of components and a grid, with samples, made without a fit."""

from dataclasses import replace

import numpy as np
from result_examples import even, halos, on_grid, result_of

from lensframe.lens.clump_sum import ClumpSum
from lensframe.lens.masses import mean_kappa_changes
from lensframe.lens.profiles import Clumps

AXIS = even(60, 31)
BUMP = halos((-15, 10, 0.1, 25))


def empty(x, y):
    return np.zeros((6, *np.shape(x)))


def spheres(*rows, galaxies=False):
    """Isothermal spheres (x, y, θ_E, core)."""
    numbers = [(x, y, 0, 0, theta_e, core) for x, y, theta_e, core in rows]
    return ClumpSum(Clumps("isothermal", numbers), galaxies=galaxies)


def members(count, seed=0):
    rng = np.random.default_rng(seed)
    places, shapes = rng.uniform(-50, 50, (count, 2)), rng.normal(0, 0.2, (count, 2))
    sizes = np.c_[rng.uniform(0.3, 1.5, count), np.full(count, 0.02), rng.uniform(4, 10, count)]
    return ClumpSum(Clumps("dpie", np.c_[places, shapes, sizes]), galaxies=True)


def main_halo():
    return ClumpSum(Clumps("isothermal", [1.3, -0.7, 0.3, -0.2, 24.0, 3.0]))


def lens_of(*masses, grid=empty, axis=AXIS):
    return on_grid(grid, axis, axis)._plus(masses)


def sampled_result(*masses, sheet=0.02, draws=60, grid=empty, **given):
    """Each clump's strength scatters by 2%, and the grid holds a uniform κ of rms `sheet`."""
    rng = np.random.default_rng(3)

    def unit_scatter(*shape):
        noise = rng.standard_normal((draws, *shape))
        return (noise - noise.mean(axis=0)) / noise.std(axis=0, ddof=1)

    drawn = []
    for mass in masses:
        offsets = np.zeros((draws, *mass.clumps.parameters.shape))
        offsets[..., 4] = 0.02 * mass.clumps["theta_e"] * unit_scatter(len(mass.clumps))
        drawn.append(replace(mass, offsets=offsets))
    maps, level = lens_of(*drawn, grid=grid), sheet * unit_scatter(1, 1)
    samples = maps.kappa + level + sum(mean_kappa_changes(mass, AXIS, AXIS) for mass in drawn)
    psi = level * (AXIS**2 + AXIS[:, None] ** 2) / 2
    return result_of(maps, samples=samples, psi_samples=psi, **given)
