"""The command line. Commands import the numerics only when they run, so help is instant."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from lensframe.cli import fitting, inspection, mocks, plugins, predicting
from lensframe.cli.help import Command, Group
from lensframe.errors import InputError
from lensframe.files import expanded

_COMMANDS: dict[str, dict[Any, list[str]]] = {
    "Map a cluster": {
        mocks.demo: [],
        inspection.inspect: ["galaxies.fits", "galaxies.fits --columns e1=G1,e2=G2 --flip-e2"],
        fitting.reconstruct: [
            "galaxies.fits --out map",
            "galaxies.fits --z-lens 0.3 --z-source 1 --halos auto --out map",
            "--images images.cat --members members.cat --z-lens 0.4 --out core",
            "map/config.toml --overlay hst.fits --out again",
        ],
        fitting.compare: ["galaxies.fits --regularizers entropy,gaussian --out compared"],
        fitting.batch: ["clusters/*.toml --workers 4 --out maps"],
    },
    "Use a result": {
        fitting.report: ["map --overlay hst.fits --name 'Abell 2744' --overwrite"],
        predicting.predict: [
            "core --image 64.0407,-24.0616 --z 1.9",
            "core --sources galaxies.fits --out magnifications.csv",
            "core --candidates candidates.cat",
        ],
        predicting.export: ["core --name macs0416 --size 200 --pixel 0.1 --out maps"],
        fitting.rescale: ["map/result.fits galaxies.fits --terms size --out rescaled"],
    },
    "Test and extend": {
        mocks.simulate: ["--lens ground --seed 1 --out mock"],
        mocks.validate: ["--study paper --realisations 10"],
        plugins.plugins: ["", "entropy", "config"],
    },
}
"""The commands by task, each with the arguments of its examples."""

app = typer.Typer(
    cls=Group,
    epilog="demo\nreconstruct galaxies.fits --z-lens 0.3 --z-source 1 --halos auto --out map",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 110},
)


def _with_homes_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """A shell leaves the ~ of --out=~/x as it is."""

    def expand(value: Any) -> Any:
        if isinstance(value, list):
            return [expand(each) for each in value]
        return expanded(value) if isinstance(value, Path) else value

    @wraps(command)
    def run(**given: Any) -> None:
        command(**{name: expand(value) for name, value in given.items()})

    return run


for task, commands in _COMMANDS.items():
    for command, examples in commands.items():
        epilog = "\n".join(f"{command.__name__} {example}".strip() for example in examples)
        app.command(cls=Command, epilog=epilog, rich_help_panel=task)(_with_homes_expanded(command))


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
    if arguments is None:
        _prepare_process()
    try:
        app(arguments, prog_name="lensframe")
    except InputError as error:
        _refuse(str(error))
    except MemoryError as error:
        _refuse(
            f"The memory ran out ({str(error) or 'no details'}). Choose a larger --pixel, fewer "
            "--samples or fewer --workers."
        )
    except OSError as error:
        if error.filename is None:
            raise
        _refuse(f"{error.filename}: {error.strerror}.")


def _refuse(message: str) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)


def _prepare_process() -> None:
    """Settings for a process that is lensframe's alone, and not for a program that calls `main`."""
    # The fit uses one BLAS thread. The others would only spin while the libraries load.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Full collections, and those at exit, walk every object of the imported libraries: a fifth of
    # a small run. Young garbage is still collected as before.
    gc.set_threshold(*gc.get_threshold()[:2], 1000)
    atexit.register(gc.freeze)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
