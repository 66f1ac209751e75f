"""The built-in regularizers."""

from lensframe import Regularizer
from lensframe_plugins.regularizers.entropy import Entropy
from lensframe_plugins.regularizers.fixed_level import FixedLevel
from lensframe_plugins.regularizers.gaussian import Gaussian
from lensframe_plugins.regularizers.gradient import Gradient
from lensframe_plugins.regularizers.inverse_curvature import InverseCurvature
from lensframe_plugins.regularizers.log_curvature import LogCurvature
from lensframe_plugins.regularizers.none import NoRegularizer
from lensframe_plugins.regularizers.power_spectrum import PowerSpectrum
from lensframe_plugins.regularizers.starlet import Starlet
from lensframe_plugins.regularizers.tikhonov import Tikhonov
from lensframe_plugins.regularizers.total_variation import TotalVariation

REGULARIZERS: list[type[Regularizer]] = [
    Entropy,
    FixedLevel,
    Gaussian,
    Gradient,
    InverseCurvature,
    LogCurvature,
    NoRegularizer,
    PowerSpectrum,
    Starlet,
    Tikhonov,
    TotalVariation,
]
