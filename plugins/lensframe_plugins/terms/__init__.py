"""Likelihood terms."""
