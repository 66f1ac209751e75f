"""The tidal field of mass outside the data."""

from lensframe import Clumps, Context, Options
from lensframe_plugins.components.closed_form import ClosedForm, Values
from lensframe_plugins.components.halo import Width, gaussian


class ExternalShear(ClosedForm):
    """A uniform shear γ₁ + iγ₂, for the map's source plane."""

    class Config(Options):
        gamma1: float = 0.0
        """The mean of the prior on γ₁."""
        gamma2: float = 0.0
        """The mean of the prior on γ₂."""
        sigma: Width = 0.05
        """The prior's width for each component; 0 fixes them."""

    config: Config

    def setup(self, context: Context) -> None:
        self.parameters = {
            "gamma1": gaussian(self.config.gamma1, self.config.sigma),
            "gamma2": gaussian(self.config.gamma2, self.config.sigma),
        }

    def profiles(self, p: Values) -> Clumps:
        return Clumps("external-shear", [0.0, 0.0, p["gamma1"], p["gamma2"]])
