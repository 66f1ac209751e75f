"""Where the data lie: what a geometry is laid over."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.memory import BYTES_PER_UNKNOWN, memory_limit, require_memory

Bounds: TypeAlias = tuple[float, float, float, float]
Region: TypeAlias = Callable[[Floats, Floats], Booleans]

DEFAULT_CELLS = (20**2, 128**2)
MOST_CELLS = 1024**2
_MARGIN = 2.5
"""Around images without galaxies, in their extent: far enough for κ to have fallen to about 0."""


def everywhere(x: Floats, y: Floats) -> Booleans:
    """The region that holds every position."""
    return np.ones(np.broadcast(x, y).shape, bool)


@dataclass(frozen=True)
class DataField:
    """Positions and lengths are arcsec on the tangent plane."""

    x: Floats
    """Every point at which a term looks. A geometry should cover them all."""
    y: Floats
    fine: Booleans
    """Which of the points need a fine grid (multiple images)."""
    frame: Frame = Frame()  # noqa: RUF009  (it is frozen)
    """Ties the plane to the sky."""
    separation: float | None = None
    """The mean separation of the galaxies, if there are any."""
    observed: Region = everywhere
    """Whether positions lie in the galaxies' footprint and outside the mask."""
    asked_pixel: float | None = None
    """The cell size that a term asks for."""
    has_components: bool = False
    """Whether mass components carry the lens's cores, and the grid only a smooth residual."""

    @cached_property
    def bounds(self) -> Bounds:
        """Left, right, bottom and top. Fine points get room for the mass around them."""
        x, y = self.x, self.y
        if self.separation is None and self.fine.any():
            margin = _MARGIN * max(np.ptp(x), np.ptp(y))
            x, y = np.r_[x - margin, x + margin], np.r_[y - margin, y + margin]
        if min(np.ptp(x), np.ptp(y)) <= 0:
            raise InputError("The positions do not span an area. Check the position columns.")
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    @property
    def default_pixel(self) -> float:
        """The galaxies' separation, kept to grids between 20² and 128² cells."""
        if self.asked_pixel:
            return self.asked_pixel
        left, right, bottom, top = self.bounds
        largest, smallest = np.sqrt((right - left) * (top - bottom) / np.array(DEFAULT_CELLS))
        return float(np.clip(self.separation or largest / 2, smallest, largest))

    def even_axes(self, pixel: float | None = None) -> tuple[Floats, Floats]:
        """Centred axes with square cells that cover the bounds."""
        pixel = pixel or self.default_pixel
        left, right, bottom, top = self.bounds
        columns, rows = (float(np.ceil(s / pixel - 1e-9)) for s in (right - left, top - bottom))
        cause = f"Cells of {pixel:.3g} arcsec"
        cure = "Choose a larger --pixel, or cut the field with --range."
        self.check_grid(columns, rows, cause, cure)
        if min(columns, rows) < 3:
            raise InputError(
                f"{cause} make a grid of {columns:.0f} × {rows:.0f}; it needs 3 each way. Choose a "
                "smaller --pixel, or check the units of the positions (--xy-unit, --ra-unit)."
            )
        return (
            (left + right) / 2 + pixel * (np.arange(columns + 1) - columns / 2),
            (bottom + top) / 2 + pixel * (np.arange(rows + 1) - rows / 2),
        )

    def check_grid(self, columns: float, rows: float, cause: str, cure: str) -> None:
        """Refuse a grid of this many cells if it is too large, before anything is allocated.

        `cause` is the subject of the message, such as "Cells of 2 arcsec"; `cure` is a sentence.
        """
        grid, cells = f"{cause} make a grid of {columns:.6g} × {rows:.6g}", columns * rows
        if not cells <= MOST_CELLS:
            raise InputError(f"{grid}, above the limit of {MOST_CELLS} cells. {cure}")
        if cells * BYTES_PER_UNKNOWN > memory_limit()[0]:
            # A geometry may leave out unobserved ground, so only the rest is certain to cost.
            left, right, bottom, top = self.bounds
            probes = np.meshgrid(np.linspace(left, right, 66), np.linspace(bottom, top, 66))
            share = self.observed(*(each[1:-1, 1:-1] for each in probes)).mean()
            require_memory(share * cells * BYTES_PER_UNKNOWN, f"{grid}, whose fit", cure)
