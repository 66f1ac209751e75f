"""The built-in components."""

from lensframe import MassComponent

COMPONENTS: list[type[MassComponent]] = []
