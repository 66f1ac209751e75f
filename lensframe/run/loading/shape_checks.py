"""Fields too thin for a map."""

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.geometry import Geometry
from lensframe.errors import InputError

_THINNEST = 1e-3
# Perimeter² over area: 16 for a square, and this for a strip of 18 to 1.
_SLENDER = 80.0
_LEAST_WIDTH_IN_SEPARATIONS = 4.0
_WHY = (
    "Across a narrow field, shear cannot compare the level of κ in one place with that in another"
)


def require_area(name: str, x: Floats, y: Floats) -> None:
    minor, major = np.linalg.eigvalsh(np.cov(x, y))
    if minor <= _THINNEST**2 * major:
        raise InputError(f"{name}: the positions lie on one line. Check the position columns.")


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
