"""Telling the user what a long run is doing."""

from collections.abc import Callable
from itertools import count
from typing import Any


class Progress:
    """Passes the name of each stage to `show`, if there is one."""

    def __init__(self, show: Callable[[str], None] | None = None) -> None:
        self._show = show

    def __call__(self, text: str) -> None:
        if self._show:
            self._show(text)

    def counter(self, what: str, total: int | None = None) -> Callable[..., None]:
        """A callback that reports how often it has been called."""
        calls = count(1)

        def tick(*_: Any) -> None:
            self(f"{what}: {next(calls)}" + (f" of {total}" if total else ""))

        return tick
