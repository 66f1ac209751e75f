"""The built-in geometries."""

from lensframe import Geometry
from lensframe_plugins.geometries.graded import Graded
from lensframe_plugins.geometries.mask import MaskedGrid
from lensframe_plugins.geometries.rectangle import Rectangle

GEOMETRIES: list[type[Geometry]] = [Graded, MaskedGrid, Rectangle]
