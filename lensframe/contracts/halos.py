"""A halo is a mass component with the parameters `x` and `y`."""

from dataclasses import replace

from lensframe.contracts.component import MassComponent
from lensframe.contracts.parameter import Parameter, shape_of


def is_halo(component: MassComponent) -> bool:
    """Whether this set-up component has one centre, and so can be placed."""
    parameters = component.parameters
    return all(axis in parameters and shape_of(parameters[axis]) == () for axis in "xy")


def placed(halo: MassComponent, x: float, y: float, name: str | None = None) -> MassComponent:
    """A copy of a set-up halo that starts at x, y in arcsec, with its bounds moved along."""
    parameters = dict(halo.parameters)
    for axis, start in (("x", float(x)), ("y", float(y))):
        old = parameters[axis]
        low, high = (bound - old.start + start for bound in (old.low, old.high))
        parameters[axis] = replace(old, start=start, low=low, high=high)
    return halo.replace(parameters=parameters, name=name or halo.name)


def loosened(halo: MassComponent, width: float) -> MassComponent:
    """A copy of a set-up halo whose centre is free by at least this many arcsec."""
    parameters = dict(halo.parameters)
    for axis in "xy":
        if (old := parameters[axis]).low == old.high or old.sigma < width:
            parameters[axis] = Parameter(old.start, sigma=width)
    return halo.replace(parameters=parameters)


def halo_name(number: int) -> str:
    """What the halos of `--halo` and of the search are called, from 1."""
    return f"halo{number}"
