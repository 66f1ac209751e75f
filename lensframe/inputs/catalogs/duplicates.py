"""Noticing galaxies that are listed more than once.

They count twice, which inflates every significance, and leak between the folds of
cross-validation, which then fits noise.
"""

import numpy as np

from lensframe.arrays import Floats, Integers
from lensframe.inputs.catalogs.calibration import find_steps
from lensframe.inputs.catalogs.positions import density
from lensframe.inputs.catalogs.reading import Reading

_MANY = 0.05
_SAME_GALAXY = 0.5
"""Arcsec. Separate detections of one galaxy agree better than this, and no survey measures the
shapes of two galaxies that are closer."""
_STRIPS, _ROWS_IN_A_STRIP = 8, 5000


def note_duplicates(x: Floats, y: Floats, rows: Integers, reading: Reading) -> None:
    """Warn if many of these positions, in arcsec and sorted by y, repeat exactly or nearly."""
    steps = find_steps(reading.raw, rows)
    repeats = int(((np.diff(x) == 0) & (np.diff(y) == 0)).sum())
    if repeats > _MANY * len(x):
        facts = f"{repeats} of {len(x)} rows repeat the position of another"
        cure = "Check for duplicates, and for positions saved with too few digits."
    elif len(x) >= 50 and (close := _close_fraction(x, y))[0] > _MANY:
        facts = f"{close[0]:.0%} of the rows are near-duplicates, within {close[1]:.2g}″ of another"
        cure = "Keep one row of each galaxy with --where, or the significance is overstated."
    elif steps:
        facts = f"the rows come from several steps in '{steps[0].name}'"
    else:
        return
    if steps:
        cure = (
            "They are metadetection's sheared copies, and overstate the significance: keep the "
            f"""unsheared ones with --where "{steps[0].name} == '{steps[1]}'"."""
        )
    reading.warn(f"{facts}, and all are used. {cure}")


def _close_fraction(x: Floats, y: Floats) -> tuple[float, float]:
    """The fraction of rows with a very close neighbour, beyond chance, and what close means.

    The ring out to twice the radius has three times the area, and so measures the chance
    whether or not the galaxies are clustered.
    """
    from scipy.spatial import KDTree

    radius = min(_SAME_GALAXY, 0.1 * 60 / np.sqrt(density(x, y)))
    points = np.c_[x, y]
    if len(x) > _STRIPS * _ROWS_IN_A_STRIP:
        starts = np.linspace(0, len(x) - _ROWS_IN_A_STRIP, _STRIPS).astype(int)
        points = points[(starts[:, None] + np.arange(_ROWS_IN_A_STRIP)).ravel()]
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    nearest = tree.query(points, [2], distance_upper_bound=2 * radius)[0]
    inner, ring = np.sum(nearest < radius), np.sum((nearest >= radius) & np.isfinite(nearest))
    # Close rows come in pairs, which doubles the variance of their count.
    excess = inner - ring / 3
    is_chance = excess < 4 * np.sqrt(2 * (inner + ring / 9))
    return 0.0 if is_chance else float(excess / len(points)), radius
