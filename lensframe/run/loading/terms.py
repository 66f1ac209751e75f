"""Setting up the terms, and finding where they look at the lens."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.term import LikelihoodTerm
from lensframe.data.field import DataField, Region
from lensframe.errors import InputError, suggest
from lensframe.fit.objective.likelihood import check_declarations
from lensframe.fit.strategy.near_exact import is_read_after_galaxies
from lensframe.inputs.catalogs.building import KNOWN_ROLES
from lensframe.run.loading.context import RunContext, TooEarly
from lensframe.run.loading.inputs import Inputs
from lensframe.run.loading.loaded import Loaded
from lensframe.run.loading.redshifts import SOURCE_ROLES

# In galaxy separations: about the resolution of a map.
_NEAR_DATA = 3.0


def read_terms(
    terms: Sequence[LikelihoodTerm], inputs: Inputs, loaded: Loaded | None = None
) -> tuple[list[LikelihoodTerm], Loaded]:
    """Set up a copy of each. Galaxies come first, since they define the plane and the field.

    A term that asks too early for the plane or for the shapes starts again after the others.
    """
    loaded, ready = loaded or Loaded(), []
    pending, waited = sorted(terms, key=is_read_after_galaxies), set[str]()
    while pending:
        given = pending.pop(0)
        of_galaxies = sum(not is_read_after_galaxies(term) for term in pending)
        turns = {"frame": len(pending), "shapes": of_galaxies}
        to_come = [] if given.name in waited else [what for what in turns if turns[what]]
        term = given.replace()
        context = RunContext(inputs, loaded, term, to_come)
        try:
            term.setup(context)
        except TooEarly as early:
            pending.insert(turns[early.args[0]], given)
            waited.add(given.name)
            continue
        check_declarations(term)
        ready.append(term)
        loaded = context.loaded
        if term.name not in inputs.config.global_terms and term.fixes_sheet:
            loaded = replace(loaded, sheet_is_fixed=True)
    return ready, loaded


def require_known_roles(inputs: Inputs, loaded: Loaded) -> None:
    """Catch a misspelt role of the run's catalogue, which no term has asked for."""
    known = {*KNOWN_ROLES, *SOURCE_ROLES, *loaded.roles}
    for role in inputs.config.catalog.columns if inputs.config.catalog else ():
        if role not in known:
            raise InputError(f"columns: unknown role '{role}'. {suggest(role, sorted(known))}")


def places_seen(term: LikelihoodTerm) -> tuple[Floats, Floats]:
    """x and y of the term's points, and then of its functionals' probes."""
    places = [(term.x, term.y), *_probes(term).values()]
    return np.concatenate([x for x, _ in places]), np.concatenate([y for _, y in places])


def reach_warnings(terms: Sequence[LikelihoodTerm], field: DataField) -> list[str]:
    """For probes well beyond the galaxies: the grid covers them, but no data hold it there."""
    if field.separation is None:
        return []
    x, y = (np.concatenate([getattr(term, axis) for term in terms]) for axis in "xy")
    warnings = []
    for term in terms:
        seen_x, seen_y = places_seen(term)
        reach = max(x.min() - seen_x.min(), seen_x.max() - x.max())
        reach = max(reach, y.min() - seen_y.min(), seen_y.max() - y.max())
        if reach > _NEAR_DATA * field.separation:
            warnings.append(
                f"Term '{term.name}' looks {reach:.0f} arcsec beyond all other data. The grid is "
                "widened for it, but nothing says how the mass is shared with that part."
            )
    return warnings


def require_on_grid(terms: Sequence[LikelihoodTerm], contains: Region, cure: str) -> None:
    """Raise if a point or a probe lies where the lens is not defined."""
    for term in terms:
        probes = {f"the probes of '{name}'": xy for name, xy in _probes(term).items()}
        for what, (x, y) in {"its points": (term.x, term.y), **probes}.items():
            if len(outside := np.flatnonzero(~contains(x, y))):
                raise InputError(
                    f"Term '{term.name}': {len(outside)} of {what} lie outside the grid, the first "
                    f"at x = {x[outside[0]]:.1f}, y = {y[outside[0]]:.1f} arcsec. "
                    f"{cure}, or remove them."
                )


def _probes(term: LikelihoodTerm) -> dict[str, tuple[Floats, Floats]]:
    found = {}
    for name, functional in term.functionals.items():
        x, y = np.broadcast_arrays(functional.x, functional.y)
        found[name] = x.ravel(), y.ravel()
    return found
