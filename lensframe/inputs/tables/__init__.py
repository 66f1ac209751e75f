"""Files of rows, as they are written."""

from lensframe.aliases import former_module

__getattr__ = former_module(__name__)
