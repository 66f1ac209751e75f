"""The folder of files that a run leaves."""

import json
import math
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import tomli_w

from lensframe.errors import InputError
from lensframe.files import atomic, check_writable
from lensframe.results.measure.measurements import critical_redshift
from lensframe.results.record import Record
from lensframe.results.storage.ds9 import critical_regions

OUTPUT_FILES = (
    "result.fits",
    "summary.json",
    "map.png",
    "config.toml",
    "report.html",
    "critical.reg",
)
"""Every file that `Result.save` writes or removes. The last is only for a critical lens."""
COMPARISON_FILES = ("comparison.csv", "comparison.json", "maps.png", "weights.png")
"""What a comparison adds. They go when its result is overwritten."""


def save(record: Record, folder: Path, overwrite: bool, opening: str = "") -> None:
    """No file takes its place until all are written, so a failure leaves an earlier run whole.

    `opening` leads the report.
    """
    check_writable([folder / name for name in OUTPUT_FILES], overwrite)
    stale = COMPARISON_FILES if overwrite and (folder / "comparison.json").exists() else ()
    from lensframe.results.plots.figures import map_figure
    from lensframe.results.plots.pages import png
    from lensframe.results.plots.report import report
    from lensframe.results.storage.fits_file import write_fits

    picture, config = png(map_figure(record)), toml_text(record.config)
    regions = critical_regions(record, critical_redshift(record))
    contents: dict[str, str | bytes] = {
        "summary.json": json_text(record.summary),
        "map.png": picture,
        "config.toml": config,
        "report.html": report(record, picture, config, opening),
        **({"critical.reg": regions} if regions else {}),
    }
    with ExitStack() as pending:
        write_fits(record, pending.enter_context(atomic(folder / "result.fits", overwrite)))
        for name, content in contents.items():
            # File names that the system could not decode bring surrogates.
            data = (
                content.encode(errors="backslashreplace") if isinstance(content, str) else content
            )
            pending.enter_context(atomic(folder / name, overwrite)).write_bytes(data)
        for name in stale if regions else (*stale, "critical.reg"):
            (folder / name).unlink(missing_ok=True)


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
