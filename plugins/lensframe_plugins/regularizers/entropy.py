"""The paper's entropy (eq. 2.8), with a moving, a uniform or a supplied prior."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from lensframe import Geometry, InputError, Options, Regularizer, sample_image
from lensframe.arrays import Floats, Sparse

# All of the correction would leave tilts and saddles of the map without any penalty.
_EDGE_CORRECTION = 0.75


class Entropy(Regularizer):
    """Cross-entropy between κ and a prior, by default a smoothed copy of κ itself."""

    class Config(Options):
        prior: Literal["moving", "uniform", "map"] = "moving"
        """What κ is compared with."""
        file: Path | None = None
        """For `prior = "map"`: a FITS image of κ, positive over the whole field."""
        smoothing: float = Field(0.8, ge=0.5, le=10)
        """The width of the Gaussian that makes the moving prior, in cells."""
        headroom: float = Field(1.3, gt=0.5)
        """The working mean of κ, in units of the map's depth below its mean."""

        @model_validator(mode="after")
        def _file_goes_with_map(self) -> Self:
            if (self.prior == "map") != (self.file is not None):
                raise ValueError('give `prior = "map"` and `file` together, or neither.')
            return self

    config: Config
    needs_positive = True

    def setup(self, geometry: Geometry) -> None:
        self.headroom = self.config.headroom
        self._geometry = geometry
        self._differences = geometry.differences(1)
        self._ends = abs(self._differences.sign()) / 2
        self._share = geometry.share / geometry.share.sum()
        self._prior: Floats = np.ones(len(geometry.x))
        self._smooth = self._prior
        self._normalisation = 1.0
        if self.config.file is not None:
            self._prior = _supplied(self.config.file, geometry)
        if self.config.prior == "moving":
            self._edge_rule = _edge_rule(geometry, self.config.smoothing)

    def working_mean(self, depth: float) -> float:
        """A supplied prior is a map of κ, and brings its own sheet."""
        if self.config.prior == "map":
            return float(np.average(self._prior, weights=self._geometry.area))
        return super().working_mean(depth)

    def updated(self, kappa: Floats) -> Self:
        area = self._geometry.area
        mean = area @ kappa / area.sum()
        if self.config.prior != "moving":
            prior = self._prior * (mean * area.sum() / (area @ self._prior))
            return self.replace(_prior=prior, _normalisation=mean)
        smooth = self._geometry.smooth(kappa, self.config.smoothing)
        prior = smooth * np.exp(self._edge_rule @ np.log(smooth))
        return self.replace(_prior=prior, _smooth=smooth, _normalisation=mean)

    def value(self, kappa: Floats) -> float:
        # The last two summands cancel for normalised κ and prior, and leave R's Hessian diagonal.
        summands = kappa * np.log(kappa / self._prior) - kappa + self._prior
        return float(self._share @ summands / self._normalisation)

    def gradient(self, kappa: Floats) -> Floats:
        return np.asarray(self._share * np.log(kappa / self._prior) / self._normalisation)

    def curvature(self, kappa: Floats) -> Sparse:
        if self.config.prior != "moving":
            return sparse.diags_array(self._share / kappa / self._normalisation)
        # A prior that follows κ leaves, at long waves, ¼ width² ∫|∇κ|²/κ.
        scale = self.config.smoothing**2 / 2 / self._normalisation / self._geometry.share.sum()
        between = sparse.diags_array(scale / (self._ends @ kappa))
        return self._differences.T @ between @ self._differences

    def response(self, kappa: Floats, steps: Floats) -> Floats | None:
        if self.config.prior != "moving":
            return None
        smooth = self._geometry.smooth(steps, self.config.smoothing) / self._smooth[:, None]
        change = steps / kappa[:, None] - smooth - self._edge_rule @ smooth
        return np.asarray(self._share[:, None] * change / self._normalisation)


def _supplied(path: Path, geometry: Geometry) -> Floats:
    prior = sample_image(path, geometry.frame, geometry.x, geometry.y)
    if not np.all(prior > 0):
        at = np.argmin(np.nan_to_num(prior, nan=-np.inf))
        raise InputError(
            f"regularizer.file: {path} must be positive over the whole field, but is {prior[at]:g} "
            f"at x = {geometry.x[at]:.1f}, y = {geometry.y[at]:.1f} arcsec. Raise or widen it."
        )
    return prior


def _edge_rule(geometry: Geometry, width: float) -> Sparse:
    """Undo the boundary bias of section 4.1.

    Near any edge the kernel's centroid lies inside its node. This matrix carries a smoothed
    field from the centroid back to the node, along the field's slope a few widths further in.
    """
    places = np.c_[geometry.x, geometry.y]
    shift = geometry.smooth(places, width) - places
    cell = np.sqrt(geometry.area / geometry.share)
    length = np.hypot(*shift.T)
    outer = np.zeros(len(cell))
    outer[geometry.edge_differences().indices] = 1
    near = np.flatnonzero((length > 0.01 * cell) & (geometry.smooth(outer, width) > 0))
    inward = shift[near] / length[near, None]
    first, last = (places[near] + reach * width * cell[near, None] * inward for reach in (2, 6))
    usable = geometry.contains(*first.T) & geometry.contains(*last.T)
    slope = geometry.interpolation(*first.T) - geometry.interpolation(*last.T)
    factor = _EDGE_CORRECTION * usable * length[near] / (4 * width * cell[near])
    back = sparse.csr_array((factor, (near, np.arange(len(near)))), (len(cell), len(near)))
    return back @ slope
