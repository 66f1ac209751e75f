"""Mass profiles in closed form, one a file, and `Clumps`, which places and sums them.

Each profile is a function `(wanted, u, v, q, *lengths)`. `u` and `v` are arcsec along the major and
minor axes, as (clumps, points); the axis ratio `q` and the lengths are (clumps, 1). It returns the
wanted quantities on those axes for unit strength. κ depends on ξ² = q u² + v²/q alone, so every
contour keeps the area that it has in the round profile. ψ is zero at the centre.
"""

from lensframe.lens.profiles.clumps import Clumps

__all__ = ["Clumps"]
