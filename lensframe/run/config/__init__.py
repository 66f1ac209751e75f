"""From names, flags and TOML to validated plugins and settings."""

from lensframe.aliases import former_module

__getattr__ = former_module(__name__)
