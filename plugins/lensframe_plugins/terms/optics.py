"""What a lens does to a galaxy, with derivatives by κ, γ₁ and γ₂.

Each function takes a (3, n) array of those. Every softening is a ratio, so it keeps the
mass-sheet invariance, and it vanishes with the shear, so it leaves weak lenses alone.
"""

import numpy as np

from lensframe import Lensing
from lensframe.arrays import Floats

_TINY = 1e-30
_FAR_FROM_CRITICAL = 0.6


def stacked(lens: Lensing) -> Floats:
    return np.array([lens["kappa"], lens["gamma1"], lens["gamma2"]])


def next_softening(lens: Floats, softening: float, last: float) -> float:
    """Lower it gradually near critical curves, and at once where there are none."""
    focus, shear = 1 - lens[0], np.hypot(lens[1], lens[2])
    if np.all(shear < _FAR_FROM_CRITICAL * focus):
        return last
    return max(softening / 2.5, last)


def _squares(lens: Floats) -> tuple[Floats, Floats, Floats]:
    focus = 1 - lens[0]
    return focus, focus**2 + _TINY, lens[1] ** 2 + lens[2] ** 2


def _chained(lens: Floats, by_focus2: Floats, by_shear2: Floats) -> Floats:
    """The derivatives of a function of (1 − κ)² and |γ|²."""
    return np.asarray(
        2 * np.array([(lens[0] - 1) * by_focus2, lens[1] * by_shear2, lens[2] * by_shear2])
    )


def _along_shear(lens: Floats, factor: Floats, factor_slope: Floats) -> tuple[Floats, Floats]:
    """γ times a factor."""
    slope = lens[1:, None] * factor_slope
    slope[0, 1] += factor
    slope[1, 2] += factor
    return lens[1:] * factor, slope


def mean_epsilon(lens: Floats, softening: float) -> tuple[Floats, Floats]:
    """⟨ε⟩ = g or 1/g*, which is γ(1 − κ) / max((1 − κ)², |γ|²), with the kink rounded."""
    focus, a, b = _squares(lens)
    blend = 2 * softening**2
    gap = np.sqrt((a - b) ** 2 + 2 * blend * a * b)
    inverse = 2 / (a + b + gap)
    factor = focus * inverse
    shrink = -factor * inverse / 2
    by_a, by_b = 1 + (a - b + blend * b) / gap, 1 + (b - a + blend * a) / gap
    slope = _chained(lens, shrink * by_a, shrink * by_b)
    slope[0] -= inverse
    return _along_shear(lens, factor, slope)


def chi_moments(lens: Floats, softening: float, m2: float, m4: float) -> tuple[Floats, Floats]:
    """⟨χ₁⟩, ⟨χ₂⟩ and σ²_χ (eqs. 2.10 to 2.12)."""
    focus, a, b = _squares(lens)
    total = a + b
    # 1 − |δ|², kept above 0 on the critical curve.
    kept = 1 / (1 + softening**2)
    roundness = 1 - kept * 4 * a * b / total**2
    log_slope = _chained(lens, b, -a) * (kept * 4 * (a - b) / total**3 / roundness)
    mean_power = 1 - 3 * m4 / (4 * m2)
    width_power = (6 * m2 + m2**2 - 9 * m4) / (8 * m2)

    dilution = m2 / 2 * roundness**mean_power
    distortion = 2 * focus / total
    slope = _chained(lens, -distortion / total, -distortion / total)
    slope[0] -= 2 / total
    slope = slope * (1 - dilution) - distortion * dilution * mean_power * log_slope
    mean, mean_slope = _along_shear(lens, distortion * (1 - dilution), slope)
    variance = m2 * roundness ** (2 * width_power)
    variance_slope = 2 * width_power * variance * log_slope
    return np.vstack([mean, variance]), np.concatenate([mean_slope, variance_slope[None]])


def log_magnification(lens: Floats, softening: float) -> tuple[Floats, Floats]:
    """ln|μ|, finite on the critical curve."""
    _, a, b = _squares(lens)
    blend = 2 * softening**2
    square = (a - b) ** 2 + 2 * blend * a * b
    slope = _chained(lens, (b - a - blend * b) / square, (a - b - blend * a) / square)
    return -np.log(square)[None] / 2, slope[None]


def outer(slope: Floats) -> Floats:
    """(v, n) → the (v, v, n) products."""
    return slope[:, None] * slope
