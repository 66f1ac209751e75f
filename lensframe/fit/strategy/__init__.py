"""The order of a fit: its starts, its stages and the choice of its weight.

A constant that is "set by hand" dates from release 1.0, which was developed on smooth mock lenses
with a shape noise of 0.11. No scan of its value is on record.
"""
