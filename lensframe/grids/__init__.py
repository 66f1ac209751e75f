"""The rectilinear grid of ψ: its stencils, and its maps as images."""
