"""Checks on galaxies: too few for a map, in too thin a field, or with doubtful shapes."""

from collections.abc import Mapping

import numpy as np

from lensframe.contracts.geometry import Geometry
from lensframe.data.catalog import Catalog
from lensframe.direct.sign_check import check_signs
from lensframe.errors import InputError
from lensframe.run.loading.loaded import MASKED

# All of these are set by hand.
_LEAST_GALAXIES = 10
# Two catalogues place one galaxy within this many arcsec; other galaxies are seldom as close.
_SAME_GALAXY = 0.5
# The minor over the major axis of the positions, below which they lie on a line.
_THINNEST = 1e-3
# Perimeter² over area: 16 for a square, and this for a strip of 18 to 1.
_SLENDER = 80.0
_LEAST_WIDTH_IN_SEPARATIONS = 4.0
_WHY = (
    "Across a narrow field, shear cannot compare the level of κ in one place with that in another"
)


def require_galaxies(galaxies: Catalog) -> None:
    """Raise unless there are enough for a map, and they span an area."""
    name = galaxies.name
    if len(galaxies) < _LEAST_GALAXIES:
        gone = ", ".join(f"{n} {why}" for why, n in galaxies.dropped.items()) or "none"
        cure = "the mask's polarity and place" if MASKED in galaxies.dropped else "the file"
        raise InputError(
            f"{name}: {len(galaxies)} usable galaxies are too few for a map, which "
            f"needs {_LEAST_GALAXIES}. Dropped: {gone}. Check {cure}."
        )
    minor, major = np.linalg.eigvalsh(np.cov(galaxies.x, galaxies.y))
    if minor <= _THINNEST**2 * major:
        raise InputError(f"{name}: the positions lie on one line. Check the position columns.")


def shape_warnings(galaxies: Catalog, label: str, read: Mapping[str, Catalog]) -> list[str]:
    """Doubts about the ellipticities that a term has read, beside those `read` by all terms."""
    epsilon, warnings = galaxies.epsilon, []
    if np.all(epsilon == epsilon[0]):
        warnings.append(f"{galaxies.name}: all galaxies have one ellipticity. Check the columns.")
    for other, theirs in read.items():
        if other == label or not (shared := _shared(galaxies, theirs)):
            continue
        if theirs.name == galaxies.name and shared == len(galaxies) == len(theirs):
            what = f"{galaxies.name}. If both fit them, every galaxy counts twice."
        else:
            what = (
                f"{shared} galaxies that {theirs.name} and {galaxies.name} share. These count "
                "twice, so the errors are too small. Remove them from one of the two."
            )
        warnings.append(f"Terms '{other}' and '{label}' both read the shapes of {what}")
    if galaxies.positions_in_doubt:
        return warnings  # squeezed positions would mislead the check of the signs
    weight = galaxies["weight"] if "weight" in galaxies else np.ones(len(galaxies))
    signs = check_signs(galaxies.x, galaxies.y, epsilon, weight)
    return [*warnings, *(f"{galaxies.name}: {text}" for text in signs)]


def _shared(one: Catalog, other: Catalog) -> int:
    """How many galaxies are in both, or 0 if that is few or no more than chance gives."""
    from scipy.spatial import KDTree

    tree = KDTree(np.c_[other.x, other.y])
    distance = tree.query(np.c_[one.x, one.y], distance_upper_bound=2 * _SAME_GALAXY)[0]
    close, around = np.sum(distance < _SAME_GALAXY), np.sum(np.isfinite(distance))
    # By chance, the ring out to twice the radius holds three times as many as the disc.
    return int(close) if close > max(3 * (around - close), min(len(one), len(other)) / 20) else 0


def narrow_field_warnings(geometry: Geometry, separation: float | None) -> list[str]:
    """Along a strip, every stretch has a mass sheet nearly of its own, which fits noise."""
    along = abs(geometry.edge_differences())
    perimeter = float(np.sum((2 / along.sum(axis=1)) ** 2))
    area, pieces = float(geometry.area.sum()), int(geometry.piece.max()) + 1
    if separation is None or perimeter**2 / area / pieces < _SLENDER:
        return []
    width = 2 * area / perimeter
    facts = f"The field is on average {width:.0f} arcsec or {width / separation:.1f} galaxies wide."
    if width < _LEAST_WIDTH_IN_SEPARATIONS * separation:
        raise InputError(
            f"{facts} {_WHY}, so a map would show false peaks. Use a wider field, bridge its "
            "holes, or check the units of the positions."
        )
    return [f"{facts} {_WHY}: distrust structure longer than that, and its significance."]
