"""The order of a fit: its starts, its stages and the choice of its weight."""
