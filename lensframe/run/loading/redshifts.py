"""From what a catalogue knows of its sources' redshifts to lensing efficiencies."""

from typing import NamedTuple

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.cosmology import Distances
from lensframe.data.catalog import Catalog
from lensframe.errors import InputError
from lensframe.inputs.catalogs.distribution import Distribution
from lensframe.inputs.options import CatalogOptions
from lensframe.lens.sources import Sources
from lensframe.run.loading.inputs import Inputs
from lensframe.run.loading.photometric import PHOTOMETRIC_ROLES, photometric_sources

SOURCE_ROLES = (*PHOTOMETRIC_ROLES, "membership")
# Redshifts that may stand in for the missing ones. Set by hand.
_LEAST_KNOWN = 20


class Efficiencies(NamedTuple):
    """The sources of a catalogue, and what there is to say about them."""

    sources: Sources
    warnings: list[str]
    distribution: Distribution | None
    """The run's n(z), if some source needed it."""


def source_roles(options: CatalogOptions, distances: Distances | None) -> list[str]:
    """The roles to read for `sources_of`, beside a plugin's own. They count only where named."""
    named = _named(options)
    if distances is None:
        return [role for role in named if role not in PHOTOMETRIC_ROLES]
    return [*named, "z"] if "z_error" in named else named


def sources_of(
    catalog: Catalog, options: CatalogOptions, inputs: Inputs, individually: bool
) -> Efficiencies:
    """The efficiencies of a catalogue's galaxies.

    Each galaxy has its p(z), else its z, else the run's stand-in. With `individually` false,
    each is drawn from all those that are not members of the cluster.
    """
    named, warnings, distribution = _named(options), list[str](), None
    photometric = [role for role in named if role in PHOTOMETRIC_ROLES]
    member = _membership(catalog) if "membership" in named else np.zeros(len(catalog))
    if len(photometric) > 1:
        raise InputError(
            f"{catalog.name}: {' and '.join(photometric)} both give p(z). Name one in --columns."
        )
    if (distances := inputs.distances) is None:
        sources = Sources(np.ones(len(catalog)))
        if photometric:
            warnings.append(f"{catalog.name}: without --z-lens, {photometric[0]} is not used.")
    else:
        z = catalog["z"] if "z" in catalog else np.full(len(catalog), np.nan)
        sources, unknown = Sources(distances.efficiency(z)), np.isnan(z)
        if photometric:
            own, has_own = photometric_sources(catalog, photometric[0], options, distances)
            sources, unknown = sources.replaced(has_own, own), unknown & ~has_own
            if exact := int(np.sum(~has_own & ~unknown)):
                warnings.append(
                    f"{catalog.name}: {exact} of {len(z)} sources have no {photometric[0]}, so "
                    "their z is taken as exact."
                )
        if unknown.any():
            sources, notes = _with_stand_ins(catalog.name, sources, unknown, distances, inputs)
            warnings, distribution = warnings + notes, inputs.distribution
    sources = sources.diluted(member) if individually else sources.pooled(1 - member)
    if not sources.moment(1).any():
        raise InputError(
            f"{catalog.name}: no source lies behind the lens at z = {inputs.config.z_lens}. "
            "Check --z-lens and the z column."
        )
    return Efficiencies(sources, warnings, distribution)


def _named(options: CatalogOptions) -> list[str]:
    return [r for r in SOURCE_ROLES if options.columns.get(r, "none").lower() != "none"]


def _membership(catalog: Catalog) -> Floats:
    member: Floats = catalog["membership"]
    if np.all(member == 1):
        raise InputError(
            f"{catalog.name}: every galaxy is a cluster member for certain, so none is lensed. "
            "The role membership is the probability of being a member, not of being behind."
        )
    return member


def _with_stand_ins(
    name: str, sources: Sources, unknown: Booleans, distances: Distances, inputs: Inputs
) -> tuple[Sources, list[str]]:
    """The sources, with `z_source`, `z_distribution` or the others standing in for the unknown."""
    weights: Floats
    warnings = []
    if (z_source := inputs.config.z_source) is not None:
        samples, weights = distances.efficiency([z_source]), np.ones(1)
    elif (distribution := inputs.distribution) is not None:
        samples, weights = distances.efficiency(distribution.z), distribution.weights
    else:
        missing = f"{name}: {unknown.sum()} of {len(unknown)} sources have no redshift"
        if np.sum(~unknown) < _LEAST_KNOWN:
            raise InputError(
                f"{missing}, which a run with --z-lens needs. Give --z-source, --z-distribution, "
                "or a column with --columns z=NAME."
            )
        warnings.append(
            f"{missing}, and are taken to share the distribution of the others. "
            "Give --z-source or --z-distribution if they do not."
        )
        samples, weights = sources.population(1.0 * ~unknown)
    stand_ins = Sources.with_distribution(np.full(len(unknown), np.nan), samples, weights)
    return sources.replaced(unknown, stand_ins), warnings
