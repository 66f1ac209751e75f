"""From a catalogue's redshifts, known or not, to lensing efficiencies."""

from collections.abc import Callable

import numpy as np

from lensframe.arrays import Floats
from lensframe.data.catalog import Catalog
from lensframe.errors import InputError
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.reading import read_table
from lensframe.inputs.tables.roles import Roles
from lensframe.lens.sources import Sources
from lensframe.run.config.settings import RunConfig

_LEAST_KNOWN = 20


def sources_of(
    catalog: Catalog, config: RunConfig, individually: bool, warn: Callable[[str], None]
) -> Sources:
    if (distances := config.distances) is None:
        return Sources(np.ones(len(catalog)))
    z = catalog["z"] if "z" in catalog else np.full(len(catalog), np.nan)
    unknown = np.isnan(z)
    stand_ins: Floats = np.empty(0)
    weights: Floats = np.empty(0)
    if unknown.any():
        stand_ins, weights = _stand_ins(catalog.name, z, config, warn)
    if not individually:
        weights = np.r_[np.ones(np.sum(~unknown)), weights * unknown.sum()]
        stand_ins, z = np.r_[z[~unknown], stand_ins], np.full(len(z), np.nan)
    sources = Sources(distances.efficiency(z))
    if len(stand_ins):
        sources = Sources.with_distribution(sources.known, distances.efficiency(stand_ins), weights)
    if not sources.moment(1).any():
        raise InputError(
            f"{catalog.name}: no source lies behind the lens at z = {config.z_lens}. "
            "Check --z-lens and the z column."
        )
    return sources


def _stand_ins(
    name: str, z: Floats, config: RunConfig, warn: Callable[[str], None]
) -> tuple[Floats, Floats]:
    """Redshifts and their probabilities, for the sources that have none."""
    if config.z_source is not None:
        return np.array([config.z_source]), np.ones(1)
    if config.z_distribution is not None:
        return _read_distribution(config)
    known = z[~np.isnan(z)]
    missing = f"{name}: {len(z) - len(known)} of {len(z)} sources have no redshift"
    if len(known) < _LEAST_KNOWN:
        raise InputError(
            f"{missing}, which a run with --z-lens needs. Give --z-source, --z-distribution, "
            "or a column with --columns z=NAME."
        )
    warn(
        f"{missing}, and are taken to share the distribution of the others. "
        "Give --z-source or --z-distribution if they do not."
    )
    return known, np.full(len(known), 1 / len(known))


def _read_distribution(config: RunConfig) -> tuple[Floats, Floats]:
    table = read_table(config.z_distribution, CatalogOptions())
    roles = Roles(table, {})
    z = table.numbers(roles.require("z"))
    if (density := roles.find("n")) is None:
        if len(table.columns) == 2:
            raise InputError(
                f"{table.name}: name the columns of a tabulated distribution z and n. "
                "A sample of redshifts has the column z alone."
            )
        z = z[z > 0]
        weights: Floats = np.ones(len(z))
    else:
        order = np.argsort(z)
        z, weights = z[order], table.numbers(density)[order]
        weights = weights * (np.gradient(z) if len(z) > 1 else 1)
    if not (np.isfinite(z + weights).all() and np.all(weights >= 0) and weights.sum() > 0):
        raise InputError(f"{table.name}: n(z) must be finite, not negative, and not all zero.")
    return z, weights / weights.sum()
