"""A finished map: what can be read off it, and its files."""
