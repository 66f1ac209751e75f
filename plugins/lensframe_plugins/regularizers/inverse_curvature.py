"""A thin plate in 1/κ. An isothermal halo is a cone there, and so costs little."""

from pydantic import Field

from lensframe import Options
from lensframe_plugins.regularizers.plate import Plate


class InverseCurvature(Plate):
    """The squared Hessian of (κ + offset)^power, summed over the field."""

    class Config(Options):
        power: float = Field(-1.0, ge=-2, lt=0)
        """The power of κ + offset that is kept smooth. Towards 0 this becomes log-curvature."""
        headroom: float | None = Field(None, gt=0.5)
        """Mean κ plus offset, in units of the map's depth below its mean. Default: by CV."""

    config: Config

    @property
    def settings(self) -> tuple[float, float | None]:
        return self.config.power, self.config.headroom
