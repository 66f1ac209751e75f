"""The paper's entropy (eq. 2.8), with a moving, a uniform or a supplied prior."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from lensframe import Geometry, InputError, Options, PilotMap, Regularizer, sample_image
from lensframe.arrays import Floats, Sparse
from lensframe_plugins.regularizers import prior_map

# All of the correction would leave tilts and saddles of the map without any penalty.
_EDGE_CORRECTION = 0.75
_FLOOR = 1.05
"""The working mean over a scaled map's depth, at least. It keeps that map above 0."""
_LEAST_CORRELATION = 0.3
# Factors between a supplied map's contrast and the pilot map's. A mock's true κ gives up to 1.15.
_DOUBTFUL, _NOT_KAPPA = 1.25, 1.5
_USED_AS_KAPPA = 'It is used as κ, which biases the mass; regularizer.use = "shape" would not.'
_USED_AS_SHAPE = (
    'So only its shape is used. Set regularizer.use to "shape" to say so, or to "kappa" to take '
    "its values."
)


class Entropy(Regularizer):
    """Cross-entropy between κ and a prior, by default a smoothed copy of κ itself."""

    class Config(Options):
        prior: Literal["moving", "uniform", "map"] = "moving"
        """What κ is compared with."""
        file: Path | None = None
        """For `prior = "map"`: a positive FITS image of κ, or of light or any other tracer."""
        use: Literal["auto", "kappa", "shape"] = "auto"
        """Whether that map is κ, or gives only its shape. `auto` asks the data."""
        smoothing: float = Field(0.8, ge=0.5, le=10)
        """The width of the Gaussian that makes the moving prior, in cells."""
        headroom: float = Field(1.3, gt=0.5)
        """The working mean of κ, in units of the map's depth below its mean."""

        @model_validator(mode="after")
        def _file_goes_with_map(self) -> Self:
            if (self.prior == "map") != (self.file is not None):
                raise ValueError('give `prior = "map"` and `file` together, or neither.')
            if self.use != "auto" and self.file is None:
                raise ValueError('`use` needs `prior = "map"` and a `file`.')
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
        self._logarithm: Floats | None = None
        """Of the supplied map, where only its shape is used."""
        self._least_mean = 0.0
        if self.config.file is not None:
            self._prior = _supplied(self.config.file, geometry, self.config.use == "shape")
        if self.config.use == "shape":
            self._logarithm = np.log1p((self._prior - self._prior.min()) / (self._prior.std() or 1))
        if self.config.prior == "moving":
            self._edge_rule = _edge_rule(geometry, self.config.smoothing)

    def after_pilot(self, pilot: PilotMap) -> Self:
        """Scale a supplied map that is not κ to the contrast that the data show."""
        file, geometry = self.config.file, self._geometry
        if file is None:
            return self
        mean = float(np.average(self._prior, weights=geometry.area))
        found = prior_map.contrast(self._prior, pilot, geometry)
        warnings = []
        if found is not None and found.slope < _LEAST_CORRELATION * found.ratio:
            warnings.append(
                f"The prior map {file.name} hardly resembles what the data show (correlation "
                f"{found.slope / (found.ratio or 1):.2f}). Check its WCS."
            )
        if self.config.use != "shape":
            factor = prior_map.mismatch(mean, found, pilot, geometry)
            is_kappa = self.config.use == "kappa" or factor < _NOT_KAPPA
            if factor > _DOUBTFUL:
                miss = f"misses the data's contrast by a factor of {factor:.2g}"
                doubt = miss if np.isfinite(factor) else f"has a mean of {mean:.3g}"
                warnings.append(
                    f"Taken as κ, the prior map {file.name} {doubt}. "
                    + (_USED_AS_KAPPA if is_kappa else _USED_AS_SHAPE)
                )
            if is_kappa:
                return self.replace(warnings=tuple(warnings))
        relief = (self._prior - mean) * (max(found.slope, 0.1 * found.ratio) if found else 0)
        depth = np.average(pilot.kappa, weights=geometry.area)
        least = max(self.headroom * depth, -_FLOOR * relief.min(), 1e-3)
        return self.replace(
            _logarithm=np.log1p(relief / least), _least_mean=least, warnings=tuple(warnings)
        )

    def working_mean(self, depth: float) -> float:
        """A supplied map of κ brings its own sheet."""
        if self.config.prior == "map" and self._logarithm is None:
            return float(np.average(self._prior, weights=self._geometry.area))
        return max(super().working_mean(depth), self._least_mean)

    def updated(self, kappa: Floats) -> Self:
        area = self._geometry.area
        mean = area @ kappa / area.sum()
        if self._logarithm is not None:
            # The power, near 1, lets the fit itself correct the contrast taken from the pilot map.
            prior = prior_map.nearest_power(self._logarithm, kappa, self._share)
            return self.replace(_prior=prior, _normalisation=mean)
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
        if self._logarithm is not None:
            basis = np.c_[np.ones(len(kappa)), self._logarithm]
            weighted = basis.T * self._share
            follows = np.linalg.lstsq((weighted * self._prior) @ basis, weighted @ steps)[0]
            change = steps / kappa[:, None] - basis @ follows
            return np.asarray(self._share[:, None] * change / self._normalisation)
        if self.config.prior != "moving":
            return None
        smooth = self._geometry.smooth(steps, self.config.smoothing) / self._smooth[:, None]
        change = steps / kappa[:, None] - smooth - self._edge_rule @ smooth
        return np.asarray(self._share[:, None] * change / self._normalisation)


def _supplied(path: Path, geometry: Geometry, any_sign: bool) -> Floats:
    prior = sample_image(path, geometry.frame, geometry.x, geometry.y)
    if not np.all(np.isfinite(prior) & (any_sign | (prior > 0))):
        at = np.argmin(np.where(np.isfinite(prior), prior, -np.inf))
        raise InputError(
            f"regularizer.file: {path} must be positive over the whole field, but is {prior[at]:g} "
            f"at x = {geometry.x[at]:.1f}, y = {geometry.y[at]:.1f} arcsec. Raise or widen it. "
            'With regularizer.use = "shape" it need only be finite.'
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
