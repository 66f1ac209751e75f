"""What a fitted arc adds to the result: data, model, residuals and source."""

import numpy as np

from lensframe import ReportImage
from lensframe.arrays import Floats
from lensframe_plugins.terms.arc.cutout import Cutout
from lensframe_plugins.terms.arc.inversion import Inversion

_SAMPLES_PER_SOURCE_PIXEL = 3


def pictures(name: str, cutout: Cutout, best: Inversion) -> dict[str, ReportImage]:
    """By their names in `result.images`. The first three lie on the cutout's own pixels."""
    height, width = cutout.area.shape
    row, column = np.indices((height, width))
    middle, right, above = cutout.places(
        width / 2 + np.array([0, 1, 0]), height / 2 + np.array([0, 0, 1])
    )
    places = (
        middle + (right - middle) * (column - width / 2) + (above - middle) * (row - height / 2)
    )

    def in_area(values: Floats, unit: str, meaning: str) -> ReportImage:
        image = np.full((height, width), np.nan)
        image[cutout.area] = values
        return ReportImage(image, places.real, places.imag, unit, meaning)

    data = cutout.data[cutout.area]
    model = data - best.residual * cutout.noise[cutout.area]
    return {
        f"{name}_data": in_area(data, cutout.unit, "the fitted pixels"),
        f"{name}_model": in_area(model, cutout.unit, "the lensed source under the PSF"),
        f"{name}_residual": in_area(best.residual, "", "data less model, over the noise"),
        f"{name}_source": _source(best, cutout.unit),
    }


def _source(best: Inversion, unit: str) -> ReportImage:
    """On square pixels of the source plane, where it has the brightness of the cutout's pixels."""
    rays = best.optics.to_rays @ best.beta
    pixel = np.ptp(rays, axis=0).max() / (_SAMPLES_PER_SOURCE_PIXEL * best.grid.side)
    x, y = np.meshgrid(*(np.arange(v.min() - pixel, v.max() + 2 * pixel, pixel) for v in rays.T))
    u = np.column_stack([np.ones(x.size), x.ravel(), y.ravel()]) @ best.grid.affine(best.beta)
    source = (best.grid.basis(u) @ best.source).reshape(x.shape)
    return ReportImage(source, x, y, unit, "the source, in its own plane")
