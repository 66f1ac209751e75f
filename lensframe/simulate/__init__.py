"""Mock clusters: known lenses, and simulated observations of them."""

from lensframe.simulate.halos import NFW, Halo, SoftenedIsothermal
from lensframe.simulate.image_lens import ImageLens
from lensframe.simulate.lenses import Lens, LensSum
from lensframe.simulate.mock import Mock, simulate
from lensframe.simulate.options import HaloOptions, MockOptions
from lensframe.simulate.presets import PRESETS

__all__ = [
    "NFW",
    "PRESETS",
    "Halo",
    "HaloOptions",
    "ImageLens",
    "Lens",
    "LensSum",
    "Mock",
    "MockOptions",
    "SoftenedIsothermal",
    "simulate",
]
