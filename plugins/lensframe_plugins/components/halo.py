"""What the cluster halos share: a place, a shape, and the form of their priors."""

import math
from abc import abstractmethod
from typing import Annotated

from pydantic import Field

from lensframe import Context, Options, Parameter
from lensframe_plugins.components.closed_form import ClosedForm, Values
from lensframe_plugins.components.scales import Scales

Positive = Annotated[float, Field(gt=0)]
Width = Annotated[float, Field(ge=0)]

# Of each component of ln(a/b): an axis ratio of 0.2, flatter than any cluster halo.
_MOST_ELLIPTICITY = 1.6


def gaussian(
    mean: float, sigma: float, low: float = -math.inf, high: float = math.inf
) -> Parameter:
    """A parameter with a Gaussian prior. A width of 0 fixes it."""
    return Parameter(mean, low, high, sigma) if sigma else Parameter(mean, mean, mean)


def lognormal(median: float, sigma: float, low: float, high: float) -> Parameter:
    """The logarithm of a positive number. The bounds give way to a median near or beyond them."""
    low, high = min(low, median / 3), max(high, median * 3)
    return gaussian(math.log(median), sigma, math.log(low), math.log(high))


class Halo(ClosedForm):
    """An elliptical halo. A subclass adds the parameters of its radial profile."""

    class Config(Options):
        position: str | tuple[float, float] | None = None
        """Where it starts: RA,DEC, or x,y for an x/y catalogue. By default the field's origin."""
        position_sigma: Width = 60.0
        """The prior's width around `position` in arcsec. Here and below, 0 fixes the value."""
        ellipticity_sigma: Width = 0.3
        """The prior's width for each component of ln(a/b)."""

    config: Config
    scales = Scales()

    @abstractmethod
    def radial_parameters(self) -> dict[str, Parameter]:
        """The unknowns of the round profile."""

    @abstractmethod
    def radial_derived(self, p: Values) -> dict[str, float]:
        """What to report of the round profile."""

    def setup(self, context: Context) -> None:
        config, position = self.config, self.config.position
        if isinstance(position, tuple):
            position = f"{position[0]!r},{position[1]!r}"
        x, y = (0.0, 0.0) if position is None else context.place(position)
        shape = gaussian(0.0, config.ellipticity_sigma, -_MOST_ELLIPTICITY, _MOST_ELLIPTICITY)
        self.scales = Scales.of(context)
        self.parameters = {
            "x": gaussian(float(x), config.position_sigma),
            "y": gaussian(float(y), config.position_sigma),
            **self.radial_parameters(),
            "e1": shape,
            "e2": shape,
        }

    def derived(self, p: Values) -> dict[str, float]:
        """`angle` is the major axis's, in degrees from x towards y, between −90 and 90."""
        return {
            "x": p["x"],
            "y": p["y"],
            **self.radial_derived(p),
            "axis_ratio": math.exp(-math.hypot(p["e1"], p["e2"])),
            "angle": math.degrees(math.atan2(p["e2"], p["e1"])) / 2,
        }
