"""The data of a run, read and laid on a grid: all that comes before a regularizer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.contracts.component import MassComponent
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.term import LikelihoodTerm
from lensframe.data.field import DataField
from lensframe.errors import InputError
from lensframe.fit.objective.likelihood import check_declarations
from lensframe.fit.strategy.near_exact import is_read_after_galaxies, refines_grid
from lensframe.frame import Frame
from lensframe.inputs.limits import require_memory
from lensframe.run.config.settings import RunConfig
from lensframe.run.loading.components import placed_halos, require_halo, set_up
from lensframe.run.loading.context import MASKED, Context
from lensframe.run.loading.ledger import Ledger
from lensframe.run.loading.shape_checks import narrow_field_warnings

# Measured on 512² cells and a million galaxies, with some room.
_BYTES_PER_UNKNOWN = 12_000
_BYTES_PER_POINT = 700


@dataclass(frozen=True)
class Scene:
    config: RunConfig
    frame: Frame
    geometry: Geometry
    terms: tuple[LikelihoodTerm, ...]
    """Those in the fit."""
    global_terms: tuple[LikelihoodTerm, ...]
    pivot: float
    facts: dict[str, Any]
    """For the summary: the galaxies used and dropped, and what the mask removed."""
    dropped: dict[str, dict[str, int]]
    warnings: tuple[str, ...]
    components: tuple[MassComponent, ...] = ()
    """Set up: those of the config, then a halo for each position in `halo`."""
    halo: MassComponent | None = None
    """The halo profile, set up but not placed. None without halos and without a lens redshift."""


def build_scene(
    config: RunConfig,
    terms: Sequence[LikelihoodTerm],
    geometry: Geometry,
    components: Sequence[MassComponent] = (),
    halo_profile: MassComponent | None = None,
) -> Scene:
    ledger = Ledger(config)
    ready = read_terms(terms, ledger)
    ledger.check_roles()
    field = _field(ready, ledger)
    geometry = geometry.replace(frame=field.frame)
    geometry.setup(field)
    require_memory(
        _BYTES_PER_UNKNOWN * len(geometry.psi_x) + _BYTES_PER_POINT * len(field.x),
        f"A fit of {len(geometry.psi_x)} unknowns to {len(field.x)} points",
        "Choose a larger --pixel, or cut the field with --range.",
    )
    narrow = narrow_field_warnings(geometry, field.separation)
    facts: dict[str, Any] = {"mask": _mask_facts(ledger)}
    if not geometry.contains(field.x, field.y).all():
        ledger.on_grid, ledger.footprints, ledger.efficiency_sums = (
            geometry.contains,
            {},
            np.zeros(2),
        )
        ready = read_terms(terms, ledger)
        require_on_grid(ready, geometry.contains, "Choose a geometry that covers them")

    first = next(iter(ledger.galaxies), None)
    facts["galaxies_used"] = len(ledger.galaxies[first]) if first else 0
    facts["dropped"] = ledger.dropped[first] if first else {}
    local = tuple(term for term in ready if term.name not in config.global_terms)
    if not local:
        raise InputError("Every term is global. Leave one, such as shear, to fit the map's shape.")
    late = tuple(term for term in ready if term.name in config.global_terms)
    pivot, ledger.frame, halo = ledger.pivot, field.frame, None
    parts = [set_up(each, Context(ledger, each.name)) for each in components]
    if halo_profile is not None:
        context = Context(ledger, halo_profile.name)
        require_halo(halo := set_up(halo_profile, context))
        parts += placed_halos(halo, config.halo, context.place, field.bounds)
    warnings = (*ledger.warnings, *narrow, *_drop_warnings(ledger))
    return Scene(
        config,
        field.frame,
        geometry,
        local,
        late,
        pivot,
        facts,
        ledger.dropped,
        warnings,
        tuple(parts),
        halo,
    )


def read_terms(terms: Sequence[LikelihoodTerm], ledger: Ledger) -> list[LikelihoodTerm]:
    """Set up a copy of each. Galaxies come first, since they define the plane and the field."""
    ready = [term.replace() for term in sorted(terms, key=is_read_after_galaxies)]
    for term in ready:
        term.setup(Context(ledger, term.name))
        check_declarations(term)
    return ready


def require_on_grid(terms: Sequence[LikelihoodTerm], contains: Any, cure: str) -> None:
    for term in terms:
        if len(outside := np.flatnonzero(~contains(term.x, term.y))):
            raise InputError(
                f"Term '{term.name}': {len(outside)} of its points lie outside the grid, the first "
                f"at x = {term.x[outside[0]]:.1f}, y = {term.y[outside[0]]:.1f} arcsec. "
                f"{cure}, or remove them."
            )


def _field(terms: Sequence[LikelihoodTerm], ledger: Ledger) -> DataField:
    x, y = (np.concatenate([getattr(term, axis) for term in terms]) for axis in "xy")
    fine = np.concatenate([np.full(len(term.x), refines_grid(term)) for term in terms])
    frame = ledger.frame or Frame(ledger.config.center)
    footprints = list({id(f): f for f in map(ledger.footprint, ledger.galaxies.values())}.values())
    pixel = min((term.pixel for term in terms if term.pixel), default=None)
    if not footprints:
        return DataField(x, y, fine, frame, asked_pixel=pixel)

    def observed(x: Floats, y: Floats) -> Booleans:
        return np.asarray(np.any([footprint(x, y) for footprint in footprints], axis=0))

    return DataField(
        x, y, fine, frame, min(each.separation for each in footprints), observed, pixel
    )


def _mask_facts(ledger: Ledger) -> dict[str, Any] | None:
    if ledger.mask is None:
        if ledger.config.mask is not None:
            ledger.warnings.append(
                "The mask is not used: it removes galaxies, and no term reads any."
            )
        return None
    galaxies = next(iter(ledger.galaxies.values()))
    left, right, bottom, top = ledger.unmasked_bounds
    across = np.linspace(0, 1, 801)[1::2]
    x, y = np.meshgrid(left + (right - left) * across, bottom + (top - bottom) * across)
    fraction = 1 - float(ledger.mask.observed(x, y).mean())
    if not fraction and MASKED not in galaxies.dropped:
        ledger.warnings.append(f"{ledger.mask.name} removes nothing from this field.")
    if galaxies.dropped.get(MASKED, 0) > 2 * len(galaxies):
        ledger.warnings.append(
            f"{ledger.mask.name} removes most of the galaxies. If it marks the opposite of what is "
            "meant, switch --mask-polarity."
        )
    return {
        "name": ledger.mask.name,
        "galaxies_removed": galaxies.dropped.get(MASKED, 0),
        "area_removed_arcmin2": fraction * (right - left) * (top - bottom) / 3600,
        "fraction_removed": fraction,
    }


def _drop_warnings(ledger: Ledger) -> list[str]:
    """Cuts and masks are the user's own doing, and are only counted."""
    warnings = []
    for term, dropped in ledger.dropped.items():
        faults = {why: n for why, n in dropped.items() if why != MASKED and ":" not in why}
        if faults:
            listed = "; ".join(f"{why}: {count}" for why, count in faults.items())
            warnings.append(f"Term '{term}' dropped {sum(faults.values())} rows ({listed}).")
    return warnings
