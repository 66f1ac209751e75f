"""A flag as another spelling of a config key."""

from typing import Any, NamedTuple


class Flag(NamedTuple):
    """The config key, the type of the value, and what `--help` shows."""

    key: str
    kind: Any
    metavar: str | None
    help: str
