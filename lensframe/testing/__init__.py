"""Checks for plugins."""
