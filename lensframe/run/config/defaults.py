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
# Images alone see only a cluster's core, which is flatter than NFW's cusp in real clusters.
PROFILE_FOR_IMAGES_ALONE = "isothermal"
