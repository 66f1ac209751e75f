"""The former spelling, for the checker."""

from typing import Any

from lensframe.run.loading.inputs import Inputs


class Ledger(Inputs):
    """The inputs, and the latest context made from them."""

    context: Any

    @property
    def pivot(self) -> Any:
        """That of the latest context."""
        return self.context.loaded.pivot()
