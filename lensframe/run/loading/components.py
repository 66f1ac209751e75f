"""Setting up the mass components, once the terms have defined the plane and the field."""

from collections.abc import Callable, Sequence

import numpy as np

from lensframe.contracts.component import MassComponent
from lensframe.contracts.context import Context
from lensframe.contracts.halos import halo_name, is_halo, placed
from lensframe.contracts.parameter import flattened
from lensframe.data.field import Bounds
from lensframe.errors import InputError


def set_up(given: MassComponent, context: Context) -> MassComponent:
    """A copy that has read its data, and whose parameters start within their bounds."""
    component = given.replace()
    component.setup(context)
    for name, parameter in component.parameters.items():
        start, low, high = (flattened({name: parameter}, f) for f in ("start", "low", "high"))
        if not np.all(np.isfinite(start) & (low <= start) & (start <= high)):
            raise InputError(
                f"Component '{component.name}': the parameter '{name}' must start at a finite "
                "value between its bounds."
            )
    return component


def require_halo(profile: MassComponent) -> None:
    """Raise unless this set-up component can be placed."""
    if not is_halo(profile):
        raise InputError(
            f"halo_profile: the component '{profile.name}' has no parameters x and y, so it "
            "cannot be placed. Choose a profile such as nfw."
        )


def placed_halos(
    profile: MassComponent,
    positions: Sequence[str],
    place: Callable[[str], tuple[float, float]],
    bounds: Bounds,
) -> list[MassComponent]:
    """A halo at each position. It may lie outside the data's bounds by up to their own size."""
    left, right, bottom, top = bounds
    size, halos = max(right - left, top - bottom), list[MassComponent]()
    for text in positions:
        try:
            x, y = place(text)
        except InputError as error:
            raise InputError(f"halo: {error}") from None
        if (beyond := max(left - x, x - right, bottom - y, y - top)) > size:
            raise InputError(
                f"halo: '{text}' lies {beyond:.0f} arcsec outside the field, which is {size:.0f} "
                "arcsec wide. Give RA,DEC in degrees, or x,y in arcsec for an x/y catalogue."
            )
        halos.append(placed(profile, x, y, halo_name(len(halos) + 1)))
    return halos
