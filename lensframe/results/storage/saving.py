"""The folder of files that a run leaves."""

import json
import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from lensframe.errors import InputError
from lensframe.files import atomic, check_writable, expanded
from lensframe.results import answer, paper_tables
from lensframe.results.findings import SIGNATURE, setting
from lensframe.results.measure.measurements import critical_redshift
from lensframe.results.record import Record
from lensframe.results.storage import ds9, table_files

Files: TypeAlias = dict[str, str | bytes | None]
DATA_FILES = ("result.fits", "summary.json", "config.toml")
REPORT_FILES = (
    "map.png",
    "report.html",
    "critical.reg",
    "map.pdf",
    "map.tex",
    "contours.reg",
    "significance.reg",
    *(f"tables/{name}.{kind}" for name in paper_tables.NAMES for kind in ("ecsv", "tex")),
)
OVERLAY_FILES = ("overlay.png", "overlay.pdf")
OUTPUT_FILES = (*DATA_FILES, *REPORT_FILES)
"""Every file that `Result.save` may write without an overlay."""
COMPARISON_FILES = ("comparison.csv", "comparison.json", "maps.png", "weights.png")
"""What a comparison adds. They go when its result is overwritten."""
_UNSIGNED = ("config.toml", *REPORT_FILES[:3])
"""Release 1.0 wrote these without a signature."""


class OutputWarning(UserWarning):
    """A figure, a table or the report could not be written. The fit itself is saved."""


def output_files(report: bool = True, overlay: bool = False) -> list[str]:
    """The names that a run must be free to write."""
    return [*DATA_FILES, *(REPORT_FILES if report else ()), *(OVERLAY_FILES if overlay else ())]


def save(
    record: Record,
    folder: Path,
    overwrite: bool,
    opening: str = "",
    *,
    report: bool = True,
    overlay: str | PathLike[str] | None = None,
) -> None:
    """Write the fit, and only then all that is made from it, where a failure is a warning.

    If the fit cannot be written, an earlier run stays whole. Otherwise nothing of that run is left
    beside the new one. `opening` is HTML to lead the report.
    """
    from lensframe.results.storage.fits_file import write_fits

    folder = expanded(folder)
    names = output_files(report, report and bool(overlay or setting(record, "overlay")))
    check_writable([folder / name for name in names], overwrite)
    with ExitStack() as pending:
        write_fits(record, pending.enter_context(atomic(folder / "result.fits", overwrite)))
        summary = pending.enter_context(atomic(folder / "summary.json", overwrite))
        summary.write_bytes(_encoded(json_text(record.summary)))
        if overwrite:
            _remove_stale(folder)
    _write("config.toml", lambda: {"config.toml": toml_text(record.config)}, folder, overwrite)
    if report:
        save_report(record, folder, overwrite, opening, overlay)


def save_report(
    record: Record,
    folder: Path,
    overwrite: bool,
    opening: str = "",
    overlay: str | PathLike[str] | None = None,
) -> bool:
    """The figures, regions, tables and report.html. Returns whether all of them were written."""
    makers: dict[str, Callable[[], Files]] = {
        "The regions": partial(_regions, record),
        "The tables": partial(_tables, record),
        "The map": partial(_figure, record, None),
    }
    if image := overlay or setting(record, "overlay"):
        makers["The overlay"] = partial(_figure, record, expanded(image))
    written: Files = {}
    makers["The report"] = partial(_report, record, written, opening)
    complete = True
    for what, make in makers.items():
        files = _write(what, make, folder, overwrite)
        written |= files or {}
        complete &= files is not None
    return complete


def _write(what: str, make: Callable[[], Files], folder: Path, overwrite: bool) -> Files | None:
    try:
        files = make()
        for name, content in files.items():
            if content is not None:
                with atomic(folder / name, overwrite) as scratch:
                    scratch.write_bytes(_encoded(content))
    except Exception as error:  # Whatever a library raises here, the fit's other files matter more.
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}."
        warnings.warn(
            f"{what} could not be written. {cause} The fit is saved, and `lensframe report` "
            "makes the figures and tables from it again.",
            OutputWarning,
            stacklevel=4,
        )
        return None
    return files


def _regions(record: Record) -> Files:
    return {
        "critical.reg": ds9.critical_regions(record, critical_redshift(record)),
        "contours.reg": ds9.contour_regions(record, "kappa"),
        "significance.reg": ds9.contour_regions(record, "significance"),
    }


def _tables(record: Record) -> Files:
    files: Files = {}
    for name, table in paper_tables.paper_tables(record).items():
        files[f"tables/{name}.ecsv"] = table_files.ecsv(table)
        files[f"tables/{name}.tex"] = table_files.latex_table(table, name)
    return files


def _figure(record: Record, image: Path | None) -> Files:
    from lensframe.results.plots.figures import map_figure, rendered
    from lensframe.results.plots.overlay import overlay_figure

    name, caption = "overlay" if image else "map", answer.map_caption(record, bool(image))
    figure = overlay_figure(record, image) if image else map_figure(record)
    files: Files = {f"{name}.{kind}": rendered(figure, kind, caption) for kind in ("png", "pdf")}
    if not image:
        wide = figure.get_figwidth() > 1.8 * figure.get_figheight()
        files["map.tex"] = table_files.latex_figure("map.pdf", caption, wide)
    return files


def _report(record: Record, pictures: Files, opening: str) -> Files:
    from lensframe.results.plots.report import report

    shown = {name: data for name, data in pictures.items() if isinstance(data, bytes)}
    return {"report.html": report(record, shown, toml_text(record.config), opening)}


def _remove_stale(folder: Path) -> None:
    """What an earlier run left. A user's own file of the same name has no signature, and stays."""
    compared = (folder / "comparison.json").exists()
    for name in (*_UNSIGNED, *(COMPARISON_FILES if compared else ())):
        (folder / name).unlink(missing_ok=True)
    for path in (folder / name for name in (*REPORT_FILES, *OVERLAY_FILES)):
        with suppress(OSError):
            if SIGNATURE.encode() in path.read_bytes():
                path.unlink()
                if path.parent != folder:
                    path.parent.rmdir()  # It fails until the last table has gone.


def _encoded(content: str | bytes) -> bytes:
    # File names that the system could not decode bring surrogates.
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def json_text(content: Any) -> str:
    """Strict JSON: NaN and infinities become null."""
    return json.dumps(_finite(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def toml_text(config: Mapping[str, Any]) -> str:
    """TOML has no null, so an option that is None is left out."""
    try:
        return tomli_w.dumps(_without_none(config))
    except TypeError as error:
        raise InputError(
            f"The config has no TOML form ({error}). Leave None out of lists."
        ) from None


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _without_none(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list) else value
