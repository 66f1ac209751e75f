"""The built-in terms."""

from lensframe import LikelihoodTerm
from lensframe_plugins.terms.aperture import Aperture
from lensframe_plugins.terms.arc import Arc
from lensframe_plugins.terms.cell_shear import CellShear
from lensframe_plugins.terms.counts import Counts
from lensframe_plugins.terms.delays import Delays
from lensframe_plugins.terms.flexion import Flexion
from lensframe_plugins.terms.images import Images
from lensframe_plugins.terms.shear import Shear
from lensframe_plugins.terms.size import Size

TERMS: list[type[LikelihoodTerm]] = [
    Aperture,
    Arc,
    CellShear,
    Counts,
    Delays,
    Flexion,
    Images,
    Shear,
    Size,
]
