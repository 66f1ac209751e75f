"""The data of a run, read and laid on a grid: all that comes before a regularizer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.contracts.component import MassComponent
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.term import LikelihoodTerm
from lensframe.data.field import DataField
from lensframe.errors import InputError
from lensframe.fit.strategy.near_exact import refines_grid
from lensframe.frame import Frame
from lensframe.memory import BYTES_PER_POINT, BYTES_PER_UNKNOWN, require_memory
from lensframe.run.config.settings import RunConfig
from lensframe.run.loading.components import read_components
from lensframe.run.loading.facts import input_facts
from lensframe.run.loading.inputs import Inputs
from lensframe.run.loading.loaded import Loaded
from lensframe.run.loading.shape_checks import narrow_field_warnings
from lensframe.run.loading.terms import (
    places_seen,
    reach_warnings,
    read_terms,
    require_known_roles,
    require_on_grid,
)

# For each unknown: its draw, its κ, and a copy while they are gathered, in double precision.
_BYTES_PER_SAMPLE = 24


@dataclass(frozen=True)
class Scene:
    """The set-up plugins of a run, on one tangent plane."""

    config: RunConfig
    frame: Frame
    geometry: Geometry
    terms: tuple[LikelihoodTerm, ...]
    """Those in the fit."""
    global_terms: tuple[LikelihoodTerm, ...]
    pivot: float
    """The map's κ that is critical for a typical source of the terms in the fit."""
    facts: dict[str, Any]
    """For the summary: the columns read, the galaxies used and dropped, the mask, the pivot."""
    dropped: dict[str, dict[str, int]]
    warnings: tuple[str, ...]
    components: tuple[MassComponent, ...] = ()
    """Those of the config, then a halo for each position in `halo`."""
    halo: MassComponent | None = None
    """The halo profile, set up but not placed. None without halos and without a lens redshift."""


def build_scene(
    config: RunConfig,
    terms: Sequence[LikelihoodTerm],
    geometry: Geometry,
    components: Sequence[MassComponent] = (),
    halo_profile: MassComponent | None = None,
) -> Scene:
    """Set up the terms, lay the geometry over their data, and set up the components."""
    inputs = Inputs(config)
    ready, loaded = read_terms(terms, inputs)
    require_known_roles(inputs, loaded)
    field = _field(ready, inputs, loaded)
    geometry = _laid_over(geometry, field, config)
    doubts = narrow_field_warnings(geometry, field.separation) + reach_warnings(ready, field)
    if not geometry.contains(field.x, field.y).all():
        # The geometry leaves galaxies out, so the terms start afresh with those that remain.
        ready, loaded = read_terms(terms, inputs, Loaded(on_grid=geometry.contains))
        require_on_grid(ready, geometry.contains, "Choose a geometry that covers them")

    local = tuple(term for term in ready if term.name not in config.global_terms)
    if not local:
        raise InputError("Every term is global. Leave one, such as shear, to fit the map's shape.")
    pivot = loaded.pivot([term.name for term in local])
    parts, halo, loaded = read_components(
        components, halo_profile, inputs, replace(loaded, frame=field.frame), field
    )
    facts, warnings = input_facts(loaded, config)
    return Scene(
        config=config,
        frame=field.frame,
        geometry=geometry,
        terms=local,
        global_terms=tuple(term for term in ready if term.name in config.global_terms),
        pivot=pivot,
        facts=facts | {"pivot": pivot},
        dropped=dict(loaded.dropped),
        warnings=(*loaded.warnings, *doubts, *warnings),
        components=parts,
        halo=halo,
    )


def _field(terms: Sequence[LikelihoodTerm], inputs: Inputs, loaded: Loaded) -> DataField:
    xs, ys = zip(*map(places_seen, terms), strict=True)
    field = DataField(
        np.concatenate(xs),
        np.concatenate(ys),
        np.repeat([refines_grid(term) for term in terms], [len(x) for x in xs]),
        loaded.frame or Frame(inputs.config.center),
        asked_pixel=min((term.pixel for term in terms if term.pixel), default=None),
        has_components=inputs.config.has_components,
    )
    mask = loaded.mask and loaded.mask.mask
    found = (inputs.footprint(each, mask, None) for each in loaded.galaxies.values())
    if not (footprints := list({id(each): each for each in found}.values())):
        return field

    def observed(x: Floats, y: Floats) -> Booleans:
        return np.asarray(np.any([footprint(x, y) for footprint in footprints], axis=0))

    return replace(field, separation=min(each.separation for each in footprints), observed=observed)


def _laid_over(given: Geometry, field: DataField, config: RunConfig) -> Geometry:
    geometry = given.replace(frame=field.frame)
    geometry.setup(field)
    samples = 0 if config.errors == "none" else config.samples
    each = BYTES_PER_UNKNOWN + _BYTES_PER_SAMPLE * samples
    require_memory(
        each * len(geometry.psi_x) + BYTES_PER_POINT * len(field.x),
        f"A fit of {len(geometry.psi_x)} unknowns to {len(field.x)} points",
        "Choose a larger --pixel or fewer --samples, or cut the field with --range.",
    )
    return geometry
