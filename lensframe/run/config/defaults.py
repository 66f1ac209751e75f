"""The defaults that depend on the kind of data and of lens."""

from typing import NamedTuple


class Defaults(NamedTuple):
    """What a run uses where its config is silent."""

    regularizer: str
    geometry: str
    halo_profile: str


# By whether some points need a fine grid (multiple images), and whether the lens has components.
# Entropy flattens a cluster's core; beside components the grid holds a field of either sign.
DEFAULTS = {
    (False, False): Defaults("entropy", "mask", "nfw"),
    (True, False): Defaults("log-curvature", "graded", "nfw"),
    (False, True): Defaults("gaussian", "mask", "nfw"),
    (True, True): Defaults("gaussian", "graded", "nfw"),
}
# Beside halos that are fitted to images alone, this component stands for the neighbours beyond the
# images. Without it the search invents near halos in their place.
SURROUNDINGS = "external-shear"
