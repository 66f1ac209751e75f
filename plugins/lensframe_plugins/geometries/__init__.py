"""Geometries."""
