"""The flags that the fitting commands share. Each is another spelling of a config key."""

import inspect
import tomllib
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from lensframe.cli.panels import PANELS
from lensframe.cli.panels.flag import Flag
from lensframe.errors import InputError

OUTPUT, RUNNING = "Write the output", "Run and extend"
Out = Annotated[
    Path,
    typer.Option("--out", "-o", metavar="DIR", help="The folder to write.", rich_help_panel=OUTPUT),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace earlier output.", rich_help_panel=OUTPUT)
]
NoReport = Annotated[
    bool,
    typer.Option(
        "--no-report", help="Skip the figures, tables and report.", rich_help_panel=OUTPUT
    ),
]
Quiet = Annotated[
    bool, typer.Option("--quiet", "-q", help="Print warnings only.", rich_help_panel=OUTPUT)
]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Processes for ensembles. Default: all cores.", rich_help_panel=RUNNING
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use a Dask cluster.", rich_help_panel=RUNNING)
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE.py", help="Load plugins from a file.", rich_help_panel=RUNNING
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Any config key; repeatable.", rich_help_panel=RUNNING
    ),
]

TASKS = {
    OUTPUT: "name overlay",
    "Measure masses": "z_lens z_source z_distribution aperture mean_kappa h0 omega_m",
    "Model halos and strong lensing": "halos halo halo_profile members images delays fit_h0 "
    "leave_one_out",
    "Read the catalogue": "columns hdu ra_unit xy_unit theta_unit center range where",
    "Calibrate the shapes": "ellipticity flip_e1 flip_e2 response responsivity multiplicative "
    "additive",
    "Mask and grid the field": "mask mask_polarity geometry pixel",
    "Tune the fit": "terms global_terms regularizer weight",
    "Estimate errors": "errors samples seed b_mode",
}
"""The groups of `--help`, in order. A flag not named here joins the one before it in its panel."""
BUILT_IN = {
    "terms": "shear size counts flexion images arc delays aperture cell-shear",
    "regularizer": "entropy gaussian log-curvature inverse-curvature starlet total-variation "
    "gradient tikhonov power-spectrum fixed-level none",
    "geometry": "mask rectangle graded",
    "halo_profile": "nfw isothermal dpie",
}
"""The choices that `--help` lists. Asking the registry would load the numerics."""


def with_config_flags(
    command: Callable[..., None], panels: Mapping[str, Mapping[str, Flag]] = PANELS
) -> Callable[..., None]:
    """Replace a command's parameter `changes` by the flags, and pass it those that were given."""
    flags = {name: flag for panel in panels.values() for name, flag in panel.items()}
    added = []
    for name, task in _tasks(flags).items():
        flag, spelling = flags[name], "--" + name.replace("_", "-")
        text = flag.help
        if name in BUILT_IN:
            text += f" Built in: {', '.join(BUILT_IN[name].split())}."
        option = typer.Option(spelling, metavar=flag.metavar, help=text, rich_help_panel=task)
        added.append(_parameter(name, Annotated[flag.kind | None, option]))
    added.append(_parameter("assignments", Assignments))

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


def _tasks(names: Iterable[str]) -> dict[str, str]:
    """The task of each flag, in the order of `TASKS`."""
    listed = {name: task for task, group in TASKS.items() for name in group.split()}
    found, task = {}, RUNNING
    for name in names:
        found[name] = task = listed.get(name, task)
    return {name: found[name] for name in (*listed, *found) if name in found}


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
