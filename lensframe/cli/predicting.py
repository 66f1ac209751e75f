"""The commands that ask a saved model for predictions and maps."""

import math
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lensframe.cli import console
from lensframe.cli.flags import Out, Overwrite, Quiet
from lensframe.errors import InputError

if TYPE_CHECKING:
    from lensframe import Result

Earlier = Annotated[Path, typer.Argument(metavar="RESULT", help="A result.fits or its folder.")]

_MOST_ROWS = 50
_SHOWN = {
    "row": "{:d}",
    "name": "{}",
    "system": "{}",
    "images": "{:d}",
    "ra": "{:.6f}",
    "dec": "{:.6f}",
    "x": "{:.2f}",
    "y": "{:.2f}",
    "given": "{}",
    "offset": "{:.2f}",
    "z": "{:.3f}",
    "z_low": "{:.3f}",
    "z_high": "{:.3f}",
    "z_given": "{:.3f}",
    "chi_square": "{:.1f}",
    "degrees_of_freedom": "{:d}",
    "rms": "{:.2f}",
    "magnification": "{:.2f}",
    "magnification_error": "{:.2f}",
    "major": "{:.2f}",
    "minor": "{:.2f}",
    "angle": "{:.0f}",
    "delay": "{:.1f}",
    "delay_error": "{:.1f}",
}
"""The columns that are printed, with their formats. A file gets all of them."""
_HEADINGS = {
    "magnification": "μ",
    "magnification_error": "±",
    "delay_error": "±",
    "chi_square": "χ²",
}


def _reading(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Read the table")


def predict(
    earlier: Earlier,
    image: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RA,DEC",
            help="Where a source is seen; repeat it for several images. With --z, list all its "
            "images. Without, find its redshift.",
        ),
    ] = None,
    sources: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of positions and z: give their magnifications."),
    ] = None,
    candidates: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A list of multiple images: find each system's redshift."
        ),
    ] = None,
    z: Annotated[
        float | None,
        typer.Option(
            "--z", metavar="Z", help="The source's redshift; in a table, where it has none."
        ),
    ] = None,
    sigma: Annotated[
        float | None,
        typer.Option(metavar="ARCSEC", help="An image's positional error. Default: the fit's."),
    ] = None,
    columns: Annotated[
        str | None, _reading("--columns", "ROLE=NAME,…", "Roles: ra, dec, z, …")
    ] = None,
    hdu: Annotated[str | None, _reading("--hdu", "N|NAME", "Which table of the file.")] = None,
    ra_unit: Annotated[str | None, _reading("--ra-unit", "deg|hour|rad", "Default: deg.")] = None,
    xy_unit: Annotated[str | None, _reading("--xy-unit", "ANGLE", "One unit of x and y.")] = None,
    cuts: Annotated[
        list[str] | None, _reading("--range", "COLUMN:LOW:HIGH", "Keep these rows; repeatable.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write a .csv, .ecsv or .fits table."),
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Predict counter-images, magnifications or redshifts from a saved result."""
    from lensframe import Result
    from lensframe.results.storage.prediction_files import check_table_path, write_table
    from lensframe.studies import predicting

    if sum(map(bool, (image, sources, candidates))) != 1:
        raise InputError(
            "Ask one thing: --image RA,DEC --z Z for counter-images, --sources FILE for "
            "magnifications, or --candidates FILE for redshifts."
        )
    if candidates and z is not None:
        raise InputError("--candidates finds redshifts. Leave out --z.")
    if out:
        check_table_path(out, overwrite)
    result = Result.load(earlier)
    reading = {"hdu": hdu, "ra_unit": ra_unit, "xy_unit": xy_unit, "ranges": cuts}
    if sources:
        answer = predicting.magnifications(result, _table(sources, columns, reading), z)
    elif candidates:
        answer = predicting.redshifts(result, _table(candidates, columns, reading), sigma)
    else:
        answer = predicting.about_images(result, image or [], z, sigma)
    if out:
        write_table(answer.table, answer.caption, out, overwrite)
    if not quiet:
        _show(answer.table, answer.caption, out)
    console.warn([*answer.warnings, *_doubts(result)])


def export(
    earlier: Earlier,
    out: Out,
    name: Annotated[
        str, typer.Option(metavar="TEXT", help="The start of every file's name.")
    ] = "lensframe",
    center: Annotated[
        str | None, typer.Option(metavar="RA,DEC", help="The maps' middle. Default: the core's.")
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="ARCSEC", help="The maps' side, as in 200 or 4arcmin.")
    ] = None,
    pixel: Annotated[
        str | None, typer.Option(metavar="ARCSEC", help="Default: the finest in result.fits.")
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Write deflection, κ, γ and magnification maps as the Frontier Fields models have them."""
    from lensframe import Result

    result = Result.load(earlier)
    size, pixel = (t + "arcsec" if t and t[-1] in "0123456789." else t for t in (size, pixel))
    paths = result.export(out, overwrite, name=name, center=center, size=size, pixel=pixel)
    if not quiet:
        print(f"Wrote {len(paths)} maps, such as {paths[0]}. They refer to D_ls/D_s = 1.")
    console.warn(_doubts(result))


def _table(path: Path, columns: str | None, reading: dict[str, Any]) -> Any:
    from lensframe import CatalogOptions

    pairs = [pair.partition("=") for pair in columns.split(",")] if columns else []
    if not all(role.strip() and name.strip() for role, _, name in pairs):
        raise InputError(f"--columns {columns}: write ROLE=NAME, as in ra=RAJ2000,z=zphot.")
    given = {key: value for key, value in reading.items() if value}
    given |= {"file": path, "columns": {role.strip(): name.strip() for role, _, name in pairs}}
    return CatalogOptions.parse(given, "predict")


def _doubts(result: "Result") -> list[str]:
    from lensframe.results.record import normalisation_assumed

    doubts = []
    if not result.converged:
        doubts.append("The fit did not converge. Do not publish these numbers.")
    if normalisation_assumed(result):
        doubts.append(
            "The normalisation of this map is assumed. Magnifications and delays depend on it, "
            "and their errors leave that out. A fit with --halos auto models it."
        )
    return doubts


def _show(table: dict[str, Any], caption: str, out: Path | None) -> None:
    names = [
        name for name in _SHOWN if name in table and not (name in ("x", "y") and "ra" in table)
    ]
    count = len(table[names[0]])
    rows = (
        [_cell(_SHOWN[name], table[name][row].item()) for name in names]
        for row in range(min(count, _MOST_ROWS))
    )
    console.table([_HEADINGS.get(name, name) for name in names], rows)
    print(textwrap.fill(caption, 100))
    if out:
        print(f"Wrote {count} rows to {out}.")
    elif count > _MOST_ROWS:
        print(f"These are the first {_MOST_ROWS} of {count} rows. --out FILE writes them all.")


def _cell(form: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else ""
    return "" if isinstance(value, float) and math.isnan(value) else form.format(value)
