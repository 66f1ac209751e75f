"""One call that checks a term, a regularizer or a geometry against its contract."""

from lensframe.testing.checker import check
from lensframe.testing.findings import PluginCheckError

__all__ = ["PluginCheckError", "check"]
