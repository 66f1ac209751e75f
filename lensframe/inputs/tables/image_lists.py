"""Lists of multiple images that are not rectangular: glafic's, and PyAutoLens's JSON."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from lensframe.errors import InputError
from lensframe.inputs.tables.raw import Column, RawTable

GLAFIC = (
    r"\A(?:[ \t]*(?:#.*)?\n)*+[ \t]*\d+[ \t]+\d+(?:[ \t]+[-+.\deE]+){2}[ \t]*(?:#.*)?\n"
    r"(?:[ \t]*(?:#.*)?\n)*+[ \t]*(?:[-+.\deE]+[ \t]+){7}[-+\d]+[ \t]*(?:#.*)?(?:\n|\Z)"
)
AUTOLENS = r'\A\s*[\[{](?s:.*)"positions"'
_ROLES = ("system", "x", "y", "z", "sigma", "flux", "flux_error", "delay", "delay_error")


def parse_glafic(text: str, name: str) -> RawTable:
    """The file of `readobs_point`: for each source a line `id count z z_error`, then its images.

    Each is `x y flux position_error flux_error delay delay_error parity`, in arcsec and days. An
    error of 0 marks a flux or a delay that was not measured.
    """
    lines = enumerate((line.partition("#")[0].split() for line in text.split("\n")), 1)
    filled = ((number, words) for number, words in lines if words)
    rows, numbers, uncertain = [], [], []
    for start, heading in filled:
        source, count, z, z_error = _floats(heading, 4, name, start)
        uncertain += [f"{source:g}"] * (z_error > 0)
        found = 0
        while found < count:
            number, words = next(filled, (0, []))
            if len(words) in (0, 4):
                raise InputError(
                    f"{name}, line {start}, announces {count:g} images, but {found} follow. "
                    "Correct the count."
                )
            x, y, flux, sigma, flux_error, delay, delay_error, _ = _floats(words, 8, name, number)
            flux_pair = (abs(flux), flux_error) if flux_error > 0 else (math.nan, math.nan)
            delay_pair = (delay, delay_error) if delay_error > 0 else (math.nan, math.nan)
            rows.append((source, x, y, z, sigma, *flux_pair, *delay_pair))
            numbers.append(number)
            found += 1
    if not rows:
        raise InputError(f"{name} is empty: none of its sources has an image.")
    columns = [
        Column(role, cells, heading=f"glafic's {role}")
        for role, cells in zip(_ROLES, np.array(rows).T, strict=True)
        if (cells.any() and not np.isnan(cells).all()) or role in ("system", "x", "y")
    ]
    doubt = (
        f"{name}: glafic would fit the redshifts of sources {', '.join(uncertain)}, which have an "
        "error. Here they are held at the values given; write 0 for one that is to be fitted."
    )
    return RawTable(
        name, tuple(columns), lines=np.array(numbers), warnings=(doubt,) * bool(uncertain)
    )


def _floats(words: list[str], count: int, name: str, line: int) -> list[float]:
    try:
        values = [float(word) for word in words]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        what = "a source's 'id count z z_error'" if count == 4 else "an image's 8 numbers"
        raise InputError(
            f"{name}, line {line}, is not {what}, as glafic's layout has it there. Correct the "
            "line, or the count of images above it."
        )
    return values


def parse_autolens(text: str, name: str) -> RawTable:
    """One `PointDataset` or several. Their positions are (y, x) in arcsec."""
    cells: dict[str, list[Any]] = {role: [] for role in _ROLES}
    keys = {
        "z": "redshift",
        "sigma": "positions_noise_map",
        "flux": "fluxes",
        "flux_error": "fluxes_noise_map",
        "delay": "time_delays",
        "delay_error": "time_delays_noise_map",
    }
    try:
        for number, dataset in enumerate(_datasets(json.loads(text)), 1):
            y, x = _array(dataset["positions"]).reshape(-1, 2).T
            found = {role: _array(dataset.get(key)) for role, key in keys.items()}
            for role, values in (found | {"x": x, "y": y}).items():
                cells[role] += np.broadcast_to(values, x.shape).tolist()
            cells["system"] += [re.sub(r"\s+", " ", str(dataset.get("name", number)))] * len(x)
    except (ValueError, TypeError, RecursionError, OverflowError) as error:
        raise InputError(f"Cannot read {name} as PyAutoLens's point datasets: {error}") from None
    if not cells["x"]:
        raise InputError(f"{name} is JSON, but holds no positions. Save the table as CSV.")
    filled = [role for role in _ROLES if role == "system" or not np.isnan(cells[role]).all()]
    columns = (Column(role, np.array(cells[role]), heading=keys.get(role, "")) for role in filled)
    return RawTable(name, tuple(columns))


def _datasets(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict) and "positions" in node:
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _datasets(child)


def _array(node: Any) -> Any:
    """Numbers, less the layers in which newer releases record their classes."""
    while isinstance(node, dict):
        node = node.get("arguments") or node.get("values") or node.get("array") or ()
    return np.array(list(map(_array, node)) if isinstance(node, list) else node, float)
