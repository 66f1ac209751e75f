"""The flags that the fitting commands share. Each is another spelling of a config key."""

import inspect
import tomllib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from lensframe.cli.panels import PANELS
from lensframe.errors import InputError

Out = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder to write.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print warnings only.")]
Workers = Annotated[int | None, typer.Option(help="Processes for ensembles. Default: all cores.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a Dask cluster.")]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE.py", help="Load plugins from a file.")
]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any config key; repeatable.")
]


def with_config_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `changes` by the flags, and pass it those that were given."""
    flags = {name: flag for panel in PANELS.values() for name, flag in panel.items()}
    added = [_parameter("assignments", Assignments)]
    for title, panel in PANELS.items():
        for name, flag in panel.items():
            spelling = "--" + name.replace("_", "-")
            option = typer.Option(
                spelling, metavar=flag.metavar, help=flag.help, rich_help_panel=title
            )
            added.append(_parameter(name, Annotated[flag.kind | None, option]))

    @wraps(command)
    def run(assignments: list[str] | None, **given: Any) -> None:
        values = {flag.key: given.pop(name) for name, flag in flags.items()}
        pairs = [
            (key, value.absolute() if isinstance(value, Path) else value)
            for key, value in values.items()
            if value is not None and value is not False and value != []
        ]
        command(changes=[*pairs, *parse_assignments(assignments)], **given)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "changes"]
    vars(run)["__signature__"] = inspect.Signature([*own, *added])
    run.__annotations__ = {p.name: p.annotation for p in (*own, *added)}
    return run


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def parse_assignments(assignments: list[str] | None) -> list[tuple[str, Any]]:
    """A value is read as TOML where it is valid TOML, and otherwise as text."""
    pairs = []
    for assignment in assignments or ():
        key, found, text = assignment.partition("=")
        if not found:
            raise InputError(
                f"--set {assignment}: write KEY=VALUE, like regularizer.smoothing=1.5."
            )
        try:
            pairs.append((key, tomllib.loads(f"value = {text}")["value"]))
        except tomllib.TOMLDecodeError:
            pairs.append((key, text))
    return pairs
