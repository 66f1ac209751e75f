"""The Navarro-Frenk-White halo with elliptical contours of κ.

It has no closed form, but a cored steep ellipsoid, κ = s³/(s² + ξ²)^(3/2), has one (Keeton &
Kochanek 1998), and a few of them add up to it (Oguri 2021).
"""

from collections.abc import Set

import numpy as np

from lensframe.arrays import Floats

# s/r_s and κ(0)/κ_s of each ellipsoid: a least-squares fit to the relative error of the exact κ
# and mean κ (Bartelmann 1996) at 400 radii, evenly spaced in the logarithm from 0.001 r_s to
# 300 r_s. Saved results depend on these numbers.
_CORES, _HEIGHTS = np.array(
    [
        (6.3430185e-04, 3.2533355e00),
        (2.2210283e-03, 2.1198657e00),
        (6.0689483e-03, 1.9435783e00),
        (1.5770848e-02, 1.8804453e00),
        (3.9844085e-02, 1.8222984e00),
        (9.7626010e-02, 1.7397738e00),
        (2.2985686e-01, 1.5811583e00),
        (5.1451380e-01, 1.2332452e00),
        (1.1030881e00, 6.7959846e-01),
        (2.3583946e00, 2.3525389e-01),
        (5.1812133e00, 5.7539007e-02),
        (1.1661510e01, 1.1965152e-02),
        (2.6619974e01, 2.3413332e-03),
        (6.1530778e01, 4.4790458e-04),
        (1.4777441e02, 8.4695039e-05),
        (4.4388793e02, 1.4754885e-05),
    ]
).T
TERMS = len(_CORES)


def nfw(wanted: Set[str], u: Floats, v: Floats, q: Floats, r_s: Floats) -> dict[str, Floats]:
    """For κ_s = ρ_s r_s / Σ_crit = 1. The cusp levels off inside 0.001 r_s."""
    u, v = u / r_s, v / r_s
    uu, vv = u * u, v * v
    s = _CORES[:, None, None]
    radius = np.sqrt(s * s + (q * uu + vv / q))
    inverse = 1 / radius
    weights = _HEIGHTS * _CORES**2

    def total(weights: Floats, terms: Floats) -> Floats:
        return np.asarray(weights @ terms.reshape(TERMS, -1)).reshape(u.shape)

    found: dict[str, Floats] = {}
    if wanted & {"kappa", "gamma1"}:
        cube = inverse * inverse
        cube *= inverse
        found["kappa"] = total(weights * _CORES, cube)
    if wanted == {"kappa"}:
        return found

    # ψ = Σ weight · ln D, with D = u² + v² + 2 s R + (q + 1/q) s² and R² = s² + ξ².
    denominator = radius
    denominator *= 2 * s
    denominator += (q + 1 / q) * s * s
    denominator += uu + vv
    if "psi" in wanted:
        found["psi"] = r_s**2 * total(weights, np.log(denominator / ((q + 1 / q + 2) * s * s)))
    if wanted & {"alpha1", "gamma1"}:
        # With t = s/R, ∂D/∂u = 2u (1 + q t) and ∂D/∂v = 2v (1 + t/q). Sums over powers of t
        # leave the fewest operations inside the sum.
        plain = np.reciprocal(denominator, out=denominator)
        once = plain * inverse
        first = total(weights * _CORES, once)
    if "alpha1" in wanted:
        zeroth = total(weights, plain)
        found["alpha1"] = 2 * r_s * u * (zeroth + q * first)
        found["alpha2"] = 2 * r_s * v * (zeroth + first / q)
    if "gamma1" in wanted:
        cube *= plain
        both = total(weights * _CORES, cube) + 2 * total(weights * _CORES**2, once * once)
        once *= plain
        mixed = 2 * total(weights * _CORES, once)
        plain *= plain
        square = 2 * total(weights, plain)
        found["gamma1"] = (
            (q - 1 / q) * first
            - uu * (square + 2 * q * mixed + q * q * both)
            + vv * (square + 2 / q * mixed + both / (q * q))
        )
        found["gamma2"] = -2 * u * v * (square + (q + 1 / q) * mixed + both)
    return found
