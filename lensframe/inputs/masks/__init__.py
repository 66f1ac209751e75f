"""Which ground was observed, from region files and images."""

from lensframe.aliases import former_module

__getattr__ = former_module(__name__)
