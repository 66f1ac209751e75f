"""The surface brightness of a resolved, multiply imaged source (section 5 of the paper)."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from lensframe import Context, InputError, Lensing, LikelihoodTerm, Maps, Options, Report
from lensframe.arrays import Floats
from lensframe_plugins.terms.arc.alignment import misalignment, multiplicity
from lensframe_plugins.terms.arc.cutout import read_cutout
from lensframe_plugins.terms.arc.inversion import Inversion
from lensframe_plugins.terms.arc.optics import Optics
from lensframe_plugins.terms.arc.pictures import pictures
from lensframe_plugins.terms.arc.source_grid import SourceGrid

# A coarse source matches images that are still misaligned, where a fine one would hold them apart.
# So its side grows by this factor, each time that the lens has stopped improving.
_GROWTH = 1.4
_STILL_IMPROVING = 0.85
"""A goodness of fit that has fallen below this share of the last."""
_MOST_REPEATS = 8
_PIXELS_PER_SOURCE_PIXEL = 3.0
_FEWEST_A_SIDE, _MOST_A_SIDE = 7, 50
_LEAST_MULTIPLICITY = 1.05


class Arc(LikelihoodTerm):
    """An arc's pixels, with the source pixelated, regularized and integrated out."""

    class Config(Options):
        image: Path
        """A FITS cutout with its WCS, free of sky and of the light of cluster galaxies."""
        psf: Path
        """A FITS image of a point source on the same pixels, of odd size."""
        area: Path
        """The pixels to fit: a FITS image that is non-zero there, or DS9 regions."""
        noise: Annotated[Annotated[float, Field(gt=0)] | Path, Field(union_mode="left_to_right")]
        """σ of a pixel, in the image's unit: a number, or a FITS image."""
        z: float | None = Field(None, gt=0)
        """The source's redshift. It is needed wherever the lens has one."""
        source_pixels: int | None = Field(None, ge=8, le=80)
        """The side of the source's grid. Default: a pixel for three of the area, 50 at most."""

    config: Config
    quantities = ("alpha1", "alpha2")
    fixes_sheet = False
    needs_fine_grid = True
    must_fit = True
    joint = True

    def setup(self, context: Context) -> None:
        config, key = self.config, f"terms.{self.name}"
        distances = context.distances
        if distances and not (config.z or 0) > distances.z_lens:
            raise InputError(
                f"{key}.z: the arc needs a redshift behind the lens at z = {distances.z_lens:g}."
            )
        self.efficiency = float(context.efficiency(config.z or np.nan)[0])
        self._cutout = read_cutout(
            config.image, config.psf, config.area, config.noise, key, context
        )
        self._optics = Optics.of(self._cutout)
        self.x, self.y = self._optics.mesh.real, self._optics.mesh.imag
        self.groups = np.zeros(len(self.x), int)
        fitting = int(np.sqrt(self.count / _PIXELS_PER_SOURCE_PIXEL))
        self._last_side = config.source_pixels or min(max(fitting, 8), _MOST_A_SIDE)
        self._repeats, self._weight = 0, 1.0
        self._misfit: float | None = None
        self._offsets: Floats | None = None
        """While this is set, the term only brings the images' centres together."""
        # Until `tightened` has seen a lens, the grid lies around the rays as they are.
        unlensed = np.column_stack([self.x, self.y])
        self._grid = SourceGrid.around(unlensed, self._optics.to_rays, _FEWEST_A_SIDE)
        self._latest = [Inversion(self._optics, self._grid, unlensed, None)]

    @property
    def count(self) -> int:
        return len(self._optics.data)

    def nll(self, lens: Lensing) -> Floats:
        beta = self._beta(lens)
        if self._offsets is not None:
            cost = float(np.sum((self._offsets @ beta) ** 2)) / 2
        else:
            cost = self._inversion(lens).cost if np.isfinite(beta).all() else np.inf
        return np.full(len(self.x), self._weight * cost / len(self.x))

    def derivatives(self, lens: Lensing) -> tuple[Floats, Callable[[Floats], Floats]]:
        if (offsets := self._offsets) is not None:
            slope = -(offsets.T @ (offsets @ self._beta(lens))).T
            return slope, lambda changes: offsets.T @ (offsets @ changes)
        gradient, product = self._inversion(lens).derivatives()
        return -self._weight * gradient, lambda changes: self._weight * product(changes)

    def tightened(self, lens: Lensing) -> Self | None:
        beta, side, repeats = self._beta(lens), self._grid.side, self._repeats
        if self._misfit is None and self._offsets is None:
            return self.replace(_offsets=misalignment(self._optics, beta))
        if self._misfit is None:
            self._require_multiple_images(beta)
        elif (
            repeats < _MOST_REPEATS and self.goodness_of_fit(lens) < _STILL_IMPROVING * self._misfit
        ):
            repeats += 1
        elif side == self._last_side:
            return None
        else:
            side = min(round(_GROWTH * side), self._last_side)
        grid = SourceGrid.around(beta, self._optics.to_rays, side)
        inversion = Inversion(self._optics, grid, beta, None)
        misfit = inversion.goodness_of_fit
        # What the model cannot fit is no noise that averages out: it is alike over each image of a
        # source pixel. Else thousands of pixels would bend the lens to mend the source or the PSF.
        weight = 1 / (1 + max(misfit - 1, 0) * max(self.count / (2 * side**2), 1))
        changes = {"_grid": grid, "_weight": weight, "_misfit": misfit, "_repeats": repeats}
        return self.replace(**changes, _offsets=None, _latest=[inversion])

    def goodness_of_fit(self, lens: Lensing) -> float:
        """χ² over the number of pixels, less those that the source has used up."""
        return self._inversion(lens).goodness_of_fit

    def resimulated(self, lens: Lensing, rng: np.random.Generator) -> Self:
        best = self._inversion(lens)
        data = self._optics.data - best.residual + rng.standard_normal(self.count)
        optics = replace(self._optics, data=data)
        latest = Inversion(optics, self._grid, best.beta, best.smoothness)
        return self.replace(_optics=optics, _latest=[latest])

    def report(self, lens: Lensing, maps: Maps) -> Report:
        best = self._inversion(lens)
        figures = {
            "source_pixels": self._grid.side,
            "source_freedom": best.freedom,
            "smoothness": best.smoothness,
            "weight": self._weight,
            "multiplicity": multiplicity(self._optics, best.beta),
        }
        return Report(figures, images=pictures(self.name, self._cutout, best))

    def _beta(self, lens: Lensing) -> Floats:
        return np.column_stack([self.x - lens["alpha1"], self.y - lens["alpha2"]])

    def _inversion(self, lens: Lensing) -> Inversion:
        """The latest is kept, since the solver asks for `nll` and then for its derivatives."""
        beta, latest = self._beta(lens), self._latest[0]
        if not np.array_equal(beta, latest.beta):
            self._latest[0] = Inversion(self._optics, self._grid, beta, latest.smoothness)
        return self._latest[0]

    def _require_multiple_images(self, beta: Floats) -> None:
        if multiplicity(self._optics, beta) < _LEAST_MULTIPLICITY:
            raise InputError(
                f"terms.{self.name}.area: in the lens that fits the other data, the pixels of "
                f"{self.config.area} are not multiply imaged, and so say nothing of it. Outline "
                "the counter-images too, and check the arc's redshift and WCS."
            )
