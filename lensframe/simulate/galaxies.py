"""The source population, and what the lens makes of it."""

import numpy as np
from numpy.random import Generator

from lensframe.arrays import Complexes, Floats
from lensframe.cosmology import Distances
from lensframe.simulate.lenses import Lens
from lensframe.simulate.options import MockOptions

HIGHEST_MAGNIFICATION = 100.0
"""Counts with β > 1 saturate here, as they would diverge on a critical curve."""
MEDIAN_OVER_Z0 = 1.41228
"""Of n(z) ∝ z² exp(−(z/z₀)^1.5)."""


def draw_galaxies(
    options: MockOptions, lens: Lens, distances: Distances | None, rng: Generator
) -> Floats:
    """Rows of x, y, redshift and lensing efficiency, over the whole field."""

    def uniform(count: int) -> Floats:
        x, y = (rng.uniform(-side / 2, side / 2, count) for side in options.extent)
        if distances is None:
            return np.array([x, y, np.zeros(count), np.ones(count)])
        z = _redshifts(options, count, rng)
        return np.array([x, y, z, distances.efficiency(z)])

    if options.slope is None:
        return uniform(round(options.unlensed_number))

    def boost(galaxies: Floats, exponent: float = options.slope - 1) -> Floats:
        x, y, _, efficiency = galaxies
        mu = np.abs(lens.magnification(x, y, efficiency))
        return np.asarray(
            (np.minimum(mu, HIGHEST_MAGNIFICATION) if exponent > 0 else mu) ** exponent
        )

    # Eq. 5.1 by thinning: fill the volume over the field with Poisson points, one layer of unit
    # height after another, and keep those below the surface |μ|^(β−1).
    layers: list[Floats] = []
    highest = boost(uniform(20_000)).max()
    while len(layers) < highest:
        candidates = uniform(rng.poisson(options.unlensed_number))
        surface = boost(candidates)
        highest = surface.max(initial=highest)
        layers.append(candidates[:, len(layers) + rng.random(len(surface)) < surface])
    return rng.permutation(np.hstack(layers), axis=1)


def _redshifts(options: MockOptions, count: int, rng: Generator) -> Floats:
    if options.z_source is not None:
        return np.full(count, options.z_source)
    # (z/z₀)^1.5 follows a gamma distribution of shape 2.
    return options.z_median / MEDIAN_OVER_Z0 * rng.gamma(2, size=count) ** (2 / 3)


def source_ellipticities(width: float, count: int, rng: Generator) -> Complexes:
    """ε of sources whose χ follows eq. 3.1."""
    if width == 0:
        return np.zeros(count, complex)
    chi = width * np.sqrt(-np.log1p(rng.random(count) * np.expm1(-1 / width**2)))
    return np.asarray(chi / (1 + np.sqrt(1 - chi**2)) * np.exp(2j * np.pi * rng.random(count)))


def gaussian_ellipticities(sigma: float, count: int, rng: Generator) -> Complexes:
    """ε of sources with a Gaussian of this width in each component, cut at |ε| = 1."""
    modulus = sigma * np.sqrt(-2 * np.log1p(rng.random(count) * np.expm1(-0.5 / sigma**2)))
    return np.asarray(modulus * np.exp(2j * np.pi * rng.random(count)))


def lensed_ellipticities(source: Complexes, kappa: Floats, gamma: Complexes) -> Complexes:
    """ε of the images: (ε_s + g)/(1 + g* ε_s), or its inverse conjugate where |g| > 1."""
    above, below = (1 - kappa) * source + gamma, 1 - kappa + gamma.conj() * source
    larger = np.maximum(np.abs(above), np.abs(below))
    return np.asarray(above * below.conj() / larger**2)


def size_columns(options: MockOptions, magnification: Floats, rng: Generator) -> dict[str, Floats]:
    """Linear sizes (eqs. 2.15 and 2.18). Lensing conserves surface brightness."""
    sigma, count = options.size_sigma, len(magnification)
    relative = rng.lognormal(-(sigma**2) / 2, sigma, count) * np.sqrt(np.abs(magnification))
    if options.sizes == "relative":
        return {"size": relative}
    brightness = rng.normal(24.0, 1.0, count)  # mag/arcsec²
    mean_arcsec = 0.5 * 10 ** (0.1 * (brightness - 24.0))
    return {"size": relative * mean_arcsec, "surface_brightness": brightness}


def hide(redshifts: Floats, fraction: float, rng: Generator) -> Floats:
    """A copy in which that fraction is 0, for unknown."""
    count = len(redshifts)
    return np.where(rng.permutation(count) < round(fraction * count), 0.0, redshifts)
