"""What a study found, and its files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lensframe.files import atomic, write_text
from lensframe.results.storage.saving import json_text

TEXT_FILES = ("summary.json", "report.html")


class Picture(NamedTuple):
    png: bytes
    caption: str


@dataclass(frozen=True)
class Findings:
    """A table, and what goes with it."""

    title: str
    description: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    details: Mapping[str, Any] = field(default_factory=dict)
    """More numbers, for summary.json alone."""
    pictures: Mapping[str, Picture] = field(default_factory=dict)
    """By file name."""
    warnings: Sequence[str] = ()

    @property
    def table(self) -> list[dict[str, Any]]:
        return [dict(zip(self.header, row, strict=True)) for row in self.rows]

    def save(self, folder: Path, facts: Mapping[str, Any], overwrite: bool) -> None:
        from lensframe.results.plots import pages

        summary = {**facts, "table": self.table, **self.details, "warnings": self.warnings}
        report = pages.page(
            self.title,
            pages.warning_list(self.warnings),
            pages.tag("p", self.description),
            pages.tag("p", f"{facts['realisations']} realisations, from seed {facts['seed']}."),
            pages.table(self.header, self.rows),
            *(pages.embedded_figure(*picture) for picture in self.pictures.values()),
        )
        for name, text in zip(TEXT_FILES, (json_text(summary), report), strict=True):
            write_text(folder / name, text, overwrite)
        for name, picture in self.pictures.items():
            with atomic(folder / name, overwrite) as scratch:
                scratch.write_bytes(picture.png)


def mean_and_scatter(values: ArrayLike) -> tuple[float | None, float | None]:
    """None where too few realisations are left."""
    array = np.asarray(values, float)
    return (
        float(array.mean()) if array.size else None,
        float(array.std(ddof=1)) if array.size > 1 else None,
    )
