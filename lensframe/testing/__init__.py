"""One call that checks a plugin of any kind against its contract."""

from lensframe.testing.checker import check
from lensframe.testing.findings import PluginCheckError

__all__ = ["PluginCheckError", "check"]
