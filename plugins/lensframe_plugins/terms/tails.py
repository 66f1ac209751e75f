"""Losses other than χ², for data with two components and heavy tails.

Here χ² is |residual|² over its variance, both components together. For Gaussian noise it is
exponential with mean 1, and is itself the negative log-likelihood.
"""

from collections.abc import Callable

import numpy as np

from lensframe.arrays import Floats

MEDIAN_CHI_SQUARE = float(np.log(2))
WILD = 7.0
"""The χ² beyond which a Gaussian has one value in a thousand."""
_HEAVY = 1.35
"""Of the variance over that of its core. The tests' real shear catalogues have 0.9 to 1.12."""
_DEGREES_OF_FREEDOM = np.geomspace(1, 256, 33)
_STEP = 1e-4


def core_variance(squares: Floats, noise: Floats | float = 0.0) -> float:
    """The variance beyond `noise` at which half of these |residuals|² have χ² < ln 2."""
    return float(np.median(squares / MEDIAN_CHI_SQUARE - noise))


def wild_values(chi_square: Floats, least_excess: float = 0.0) -> str | None:
    """How many values are wild, if they hold so much of the variance that a Gaussian is poor."""
    total, core = chi_square.mean(), core_variance(chi_square)
    # For Gaussian noise, ln(total / core) has a standard deviation of 1.04/√n.
    bar = _HEAVY * np.exp(3 / np.sqrt(len(chi_square)))
    wild = chi_square > WILD * core
    if total <= bar * core or total - core < least_excess or not wild.any():
        return None
    share = chi_square[wild].sum() / chi_square.sum()
    return f"{wild.mean():.1%} are wild outliers, and hold {share:.0%} of the variance"


def drawn_chi_square(freedom: float, count: int, rng: np.random.Generator) -> Floats:
    """Draws from the distribution of `student_loss`, or the Gaussian's for infinite freedom."""
    gaussian = rng.exponential(size=count)
    return gaussian if np.isinf(freedom) else _knee(freedom) * np.expm1(2 * gaussian / freedom)


def student_loss(chi_square: Floats, freedom: float) -> Floats:
    """−ln of a bivariate Student's t, less its value at 0, scaled to the Gaussian's median."""
    return np.asarray((1 + freedom / 2) * np.log1p(chi_square / _knee(freedom)))


def fitted_freedom(chi_square: Floats) -> float:
    """The degrees of freedom at which `student_loss` gives these values the highest likelihood."""
    costs = [
        student_loss(chi_square, freedom).mean() + np.log(_knee(freedom) / freedom)
        for freedom in _DEGREES_OF_FREEDOM
    ]
    return float(_DEGREES_OF_FREEDOM[np.argmin(costs)])


def _knee(freedom: float) -> float:
    """c in P(χ² > x) = (1 + x/c)^(−ν/2)."""
    return float(MEDIAN_CHI_SQUARE / (2 ** (2 / freedom) - 1))


def influence(loss: Callable[[Floats], Floats], chi_square: Floats) -> tuple[Floats, Floats]:
    """The factors by which a loss ρ changes the Gaussian's gradient and curvature.

    They are ρ′, and ρ′ + χ²ρ″: the Hessian averaged over the residual's direction, kept from
    falling below 0. Both come from differences in ln χ².
    """
    at = np.maximum(chi_square, 1e-3)  # below this, rounding would spoil the differences
    lower, middle, upper = (loss(at * np.exp(step)) for step in (-_STEP, 0, _STEP))
    slope = (upper - lower) / (2 * _STEP * at)
    bend = (upper + lower - 2 * middle) / (_STEP**2 * at)
    return slope + (bend - slope) * (chi_square / at - 1), np.maximum(bend, 0)
