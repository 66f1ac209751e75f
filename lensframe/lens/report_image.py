"""An image that a term adds to the result, such as the model of an arc."""

from dataclasses import dataclass

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.lens.maps import read_only

_LARGEST_MISS = 0.05
"""In pixels: how far the pixel centres may lie from the linear map that the FITS header holds."""


@dataclass(frozen=True, eq=False)
class ReportImage:
    """Values on evenly spaced pixels, which may be turned or mirrored against the tangent plane."""

    data: Floats
    """(rows, columns)."""
    x: Floats
    """The pixel centres in arcsec on the tangent plane. They broadcast to the shape of `data`."""
    y: Floats
    unit: str = ""
    meaning: str = ""
    """A few words for the FITS header and the report."""

    def __post_init__(self) -> None:
        data = read_only(self.data, float)
        try:
            x, y = (read_only(np.broadcast_to(a, data.shape), float) for a in (self.x, self.y))
        except ValueError:
            x = y = np.full(1, np.nan)
        if data.ndim != 2 or min(data.shape) < 2 or not np.isfinite(x + y).all():
            raise InputError(
                f"An image has shape {data.shape}, with x of shape {np.shape(self.x)} and y of "
                f"{np.shape(self.y)}. Give at least 2 × 2 pixels, and a finite x and y for each."
            )
        for name, value in (("data", data), ("x", x), ("y", y)):
            object.__setattr__(self, name, value)
        affine = self.affine
        miss = np.hypot(*(affine @ _pixel_numbers(data.shape) - [x.ravel(), y.ravel()])).max()
        if not miss < _LARGEST_MISS * np.linalg.svd(affine[:, :2], compute_uv=False)[-1]:
            raise InputError(
                f"The pixels of an image are not evenly spaced: one lies {miss:.2g} arcsec off a "
                "linear map. Resample the image, or report a smaller part of it."
            )

    @property
    def affine(self) -> Floats:
        """The 2 × 3 matrix from (column, row, 1), counted from 0, to x and y."""
        positions = np.stack([self.x.ravel(), self.y.ravel()], axis=1)
        return np.asarray(np.linalg.lstsq(_pixel_numbers(self.data.shape).T, positions)[0].T)


def _pixel_numbers(shape: tuple[int, ...]) -> Floats:
    row, column = np.indices(shape).reshape(2, -1)
    return np.array([column, row, np.ones(row.size)])
