"""Weights of differences and interpolation along one axis, exact for a parabola on any spacing."""

import numpy as np

from lensframe.arrays import Floats


def first_difference(before: Floats, after: Floats) -> Floats:
    """(n, 3) weights of d/dx at points with these gaps to their two neighbours."""
    weights = np.stack([-after / before, after / before - before / after, before / after], axis=1)
    return np.asarray(weights / (before + after)[:, None])


def second_difference(before: Floats, after: Floats) -> Floats:
    """(n, 3) weights of d²/dx² at such points."""
    weights = np.stack([1 / before, -1 / before - 1 / after, 1 / after], axis=1)
    return np.asarray(2 * weights / (before + after)[:, None])


def _at_both_ends(weights: Floats, more: Floats) -> tuple[Floats, Floats]:
    left, right = np.zeros((2, len(weights), 4))
    left[:, :3], right[:, 1:] = weights, more
    return left, right


def value_weights(gaps: Floats, t: Floats) -> Floats:
    """(n, 4) weights of the cubic Hermite interpolant, a fraction t into the middle of 3 gaps."""
    left, right = _at_both_ends(first_difference(*gaps[:2]), first_difference(*gaps[1:]))
    t, width = t[:, None], gaps[1][:, None]
    weights = width * t * (1 - t) * ((1 - t) * left - t * right)
    rise = t**2 * (3 - 2 * t)
    weights[:, 1:3] += np.hstack([1 - rise, rise])
    return np.asarray(weights)


def slope_weights(gaps: Floats, t: Floats) -> Floats:
    """(n, 4) weights of d/dx. Its own derivative is the linear interpolant of d²/dx² (eq. A2)."""
    left, right = _at_both_ends(second_difference(*gaps[:2]), second_difference(*gaps[1:]))
    t, width = t[:, None], gaps[1][:, None]
    weights = width * t * ((1 - t / 2) * left + t / 2 * right)
    weights[:, :3] += first_difference(*gaps[:2])
    return np.asarray(weights)
