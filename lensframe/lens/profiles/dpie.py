"""The dual pseudo-isothermal ellipsoid, an isothermal profile between a core and a cut.

κ = θ_E/2 · cut/(cut − core) · (1/√(core² + ξ²) − 1/√(cut² + ξ²)): Elíasdóttir et al. (2007).
"""

from collections.abc import Set

import numpy as np

from lensframe.arrays import Floats
from lensframe.lens.profiles.isothermal import isothermal

# Equal radii give 0/0, so they are held apart by this fraction.
_SMALLEST_GAP = 1e-5


def dpie(
    wanted: Set[str], u: Floats, v: Floats, q: Floats, core: Floats, cut: Floats
) -> dict[str, Floats]:
    """For θ_E = 1″, as the difference of two cored isothermal ellipsoids."""
    cut = np.where(np.abs(cut - core) < _SMALLEST_GAP * core, (1 + _SMALLEST_GAP) * core, cut)
    inner, outer = isothermal(wanted, u, v, q, core), isothermal(wanted, u, v, q, cut)
    scale = cut / (cut - core)
    return {name: scale * (inner[name] - outer[name]) for name in wanted}
