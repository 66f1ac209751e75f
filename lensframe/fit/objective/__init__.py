"""The function that a fit minimises, and its derivatives."""
