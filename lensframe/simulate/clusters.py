"""Random clusters: an elliptical NFW halo with subhalos, and the halos of member galaxies."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from lensframe.arrays import Floats
from lensframe.cosmology import Distances
from lensframe.frame import ARCSEC_PER_RADIAN
from lensframe.lens.profiles import Clumps
from lensframe.simulate.halos import NFW
from lensframe.simulate.lenses import ClumpLens, Lens, LensSum
from lensframe.simulate.options import MockOptions
from lensframe.simulate.presets import SURVEYS

# Round numbers in the range that N-body clusters show. They are not the fit's priors.
_CONCENTRATION, _CONCENTRATION_SCATTER = 4.0, 0.25
_AXIS_RATIOS = (0.55, 0.9)
_SUBHALO_SHARES = (0.002, 0.05)
_SUBHALO_SLOPE = 0.9
"""Of N(> M) ∝ M^−slope."""
_SUBHALO_RADII = (0.1, 1.0)
"""From the host's centre in three dimensions, in units of its r200."""
_SUBHALO_CORE, _SUBHALO_CUT = 0.02, 0.25
"""In units of the r200 that a subhalo's mass would have. The host's tide has stripped the rest."""
_OFFSET = 0.03
"""The main halo's scatter about the field's centre, in units of the side."""
_COMPANION_DISTANCES = (0.2, 0.35)
"""From the main halo, in units of the side."""

_MEMBER_LIGHT = (0.03, 6.0)
"""The range of L/L* of a Schechter function with a flat faint end."""
_STAR_MAGNITUDE = 19.5
_MEMBER_SLOPE, _MEMBER_CUT_SLOPE = 0.5, 0.5
"""Faber & Jackson's σ ∝ L^¼, and a mass in proportion to the light."""
_MEMBER_CORE_KPC = 0.15
_MEMBER_ELLIPTICITY = 0.25
_CANDIDATES_PER_MEMBER = 100
_LIGHT_SPEED = 299_792.458


@dataclass(frozen=True)
class Cluster:
    """A lumpy lens, and the truth about its host halos, the main one first."""

    lens: Lens
    halos: tuple[dict[str, float], ...]


def draw_cluster(options: MockOptions, distances: Distances, rng: Generator) -> Cluster:
    """The cluster of the survey preset that `options.lens` names."""
    side, parts, halos = min(options.extent), list[Lens](), []
    main = complex(*rng.normal(0, _OFFSET * side, 2))
    for number, m200 in enumerate(SURVEYS[str(options.lens)].masses):
        shape, lumps = rng.spawn(2)
        away = side * shape.uniform(*_COMPANION_DISTANCES) * np.exp(2j * np.pi * shape.random())
        centre = main + away if number else main
        halo = {
            "x": float(centre.real),
            "y": float(centre.imag),
            "m200": m200,
            "concentration": _CONCENTRATION * shape.lognormal(0, _CONCENTRATION_SCATTER),
            "axis_ratio": shape.uniform(*_AXIS_RATIOS),
            "angle": shape.uniform(-90, 90),
        }
        parts += _lumpy_halo(halo, options.subhalos, distances, lumps)
        halos.append(halo)
    return Cluster(LensSum(tuple(parts)), tuple(halos))


def _lumpy_halo(
    halo: dict[str, float], count: int, distances: Distances, rng: Generator
) -> list[Lens]:
    """The subhalos take their mass from the smooth halo, so that the whole has the stated M200."""
    x, y, m200, concentration = (halo[key] for key in ("x", "y", "m200", "concentration"))
    smooth = NFW.from_mass(x, y, m200, concentration, distances)
    r200 = concentration * smooth.r_s
    most, least = np.power(_SUBHALO_SHARES, -_SUBHALO_SLOPE)
    shares = rng.uniform(least, most, count) ** (-1 / _SUBHALO_SLOPE)
    # Uniform in radius and direction, then projected.
    radius = r200 * rng.uniform(*_SUBHALO_RADII, count) * np.sqrt(1 - rng.random(count) ** 2)
    at = complex(x, y) + radius * np.exp(2j * np.pi * rng.random(count))
    core, cut = np.outer([_SUBHALO_CORE, _SUBHALO_CUT], r200 * np.cbrt(shares))
    theta_e = shares * m200 / distances.mass_per_arcsec2 / (np.pi * cut)  # ∫κ = π θ_E cut
    subhalos = np.column_stack([at.real, at.imag, np.zeros((count, 2)), theta_e, core, cut])
    e = -np.log(halo["axis_ratio"]) * np.exp(2j * np.radians(halo["angle"]))
    host = [x, y, e.real, e.imag, (1 - shares.sum()) * smooth.kappa_s, smooth.r_s]
    return [ClumpLens(Clumps("nfw", host)), ClumpLens(Clumps("dpie", subhalos))]


def draw_members(
    options: MockOptions, lens: Lens, distances: Distances, rng: Generator
) -> tuple[Clumps, Floats]:
    """The halos and magnitudes of galaxies that trace the lens's κ, brightest first."""
    count = options.members
    x, y = (rng.uniform(-s / 2, s / 2, _CANDIDATES_PER_MEMBER * count) for s in options.extent)
    density = traced_density(lens.kappa(x, y))
    chosen = rng.choice(len(x), count, replace=False, p=density / density.sum())

    grid = np.geomspace(*_MEMBER_LIGHT, 200)
    below = np.cumsum(np.exp(-grid))
    light = np.sort(np.interp(rng.uniform(below[0], below[-1], count), below, grid))[::-1]
    relative = light / light[:3][-1]
    theta_e = 4 * np.pi * (options.member_dispersion / _LIGHT_SPEED) ** 2 * ARCSEC_PER_RADIAN
    columns = [
        x[chosen],
        y[chosen],
        *rng.normal(0, _MEMBER_ELLIPTICITY, (2, count)),
        theta_e * relative**_MEMBER_SLOPE * rng.lognormal(0, options.member_scatter, count),
        _MEMBER_CORE_KPC / distances.kpc_per_arcsec * np.sqrt(relative),
        options.member_cut / distances.kpc_per_arcsec * relative**_MEMBER_CUT_SLOPE,
    ]
    return Clumps("dpie", np.column_stack(columns)), _STAR_MAGNITUDE - 2.5 * np.log10(light)


def traced_density(kappa: Floats) -> Floats:
    """The relative density of cluster galaxies: κ where positive, uniform in a blank field."""
    return np.maximum(kappa, 1e-9)
