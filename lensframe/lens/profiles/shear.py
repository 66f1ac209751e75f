"""A uniform shear from mass outside the field."""

import numpy as np

from lensframe.arrays import Floats


def uniform_shear(x: Floats, y: Floats, gamma1: Floats, gamma2: Floats) -> dict[str, Floats]:
    """Every quantity at offsets x and y from the point that is not deflected."""
    zero = np.zeros_like(x)
    return {
        "psi": gamma1 * (x * x - y * y) / 2 + gamma2 * x * y,
        "alpha1": gamma1 * x + gamma2 * y,
        "alpha2": gamma2 * x - gamma1 * y,
        "kappa": zero,
        "gamma1": gamma1 + zero,
        "gamma2": gamma2 + zero,
    }
