"""The command line. Commands import the numerics only when they run, so help is instant."""

import sys
from typing import Annotated

import typer

from lensframe.cli import fitting, mocks, plugins
from lensframe.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    mocks.demo,
    fitting.reconstruct,
    fitting.compare,
    fitting.batch,
    fitting.rescale,
    mocks.simulate,
    mocks.validate,
    plugins.plugins,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"lensframe {version('lensframe')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Map the mass of galaxy clusters from gravitational lensing."""


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, 1 if a fit did not converge or failed, and 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):  # κ and ″ must not crash a legacy console
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="lensframe")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
