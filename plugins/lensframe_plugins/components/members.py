"""The halos of cluster galaxies, scaled by their light (Natarajan & Kneib 1997)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lensframe import Catalog, CatalogOptions, Clumps, Context, InputError, Options, Parameter
from lensframe.arrays import Booleans, Floats
from lensframe_plugins.components.closed_form import ClosedForm, Values
from lensframe_plugins.components.far_field import pairings
from lensframe_plugins.components.halo import Positive, Width, gaussian, lognormal
from lensframe_plugins.components.scales import Scales

# Km/s and kpc, of the reference galaxy.
_DISPERSION_RANGE = (20.0, 800.0)
_CUT_RANGE = (2.0, 500.0)
_SLOPE_RANGE = (0.0, 1.2)
# In ln strength: a factor of 20 either way.
_MOST_DEVIATION = 3.0
# Flatter light is a disc or a blend, and says little about the mass.
_LEAST_AXIS_RATIO = 0.2
_CUT_STEP = 1e-6
# Arcsec: about 3 Mpc at the redshifts of lensing clusters, and so beyond any cluster's R200.
_REACH = 600.0


class Members(ClosedForm):
    """A dPIE halo at each cluster galaxy, with the shape of its light.

    With L in units of the reference galaxy's luminosity, the Einstein radius (∝ σ²) scales as
    L^slope times the galaxy's own deviation, the cut radius as L^cut_slope, and the core as √L.
    """

    class Config(Options):
        catalog: CatalogOptions
        """The galaxies: positions, magnitudes, and shapes if there are any."""
        reference_magnitude: float | None = None
        """The magnitude to which σ and the radii refer. By default the third brightest's."""
        velocity_dispersion: Positive = 220.0
        """The median of the prior on the reference galaxy's σ, in km/s."""
        velocity_dispersion_sigma: Width = 0.5
        """The prior's width in ln σ. Here and below, 0 fixes the value."""
        cut: Positive = 40.0
        """The median of the prior on the reference galaxy's cut radius, in kpc."""
        cut_sigma: Width = 0.8
        """The prior's width in ln cut."""
        core: Positive = 0.15
        """The reference galaxy's core radius in kpc. It is not fitted."""
        slope: float = 0.55
        """The mean of the prior on the power of L in σ²."""
        slope_sigma: Width = 0.1
        """The prior's width."""
        cut_slope: float = 0.5
        """The mean of the prior on the power of L in the cut radius."""
        cut_slope_sigma: Width = 0.1
        """The prior's width."""
        scatter: Width = 0.3
        """The width of each galaxy's deviation from the relation, in ln σ²."""
        elliptical: bool = True
        """Whether the halos take the galaxies' shapes."""

    config: Config

    def setup(self, context: Context) -> None:
        config = self.config
        galaxies = context.members(config.catalog)
        if not len(galaxies):
            raise InputError(f"{galaxies.name} holds no usable member. Check its columns and cuts.")
        galaxies = _near_the_data(galaxies, context)
        magnitude = np.asarray(galaxies["magnitude"], float)
        # The third brightest varies less between clusters than the brightest, which lists may lack.
        third = float(np.sort(magnitude)[:3][-1])
        given = config.reference_magnitude
        self.reference_magnitude = third if given is None else given
        self.ln_luminosity = -0.4 * math.log(10) * (magnitude - self.reference_magnitude)
        shape = np.zeros(len(galaxies), complex)
        if config.elliptical and "e1" in galaxies:
            epsilon = np.nan_to_num(galaxies.epsilon)
            flattest = (1 - _LEAST_AXIS_RATIO) / (1 + _LEAST_AXIS_RATIO)
            shape = 2 * np.arctanh(np.minimum(abs(epsilon), flattest))
            shape = shape * np.exp(1j * np.angle(epsilon))
        self.layout = np.column_stack([galaxies.x, galaxies.y, shape.real, shape.imag])
        self.scales = Scales.of(context)
        most = _MOST_DEVIATION if config.scatter else 0.0
        self.parameters = {
            "ln_dispersion": lognormal(
                config.velocity_dispersion, config.velocity_dispersion_sigma, *_DISPERSION_RANGE
            ),
            "ln_cut": lognormal(config.cut, config.cut_sigma, *_CUT_RANGE),
            "slope": _slope(config.slope, config.slope_sigma),
            "cut_slope": _slope(config.cut_slope, config.cut_slope_sigma),
            "deviations": Parameter(np.zeros(len(galaxies)), -most, most, config.scatter or np.inf),
        }

    def profiles(self, p: Values) -> Clumps:
        ln_luminosity, kpc = self.ln_luminosity, self.scales.kpc_per_arcsec
        theta_e = self.scales.einstein_radius(math.exp(p["ln_dispersion"]))
        columns = [
            theta_e * np.exp(p["slope"] * ln_luminosity + p["deviations"]),
            self.config.core / kpc * np.exp(ln_luminosity / 2),
            np.exp(p["ln_cut"] + p["cut_slope"] * ln_luminosity) / kpc,
        ]
        return Clumps("dpie", np.column_stack([self.layout, *columns]))

    def evaluate(self, quantities: Sequence[str], x: Floats, y: Floats, p: Values) -> Floats:
        halos = self.profiles(p)
        found = np.empty((len(quantities), len(x)))
        for part, pairs in pairings(quantities, halos.centres, x, y):
            for row, values in enumerate(halos.each(quantities, pairs.x, pairs.y)):
                found[row, part] = pairs.total(values, np.ones((1, len(halos))))[:, 0]
        return found

    def derivatives(
        self, quantities: Sequence[str], x: Floats, y: Floats, p: Values, wanted: Booleans
    ) -> Floats:
        """A galaxy's derivative by its ln strength is its own lens; by its cut, a difference."""
        halos = self.profiles(p)
        wider = self.profiles({**p, "ln_cut": p["ln_cut"] + _CUT_STEP})
        weights = np.array([np.ones(len(halos)), self.ln_luminosity])
        shared, deviating = np.flatnonzero(wanted[:4]), np.flatnonzero(wanted[4:])
        slopes = np.empty((len(quantities), len(x), len(shared) + len(deviating)))
        for part, pairs in pairings(quantities, halos.centres, x, y):
            each = halos.each(quantities, pairs.x, pairs.y)
            other = wider.each(quantities, pairs.x, pairs.y) if wanted[[1, 3]].any() else each
            for row, values in enumerate(each):
                level, slope = pairs.total(values, weights).T
                cut, cut_slope = pairs.total(other[row] - values, weights / _CUT_STEP).T
                columns = np.column_stack([2 * level, cut, slope, cut_slope])  # θ_E ∝ σ²
                slopes[row, part, : len(shared)] = columns[:, shared]
                slopes[row, part, len(shared) :] = pairs.single(values, deviating)
        return slopes

    def derived(self, p: Values) -> dict[str, Any]:
        return {
            **self.scales.strength(math.exp(p["ln_dispersion"])),
            **self.scales.length("cut", math.exp(p["ln_cut"])),
            "slope": p["slope"],
            "cut_slope": p["cut_slope"],
            "reference_magnitude": self.reference_magnitude,
            "deviations": p["deviations"],
        }


def _near_the_data(galaxies: Catalog, context: Context) -> Catalog:
    """The others would not be felt, and a bright one would shift the priors of all."""
    x, y = ([getattr(each, axis) for each in context.multiple_images] for axis in "xy")
    if bounds := context.galaxy_bounds:
        x, y = [*x, bounds[:2]], [*y, bounds[2:]]
    if not x:
        return galaxies
    beyond = (
        own - np.clip(own, np.concatenate(data).min(), np.concatenate(data).max())
        for own, data in ((galaxies.x, x), (galaxies.y, y))
    )
    near = np.hypot(*beyond) < _REACH
    where = f"over {_REACH / 60:g}′ from the lensing data"
    if not near.any():
        raise InputError(
            f"{galaxies.name}: all members lie {where}. Check that the list is of this cluster, "
            "and the units of its positions."
        )
    if not near.all():
        context.warn(f"{galaxies.name}: {np.sum(~near)} members lie {where}, and are left out.")
    return galaxies.select(near, "far from the data")


def _slope(mean: float, sigma: float) -> Parameter:
    return gaussian(mean, sigma, min(_SLOPE_RANGE[0], mean), max(_SLOPE_RANGE[1], mean))
