"""The built-in plugins. They use only the public API, and load like anyone else's."""

from lensframe import Geometry, LikelihoodTerm, Regularizer, hookimpl
from lensframe_plugins.geometries.graded import Graded
from lensframe_plugins.geometries.mask import MaskedGrid
from lensframe_plugins.geometries.rectangle import Rectangle
from lensframe_plugins.regularizers.entropy import Entropy
from lensframe_plugins.regularizers.fixed_level import FixedLevel
from lensframe_plugins.regularizers.gradient import Gradient
from lensframe_plugins.regularizers.inverse_curvature import InverseCurvature
from lensframe_plugins.regularizers.log_curvature import LogCurvature
from lensframe_plugins.regularizers.none import NoRegularizer
from lensframe_plugins.regularizers.power_spectrum import PowerSpectrum
from lensframe_plugins.regularizers.tikhonov import Tikhonov
from lensframe_plugins.terms.cell_shear import CellShear
from lensframe_plugins.terms.counts import Counts
from lensframe_plugins.terms.images import Images
from lensframe_plugins.terms.shear import Shear
from lensframe_plugins.terms.size import Size


@hookimpl
def lensframe_plugins() -> list[type[LikelihoodTerm | Regularizer | Geometry]]:
    return [
        *(Shear, Size, Counts, Images, CellShear),
        *(Entropy, Gradient, Tikhonov, LogCurvature, InverseCurvature),
        *(PowerSpectrum, FixedLevel, NoRegularizer),
        *(Rectangle, MaskedGrid, Graded),
    ]
