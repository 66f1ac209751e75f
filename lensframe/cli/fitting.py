"""The commands that fit real data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from lensframe.cli import console
from lensframe.cli.flags import (
    NoReport,
    Out,
    Overwrite,
    Plugins,
    Quiet,
    Scheduler,
    Workers,
    with_config_flags,
)
from lensframe.errors import InputError
from lensframe.files import check_writable

if TYPE_CHECKING:
    from lensframe import Reconstruction, Result

Changes: TypeAlias = list[tuple[str, Any]]
Input = Annotated[
    Path | None, typer.Argument(metavar="[CATALOG | CONFIG.toml]", show_default=False)
]


@with_config_flags
def reconstruct(
    source: Input = None,
    *,
    out: Out,
    changes: Changes,
    plugin: Plugins = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    no_report: NoReport = False,
    quiet: Quiet = False,
) -> None:
    """Fit a mass map to a catalogue, to multiple images, or as a config says."""
    from lensframe.executor import Executor

    reconstruction = _compose(source, changes, plugin)
    _check_output(out, overwrite, reconstruction, no_report)
    with Executor(workers, scheduler) as executor, console.progress(quiet) as progress:
        result = reconstruction.run(executor, progress)
        result.save(out, overwrite, report=not no_report)
    conclude(result, out, quiet)


@with_config_flags
def compare(
    source: Input = None,
    *,
    out: Out,
    changes: Changes,
    regularizers: Annotated[
        str | None, typer.Option(metavar="NAME,…", help="Default: all.")
    ] = None,
    truth: Annotated[Path | None, typer.Option(metavar="FITS", help="The true κ.")] = None,
    plugin: Plugins = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Fit every regularizer at its best weight, beside the direct methods."""
    from lensframe.executor import Executor
    from lensframe.options import comma_list
    from lensframe.studies import comparison, comparison_files

    check_writable([out / name for name in comparison_files.OUTPUT_FILES], overwrite)
    reconstruction = _compose(source, changes, plugin)
    _check_output(out, overwrite, reconstruction)
    with Executor(workers, scheduler) as executor, console.progress(quiet) as progress:
        found = comparison.compare(
            reconstruction, comma_list(regularizers), truth, executor, progress
        )
        found.save(out, overwrite)
    if not quiet:
        shown = {k: v for k, v in comparison_files.COLUMNS.items() if k in found.table[0]}
        console.table(list(shown.values()), [map(row.get, shown) for row in found.table])
    best = found.results[found.best]
    console.warn(text for text in found.warnings if text not in best.warnings)
    conclude(best, out, quiet)


@with_config_flags
def batch(
    sources: Annotated[list[Path], typer.Argument(metavar="CATALOG|CONFIG.toml…")],
    *,
    out: Out,
    changes: Changes,
    plugin: Plugins = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    no_report: NoReport = False,
    quiet: Quiet = False,
) -> None:
    """Fit many clusters, each into a folder of its own. Run it again to resume."""
    from lensframe.executor import Executor
    from lensframe.studies.batch import DONE, KEPT, run_batch

    members = {}
    states: dict[str, str] = {}
    for name, source in _member_names(sources).items():
        try:
            members[name] = _compose(source, changes, plugin)
        except InputError as error:
            if len(states) + 1 == len(sources):
                raise
            states[name] = f"failed: {error}"
    check_writable([out / "member"], overwrite=True)
    with Executor(workers, scheduler) as executor, console.progress(quiet) as progress:
        states |= run_batch(members, out, executor, overwrite, progress, report=not no_report)
    faults = [f"{name}: {state}" for name, state in states.items() if state not in (DONE, KEPT)]
    if not quiet:
        console.table(("member", "state"), [(n, s.partition(":")[0]) for n, s in states.items()])
    console.warn(faults)
    raise typer.Exit(1 if faults else 0)


@with_config_flags
def rescale(
    earlier: Annotated[Path, typer.Argument(metavar="RESULT.fits")],
    source: Input = None,
    *,
    out: Out,
    changes: Changes,
    plugin: Plugins = None,
    overwrite: Overwrite = False,
    no_report: NoReport = False,
    quiet: Quiet = False,
) -> None:
    """Fix the mass sheet of a finished map with sizes, counts or other magnifications."""
    from lensframe import Result

    result = Result.load(earlier)
    if result.distances is not None:  # so that --z-source alone is a valid config
        changes = [("z_lens", result.distances.z_lens), *changes]
    reconstruction = _compose(source, changes, plugin)
    _check_output(out, overwrite, reconstruction, no_report)
    result = reconstruction.rescale(result)
    result.save(out, overwrite, report=not no_report)
    conclude(result, out, quiet)


def report(
    earlier: Annotated[Path, typer.Argument(metavar="RESULT", help="A result.fits or its folder.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="DIR", help="Default: the result's own folder."),
    ] = None,
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="The cluster's name.")] = None,
    overlay: Annotated[
        Path | None,
        typer.Option(metavar="IMAGE.fits", help="Draw the mass contours on this image."),
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Make the figures, tables and report of a saved result, without fitting again."""
    from dataclasses import replace

    from lensframe import Result
    from lensframe.inputs.sky_image import check_sky_image
    from lensframe.results.storage import saving

    result = Result.load(earlier)
    out = out or (earlier if earlier.is_dir() else earlier.parent)
    if overlay:
        check_sky_image(overlay, result.frame, result.maps.xs, result.maps.ys)
    if name:
        result = replace(result, config={**result.config, "name": name})
    names = [*saving.REPORT_FILES, *(saving.OVERLAY_FILES if overlay else ())]
    check_writable([out / each for each in names], overwrite)
    if not saving.save_report(result, out, overwrite, overlay=overlay):
        raise typer.Exit(1)
    if not quiet:
        print(f"Wrote {out}. Open {out / 'report.html'}.")


def conclude(result: "Result", out: Path, quiet: bool) -> None:
    """Print what a saved fit found, and its warnings. Exit with 1 if it did not converge."""
    from lensframe.cli.describing import describe

    if not quiet:
        print(*describe(result), sep="\n")
        page = out / "report.html"
        print(f"Wrote {out}." + (f" Open {page}." if page.exists() else ""))
    console.warn(result.warnings)
    if not result.converged:
        raise typer.Exit(1)


def _check_output(
    out: Path, overwrite: bool, reconstruction: "Reconstruction", no_report: bool = False
) -> None:
    from lensframe.results.storage.saving import output_files

    overlay = "overlay" in reconstruction.config
    if overlay and no_report:
        raise InputError(
            "--no-report draws nothing, so there would be no overlay. Drop one of them."
        )
    check_writable([out / name for name in output_files(not no_report, overlay)], overwrite)


def _compose(source: Path | None, changes: Changes, plugins: list[Path] | None) -> "Reconstruction":
    from lensframe import Reconstruction
    from lensframe.run.config.settings import nested

    config: Path | dict[str, Any] = {"catalog": source}
    if source is not None and source.suffix.lower() == ".toml":
        config = source
    elif source is None and not any(
        key.startswith(("images", "delays", "terms", "catalog")) for key, _ in changes
    ):
        raise InputError("There is nothing to fit. Name a catalogue or a config, or give --images.")
    return Reconstruction.from_config(config, plugins or (), *(nested(*pair) for pair in changes))


def _member_names(sources: list[Path]) -> dict[str, Path]:
    """By the file's name or, where those repeat, by its folder's too."""
    for naming in (lambda p: p.stem, lambda p: f"{p.absolute().parent.name}-{p.stem}"):
        names = {naming(source): source for source in sources}
        if len(names) == len(sources):
            return names
    raise InputError(
        "Two members of the batch would share a folder. Give the files distinct names."
    )
