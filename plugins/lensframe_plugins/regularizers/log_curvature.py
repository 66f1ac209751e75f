"""A thin plate in ln κ: stiff where the map is faint, supple at its peaks."""

from pydantic import Field

from lensframe import Options
from lensframe_plugins.regularizers.plate import Plate


class LogCurvature(Plate):
    """The squared Hessian of ln(κ + offset), summed over the field."""

    class Config(Options):
        headroom: float | None = Field(None, gt=0.5)
        """Mean κ plus offset, in units of the map's depth below its mean. Default: by CV."""

    config: Config

    @property
    def settings(self) -> tuple[float, float | None]:
        return 0.0, self.config.headroom
