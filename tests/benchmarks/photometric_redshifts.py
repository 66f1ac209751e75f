"""Cluster masses from photometric redshifts, taken as points or as distributions.

    python tests/benchmarks/photometric_redshifts.py [--seeds 6] [--z-lens 0.5] [KEY=VALUE ...]

Each KEY=VALUE is a config key, like halos=1. Every form is fitted to the same galaxies, and
again with their intrinsic shapes turned by 90°, which cancels most of the shape noise.
"""

import argparse
from itertools import product

import numpy as np
from scipy import stats

from lensframe import Reconstruction
from lensframe.cli.flags import parse_assignments
from lensframe.cosmology import Distances
from lensframe.run.config.settings import nested
from lensframe.simulate import NFW

SIDE, DENSITY, SHAPE_NOISE, M200, APERTURE_KPC = 900.0, 30, 0.26, 1e15, 750
SCATTER, OUTLIERS = 0.05, 0.1
GRID = np.linspace(0, 4, 201)
N_OF_Z = GRID**2 * np.exp(-((GRID / 0.64) ** 1.5))
"""Its median is 0.9."""
FORMS = {
    "true z": {"columns": "z=z_true"},
    "point z": {"columns": "z=z_phot"},
    "z_error": {"columns": "z=z_phot,z_error=z_err"},
    "pz": {"columns": "z=none,pz=pz", "z_grid": GRID[[0, -1]].tolist()},
}


def quantiles(density, levels):
    total = np.r_[0, np.cumsum(density[1:] + density[:-1])]
    return np.interp(levels, total / total[-1], GRID)


def simulate(seed, sign, lens, distances):
    """Lensed galaxies, whose estimates scatter by 5% of 1 + z, or lie anywhere up to z = 4."""
    rng, count = np.random.default_rng(seed), round(DENSITY * SIDE**2 / 3600)
    x, y = rng.uniform(-SIDE / 2, SIDE / 2, (2, count))
    z = quantiles(N_OF_Z, rng.random(count))
    w = distances.efficiency(z)
    g = w * lens.gamma(x, y) / (1 - w * lens.kappa(x, y))
    source = rng.normal(0, SHAPE_NOISE, count) + 1j * rng.normal(0, SHAPE_NOISE, count)
    source *= sign * np.minimum(1, 0.95 / abs(source))
    e = (source + g) / (1 + g.conj() * source)
    e = np.where(abs(g) < 1, e, 1 / e.conj())

    wild = rng.random(count) < OUTLIERS
    estimate = np.where(wild, rng.uniform(0, GRID[-1], count), rng.normal(z, SCATTER * (1 + z)))
    core = stats.norm.pdf(estimate[:, None], GRID, SCATTER * (1 + GRID))
    pz = N_OF_Z * ((1 - OUTLIERS) * core + OUTLIERS / GRID[-1] * (estimate[:, None] > 0))
    estimate = np.maximum(estimate, 0.01)
    table = {"x": x, "y": y, "e1": e.real, "e2": e.imag, "z_true": z, "z_phot": estimate}
    return table | {"z_err": SCATTER * (1 + estimate), "pz": pz}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--z-lens", type=float, default=0.5)
    parser.add_argument("settings", nargs="*")
    given = parser.parse_args()
    changes = [nested(*pair) for pair in parse_assignments(given.settings)]
    distances = Distances(given.z_lens)
    lens = NFW.from_mass(0, 0, M200, 4, distances)
    radius = APERTURE_KPC / distances.kpc_per_arcsec
    rings = radius * np.sqrt((np.arange(20_000) + 0.5) / 20_000)
    truth = lens.kappa(rings, 0 * rings).mean()

    masses = np.zeros((given.seeds, len(FORMS)))
    for seed, sign in product(range(given.seeds), (1, -1)):
        common = {"catalog": simulate(seed, sign, lens, distances), "z_lens": given.z_lens}
        common |= {"errors": "none", "pixel": 25}
        for column, form in enumerate(FORMS.values()):
            result = Reconstruction.from_config(common | form, (), *changes).run()
            masses[seed, column] += result.aperture_mass((0, 0), radius).mean_kappa / truth / 2
        if sign < 0:
            print(seed, np.round(masses[seed], 3), flush=True)

    def mean(values):
        return f"{values.mean():.3f} ± {values.std(ddof=1) / np.sqrt(len(values)):.3f}"

    print(f"Mass within {APERTURE_KPC} kpc, over the truth and over the fit with true redshifts")
    for name, own in zip(FORMS, masses.T, strict=True):
        print(f"{name:12} {mean(own)}   {mean(own / masses[:, 0])}")


if __name__ == "__main__":
    main()
