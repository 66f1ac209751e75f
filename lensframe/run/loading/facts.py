"""What the summary says about the inputs: the rows used and dropped, and what the mask removed."""

from collections import Counter
from typing import Any

import numpy as np

from lensframe.data.catalog import Catalog
from lensframe.run.config.settings import RunConfig
from lensframe.run.loading.inputs import places_of
from lensframe.run.loading.loaded import MASKED, OFF_GRID, Loaded


def input_facts(loaded: Loaded, config: RunConfig) -> tuple[dict[str, Any], list[str]]:
    """The summary's entries, and warnings about the mask and about faulty rows."""
    counted = _counted(loaded)
    used, dropped = sum(map(len, counted)), Counter[str]()
    for catalog in counted:
        dropped.update(catalog.dropped)
    mask, warnings = _mask_facts(loaded, config, used + dropped[OFF_GRID], dropped[MASKED])
    facts = {"mask": mask, "galaxies_used": used, "dropped": dict(dropped)}
    return facts | {"columns": dict(loaded.columns)}, warnings + drop_warnings(loaded, config)


def drop_warnings(loaded: Loaded, config: RunConfig) -> list[str]:
    """One for each plugin that lost faulty rows. Cuts and masks are only counted."""
    warnings = []
    for label, dropped in loaded.dropped.items():
        if faults := {why: n for why, n in dropped.items() if why not in loaded.chosen}:
            kind = "Component" if label in config.components else "Term"
            listed = "; ".join(f"{why}: {count}" for why, count in faults.items())
            warnings.append(f"{kind} '{label}' dropped {sum(faults.values())} rows ({listed}).")
    return warnings


def _counted(loaded: Loaded) -> list[Catalog]:
    """The catalogues of shapes, where there are several; otherwise the first of any galaxies."""
    distinct = list({places_of(each): each for each in loaded.shapes.values()}.values())
    return distinct if len(distinct) > 1 else list(loaded.galaxies.values())[:1]


def _mask_facts(
    loaded: Loaded, config: RunConfig, kept: int, removed: int
) -> tuple[dict[str, Any] | None, list[str]]:
    if loaded.mask is None:
        unused = "The mask is not used: it removes galaxies, and no term reads any."
        return None, [] if config.mask is None else [unused]
    mask, (left, right, bottom, top) = loaded.mask
    across = np.linspace(0, 1, 801)[1::2]
    x, y = np.meshgrid(left + (right - left) * across, bottom + (top - bottom) * across)
    fraction, warnings = 1 - float(mask.observed(x, y).mean()), []
    if not fraction and not removed:
        warnings.append(f"{mask.name} removes nothing from this field.")
    if removed > 2 * kept:
        warnings.append(
            f"{mask.name} removes most of the galaxies. If it marks the opposite of what is "
            "meant, switch --mask-polarity."
        )
    return {
        "name": mask.name,
        "galaxies_removed": removed,
        "area_removed_arcmin2": fraction * (right - left) * (top - bottom) / 3600,
        "fraction_removed": fraction,
    }, warnings
