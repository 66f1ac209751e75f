"""What the commands print. Users' text is never read as markup."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_SECONDS_BETWEEN_LOG_LINES = 10.0


@contextmanager
def progress(quiet: bool) -> Iterator[Callable[[str], None] | None]:
    """A live line on a terminal; in a log, a line now and then."""
    if quiet:
        yield None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Starting") as status:
            yield lambda text: status.update(Text(text))
    else:
        started = last = time.monotonic()

        def log(text: str) -> None:
            nonlocal last
            if time.monotonic() - last > _SECONDS_BETWEEN_LOG_LINES:
                last = time.monotonic()
                print(f"[{last - started:.0f} s] {text}", file=sys.stderr, flush=True)

        yield log


def warn(warnings: Iterable[str]) -> None:
    """One line each, on the error stream."""
    for text in warnings:
        print(f"warning: {text}", file=sys.stderr)


def table(header: Sequence[str], rows: Iterable[Iterable[Any]], title: str | None = None) -> None:
    """Print columns that fold to the terminal's width."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = Table(box=box.SIMPLE_HEAD, title=title, title_justify="left", pad_edge=False)
    for index, name in enumerate(header):
        shown.add_column(name, overflow="fold", no_wrap=index == 0)
    for row in rows:
        shown.add_row(*(Text(_cell(value)) for value in row))
    Console(width=None if sys.stdout.isatty() else 130).print(shown)


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)
