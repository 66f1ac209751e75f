"""What a survey may measure beside shapes and sizes, and what goes wrong with shapes."""

import numpy as np
from numpy.random import Generator

from lensframe.arrays import Complexes, Floats
from lensframe.cosmology import Distances
from lensframe.frame import Frame
from lensframe.simulate.clusters import traced_density
from lensframe.simulate.galaxies import MEDIAN_OVER_Z0
from lensframe.simulate.lenses import Lens
from lensframe.simulate.options import MockOptions

PZ_GRID = np.linspace(0, 4, 81)
"""The redshifts of the columns pz_00 to pz_80, and the range of the outliers."""


def membership(kappa: Floats, mean: float) -> Floats:
    """Each galaxy's probability of being a cluster member, with odds in proportion to κ."""
    from scipy.optimize import brentq
    from scipy.special import expit

    ln_density = np.log(traced_density(kappa))
    level = brentq(lambda a: expit(a + ln_density).mean() - mean, -800, 800)
    return np.asarray(expit(level + ln_density))


def with_wild_shapes(options: MockOptions, e: Complexes, rng: Generator) -> Complexes:
    """Some shapes are replaced by noise that knows nothing of the lens, as for blends."""
    wild = rng.random(len(e)) < options.wild_fraction
    return np.where(wild, _complex_noise(options.wild_width, len(e), rng), e)


def flexion_columns(
    lens: Lens, x: Floats, y: Floats, efficiency: Floats, turn: Floats, error: float, rng: Generator
) -> dict[str, Floats]:
    """The reduced flexions in 1/arcsec, on axes that are turned by `turn` radians."""
    factor = efficiency / (1 - efficiency * lens.kappa(x, y))
    first, second = (
        factor * flexion * np.exp(-1j * spin * turn) + _complex_noise(error, len(x), rng)
        for spin, flexion in zip((1, 3), lens.flexion(x, y), strict=True)
    )
    return {"f1": first.real, "f2": first.imag, "g_flex1": second.real, "g_flex2": second.imag}


def photometric_redshifts(options: MockOptions, z: Floats, rng: Generator) -> dict[str, Floats]:
    """A point estimate z, its nominal error, and the true posterior p(z) given that estimate."""
    scatter, outliers, top = options.photoz_scatter, options.photoz_outliers, PZ_GRID[-1]
    assert scatter is not None, "the caller sees to it"
    estimate = np.abs(z + scatter * (1 + z) * rng.standard_normal(len(z)))
    estimate = np.where(rng.random(len(z)) < outliers, rng.uniform(0, top, len(z)), estimate)

    width = scatter * (1 + PZ_GRID)
    # An estimate beyond the grid is no outlier, and its galaxy is as good as at the grid's end.
    seen = np.minimum(estimate, top)[:, None]
    core = sum(np.exp(-(((s - PZ_GRID) / width) ** 2) / 2) for s in (seen, -seen))
    likelihood = (1 - outliers) * core / (np.sqrt(2 * np.pi) * width)
    likelihood += outliers / top * (seen < top)
    scaled = PZ_GRID * MEDIAN_OVER_Z0 / options.z_median
    density = likelihood * scaled**2 * np.exp(-(scaled**1.5))
    density /= np.trapezoid(density, PZ_GRID)[:, None]
    columns = {f"pz_{number:02d}": column for number, column in enumerate(density.T.round(6))}
    return {"z": estimate, "z_error": scatter * (1 + estimate), **columns}


def delay_columns(
    options: MockOptions,
    lens: Lens,
    distances: Distances,
    z: float,
    images: Complexes,
    rng: Generator,
) -> dict[str, Floats]:
    """Days after the system's first image, and fluxes in units of the source's."""
    x, y, efficiency = images.real, images.imag, distances.efficiency(z)
    fermat = np.abs(efficiency * lens.alpha(x, y)) ** 2 / 2 - efficiency * lens.psi(x, y)
    delay = distances.days_per_arcsec2(z) * (fermat - fermat.min())
    error = np.where(np.arange(len(x)) == fermat.argmin(), 0, options.delay_error)
    columns = {"delay": rng.normal(delay, error), "delay_error": error}
    if options.flux_error is not None:
        mu = np.abs(lens.magnification(x, y, efficiency))
        flux = mu * rng.lognormal(0, options.flux_error, len(x))
        columns |= {"flux": flux, "flux_error": options.flux_error * flux}
    return columns


def aperture_datum(
    options: MockOptions, lens: Lens, frame: Frame, x: float, y: float, rng: Generator
) -> dict[str, str | float]:
    """A projected mass as X-rays or dynamics might give it, as options of the term `aperture`."""
    radius, distances = options.aperture_radius, options.distances
    assert radius is not None and distances is not None, "the validators see to these"
    mass = lens.mean_kappa(x, y, radius) * np.pi * radius**2 * distances.mass_per_arcsec2
    error = options.aperture_error * abs(mass)
    first, second = (x, y) if frame.center is None else frame.to_sky(x, y)
    return {
        "center": f"{first:.8f},{second:.8f}",
        "radius": f"{radius}arcsec",
        "mass": float(rng.normal(mass, error)),
        "error": float(error),
    }


def _complex_noise(sigma: float, count: int, rng: Generator) -> Complexes:
    real, imaginary = rng.normal(0, sigma, (2, count))
    return np.asarray(real + 1j * imaginary)
