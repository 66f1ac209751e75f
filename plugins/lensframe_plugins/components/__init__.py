"""The built-in components."""

from lensframe import MassComponent
from lensframe_plugins.components.dpie import DPIE
from lensframe_plugins.components.external_shear import ExternalShear
from lensframe_plugins.components.isothermal import Isothermal
from lensframe_plugins.components.members import Members
from lensframe_plugins.components.nfw import NFW

COMPONENTS: list[type[MassComponent]] = [NFW, Isothermal, DPIE, ExternalShear, Members]
