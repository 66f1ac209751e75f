"""The config flags, grouped as `--help` shows them."""

from lensframe.cli.panels import catalogue, field, fit

PANELS = catalogue.PANELS | field.PANELS | fit.PANELS
