import numpy as np

from lensframe import Arcsec, GridGeometry, Options, Reconstruction
from lensframe.simulate import MockOptions, simulate
from lensframe.testing import check


class Disc(GridGeometry):
    """The largest disc in the field."""

    class Config(Options):
        pixel: Arcsec | None = None
        """The cell size in arcsec."""

    crops = True  # it leaves the corners out on purpose

    def setup(self, field):
        xs, ys = field.even_axes(self.config.pixel)
        x, y = np.meshgrid(xs[1:] + xs[:-1], ys[1:] + ys[:-1])
        radius = np.hypot(x / 2 - xs.mean(), y / 2 - ys.mean())
        self.lay_out(xs, ys, cells=radius < min(np.ptp(xs), np.ptp(ys)) / 2)


check(Disc)
result = Reconstruction(simulate(MockOptions()).table, geometry=Disc(pixel=10)).run()
print(result.summary["dropped"])
