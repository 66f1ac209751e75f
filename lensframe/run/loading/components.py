"""Setting up the mass components, once the terms have defined the plane and the field."""

from collections.abc import Sequence

import numpy as np

from lensframe.contracts.component import MassComponent
from lensframe.contracts.halos import halo_name, is_halo, placed
from lensframe.contracts.parameter import flattened
from lensframe.data.field import DataField
from lensframe.errors import InputError
from lensframe.results.measure.positions import parse_center
from lensframe.run.loading.context import RunContext
from lensframe.run.loading.inputs import Inputs
from lensframe.run.loading.loaded import Loaded


def read_components(
    given: Sequence[MassComponent],
    profile: MassComponent | None,
    inputs: Inputs,
    loaded: Loaded,
    field: DataField,
) -> tuple[tuple[MassComponent, ...], MassComponent | None, Loaded]:
    """Set-up copies of the components, followed by the placed halos; and of the halo profile."""
    config, components = inputs.config, []
    for each in given:
        component, loaded = _set_up(each, inputs, loaded)
        components.append(component)
    if profile is None:
        return tuple(components), None, loaded
    halo, after = _set_up(profile, inputs, loaded)
    if not is_halo(halo):
        raise InputError(
            f"halo_profile: the component '{halo.name}' has no parameters x and y, so it "
            "cannot be placed. Choose a profile such as nfw."
        )
    components += _placed_halos(halo, config.halo, field)
    # A run without halos has no use for what their profile warns of.
    return tuple(components), halo, after if config.has_halos else loaded


def _set_up(given: MassComponent, inputs: Inputs, loaded: Loaded) -> tuple[MassComponent, Loaded]:
    """A copy that has read its data, and whose parameters start within their bounds."""
    component = given.replace()
    context = RunContext(inputs, loaded, component)
    component.setup(context)
    for name, parameter in component.parameters.items():
        start, low, high = (flattened({name: parameter}, f) for f in ("start", "low", "high"))
        if not np.all(np.isfinite(start) & (low <= start) & (start <= high)):
            raise InputError(
                f"Component '{component.name}': the parameter '{name}' must start at a finite "
                "value between its bounds."
            )
    return component, context.loaded


def _placed_halos(
    profile: MassComponent, positions: Sequence[str], field: DataField
) -> list[MassComponent]:
    """A halo at each position. It may lie outside the data's bounds by up to their own size."""
    left, right, bottom, top = field.bounds
    size, halos = max(right - left, top - bottom), list[MassComponent]()
    for text in positions:
        try:
            x, y = parse_center(text).on_plane(field.frame)
        except InputError as error:
            raise InputError(f"halo: {error}") from None
        if (beyond := max(left - x, x - right, bottom - y, y - top)) > size:
            raise InputError(
                f"halo: '{text}' lies {beyond:.0f} arcsec outside the field, which is {size:.0f} "
                "arcsec wide. Give RA,DEC in degrees, or x,y in arcsec for an x/y catalogue."
            )
        for other, halo in zip(positions, halos, strict=False):
            if np.hypot(halo.parameters["x"].start - x, halo.parameters["y"].start - y) < 1:
                raise InputError(
                    f"halo: '{other}' and '{text}' lie within 1 arcsec, so two halos would share "
                    "one mass at random. Give each place once."
                )
        halos.append(placed(profile, x, y, halo_name(len(halos) + 1)))
    return halos
