"""Giant arcs, pixel by pixel."""

from lensframe_plugins.terms.arc.term import Arc

__all__ = ["Arc"]
