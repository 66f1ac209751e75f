"""What the four kinds of plugin share: a name and a config."""

import copy
import re
from abc import ABC
from typing import Any, ClassVar, Self

from lensframe.options import Options


class Plugin(ABC):  # noqa: B024  (the contracts declare the abstract methods)
    """A plugin object holds only its options until a run copies it and calls its `setup`."""

    name: ClassVar[str] = "plugin"
    """The name in configs. By default `TotalVariation` is called `total-variation`."""

    class Config(Options):
        """A plugin without options."""

    config: Options = Config()

    def __init__(self, **options: Any) -> None:
        if "name" in options and "name" not in self.Config.model_fields:
            vars(self)["name"] = str(options.pop("name"))
        self.config = self.Config.parse(options, self.name)

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()

    def replace(self, **attributes: Any) -> Self:
        """A shallow copy with some attributes changed. Plugins change by copy, never in place."""
        changed = copy.copy(self)
        vars(changed).update(attributes)
        return changed
