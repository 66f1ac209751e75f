"""The table, pictures and report of a comparison."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lensframe.arrays import Floats
from lensframe.files import atomic, check_writable
from lensframe.results.result import Result
from lensframe.results.storage import saving

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTPUT_FILES = (*saving.OUTPUT_FILES, *saving.COMPARISON_FILES)
COLUMNS = {
    "method": "method",
    "weight": "weight",
    "held_out_excess": "held-out loss above the best",
    "held_out_excess_error": "±",
    "goodness_of_fit": "goodness of fit",
    "effective_dof": "effective dof",
    "seconds": "seconds",
    "rms": "rms error",
    "peak": "peak recovered",
    "mass": "mass ratio",
}


def save(
    table: Sequence[Mapping[str, Any]],
    results: Mapping[str, Result],
    best: str,
    maps: Mapping[str, Floats],
    warnings: Sequence[str],
    folder: Path,
    overwrite: bool,
) -> None:
    """Write the files of the result `best`, and the comparison's own beside them."""
    from lensframe.results.findings import caveats
    from lensframe.results.plots import pages
    from lensframe.studies.panels import map_panels

    check_writable([folder / name for name in OUTPUT_FILES], overwrite)
    panels, curves = pages.png(map_panels(results[best], maps)), pages.png(_curves(table, results))
    shown = [key for key in COLUMNS if any(key in row for row in table)]
    overview = pages.section(
        "Comparison",
        pages.warning_list([*caveats(results[best]), *warnings]),
        pages.table([COLUMNS[key] for key in shown], [map(row.get, shown) for row in table]),
        pages.tag(
            "p",
            "The loss is the negative log-likelihood of data that a fit has not seen. A difference "
            "below twice its error means little, and then the default or a smoother map is "
            "chosen. Direct methods have no likelihood.",
        ),
        pages.embedded_figure(panels, "Every method, on one colour scale."),
        pages.embedded_figure(curves, "Held-out loss against the weight."),
        pages.tag("p", f"The rest of this page describes the chosen fit: {best}."),
    )
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in table for key in row)))
    writer.writeheader()
    writer.writerows(table)
    record = saving.json_text({"best": best, "methods": table, "warnings": warnings})
    contents = (
        stream.getvalue().encode(),
        record.encode(errors="backslashreplace"),
        panels,
        curves,
    )
    saving.save(results[best], folder, overwrite, overview)
    for name, content in zip(saving.COMPARISON_FILES, contents, strict=True):
        with atomic(folder / name, overwrite) as scratch:
            scratch.write_bytes(content)


def _curves(table: Sequence[Mapping[str, Any]], results: Mapping[str, Result]) -> "Figure":
    from lensframe.studies.panels import weight_curves

    least = table[0]["held_out_nll"]
    return weight_curves(
        {
            name: (curve["weight"] / result.summary["weight"], curve["score"] - least)
            for name, result in results.items()
            if (curve := result.tables.get("weight_curve")) is not None
        }
    )
