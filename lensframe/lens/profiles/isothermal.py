"""The cored isothermal ellipsoid: κ = θ_E / (2 √(core² + ξ²))."""

from collections.abc import Set

import numpy as np

from lensframe.arrays import Floats

# Arcsec. Keeps the exact centre of a singular profile finite.
_SMALLEST_CORE = 1e-9
# The round limit is 0/0. At this eccentricity the formulas reach it to double precision.
_SMALLEST_ECCENTRICITY = 1e-9


def isothermal(
    wanted: Set[str], u: Floats, v: Floats, q: Floats, core: Floats
) -> dict[str, Floats]:
    """For θ_E = 1″. Keeton & Kochanek (1998), with lengths rescaled to keep areas."""
    core = np.maximum(core, _SMALLEST_CORE)
    uu, vv = u * u, v * v
    radius = np.sqrt(q * uu + vv / q + core**2)
    found: dict[str, Floats] = {}
    if "kappa" in wanted:
        found["kappa"] = 0.5 / radius
    if wanted & {"psi", "gamma1"}:
        denominator = uu + vv + 2 * core * radius + (q + 1 / q) * core**2
    if "gamma1" in wanted:
        factor = -1 / (radius * denominator)
        found["gamma1"] = 0.5 * factor * (uu - vv + (1 / q - q) * core**2)
        found["gamma2"] = factor * u * v
    if wanted & {"psi", "alpha1"}:
        if np.all(q == 1):
            mean_kappa = 1 / (radius + core)
            found["alpha1"], found["alpha2"] = u * mean_kappa, v * mean_kappa
        else:
            focus = np.maximum(np.sqrt(1 / q - q), _SMALLEST_ECCENTRICITY)
            found["alpha1"] = np.arctan(focus * u / (radius + core / q)) / focus
            found["alpha2"] = np.arctanh(focus * v / (radius + core * q)) / focus
    if "psi" in wanted:
        central = (q + 1 / q + 2) * core**2
        found["psi"] = (
            u * found["alpha1"] + v * found["alpha2"] - core / 2 * np.log(denominator / central)
        )
    return found
