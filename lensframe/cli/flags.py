"""The flags that the fitting commands share. Each is another spelling of a config key."""

import inspect
import tomllib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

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


class Flag(NamedTuple):
    key: str
    kind: Any
    metavar: str | None
    help: str


_PANELS = {
    "Catalogue": {
        "columns": Flag(
            "columns", str, "ROLE=NAME,…", "Roles: ra, dec, x, y, e1, e2, weight, sigma, size, z."
        ),
        "hdu": Flag("hdu", str, "N|NAME", "Which table of the file."),
        "ra_unit": Flag("ra_unit", str, "deg|hour", "Where the file does not say. Default: deg."),
        "xy_unit": Flag("xy_unit", str, "ANGLE", "One unit of x and y, like 0.2arcsec."),
        "ellipticity": Flag("ellipticity", str, "epsilon|chi", "Default: epsilon."),
        "flip_e1": Flag("flip_e1", bool, None, "Negate e1."),
        "flip_e2": Flag("flip_e2", bool, None, "Negate e2. The frame has x west and y north."),
        "range": Flag("ranges", list[str], "COLUMN:LOW:HIGH", "A cut; repeatable."),
        "multiplicative": Flag("multiplicative", str, "M", "Shear bias: a number or a column."),
        "additive": Flag("additive", str, "C1,C2", "Shear bias: numbers or columns."),
        "center": Flag("center", str, "RA,DEC", "Where x = y = 0 lies, in degrees."),
    },
    "Field": {
        "mask": Flag("mask.file", Path, "FILE", "DS9 regions or a FITS image."),
        "mask_polarity": Flag("mask.polarity", str, "masked|observed", "What the mask file marks."),
        "geometry": Flag("geometry.name", str, "NAME", "Default: mask, or graded with images."),
        "pixel": Flag(
            "geometry.pixel", str, "ANGLE", "The cell. Default: the galaxies' separation."
        ),
    },
    "Fit": {
        "terms": Flag("terms", str, "NAME,…", "Default: shear."),
        "global_terms": Flag("global_terms", str, "NAME,…", "Terms that set only the mass sheet."),
        "images": Flag("images", Path, "FILE", "Multiple images. They need no catalogue."),
        "regularizer": Flag(
            "regularizer.name", str, "NAME|auto", "Default: entropy, or log-curvature with images."
        ),
        "weight": Flag("weight", str, "NUMBER|cv|discrepancy", "Default: cv."),
        "mean_kappa": Flag("mean_kappa", float, "K", "The mass sheet, where no term fixes it."),
    },
    "Masses and errors": {
        "z_lens": Flag("z_lens", float, "Z", "The cluster's redshift."),
        "z_source": Flag("z_source", float, "Z", "Stands in for unknown redshifts."),
        "z_distribution": Flag("z_distribution", Path, "FILE", "Or their n(z): columns z and n."),
        "h0": Flag("h0", float, "H0", "Default: 70."),
        "omega_m": Flag("omega_m", float, "OMEGA", "Default: 0.3."),
        "aperture": Flag("apertures", list[str], "RA,DEC,200kpc", "Measure a mass; repeatable."),
        "errors": Flag("errors", str, "METHOD", "auto, none, laplace, bootstrap or resimulate."),
        "samples": Flag("samples", int, "N", "How many samples give the errors. Default: 200."),
        "seed": Flag("seed", int, "N", "The seed of the samples."),
        "b_mode": Flag("b_mode", bool, None, "Fit the null map, also without errors."),
        "leave_one_out": Flag("leave_one_out", bool, None, "Predict each image system unseen."),
    },
}


def with_config_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `changes` by the flags, and pass it those that were given."""
    flags = {name: flag for panel in _PANELS.values() for name, flag in panel.items()}
    added = [_parameter("assignments", Assignments)]
    for title, panel in _PANELS.items():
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
