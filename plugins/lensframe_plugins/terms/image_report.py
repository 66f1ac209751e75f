"""Judging a fit to multiple images by solving the lens equation."""

from typing import Any

import numpy as np

from lensframe import Maps, Report
from lensframe.arrays import Booleans, Floats
from lensframe.strong import match_images, predict_images

# Fainter than this fraction of a system's faintest observed image, an extra one could be unseen.
# All three are set by hand.
_VISIBLE = 0.5
_FAR = 10.0
"""In σ: an offset that earns a warning."""
_REACH = 1 / 8
"""Of the images' extent. Any further away, a prediction is of another image."""


def describe_images(
    columns: dict[str, Any], efficiency: Floats, at_bound: Booleans, maps: Maps
) -> Report:
    """Predict every system's images from its source, and pair them with the observed ones.

    `columns` is the table so far, with positions and `sigma` in arcsec. `efficiency` and
    `at_bound` (whether a fitted redshift rests on a bound) have a value for each image.
    """
    system, observed = columns["system"], columns["x"] + 1j * columns["y"]
    predicted = np.full(len(system), np.nan + 1j * np.nan)
    magnification = np.full(len(system), np.nan)
    extras: list[tuple[str, float, float, float, bool]] = []
    systems = {name: np.flatnonzero(system == name) for name in dict.fromkeys(system)}
    first = [rows[0] for rows in systems.values()]
    sources = (columns["source_x"] + 1j * columns["source_y"])[first]
    solutions = predict_images(maps, sources, efficiency[first])
    reach = _REACH * max(np.ptp(observed.real), np.ptp(observed.imag))
    for (name, rows), (places, gains) in zip(systems.items(), solutions, strict=True):
        partner, extra = match_images(observed[rows], places, reach)
        found = partner >= 0
        predicted[rows[found]], magnification[rows[found]] = (
            places[partner[found]],
            gains[partner[found]],
        )
        limit = _VISIBLE * np.min(abs(gains[partner[found]]), initial=np.inf)
        extras += [
            (name, places[i].real, places[i].imag, gains[i], abs(gains[i]) > limit) for i in extra
        ]

    missed = np.isnan(predicted)
    miss = abs(predicted - observed)[~missed]
    headlines = {
        "image_rms_arcsec": float(np.sqrt(np.mean(miss**2))) if len(miss) else None,
        "images_missed": int(missed.sum()),
        "images_extra": len(extras),
    }
    names = ("system", "x", "y", "magnification", "bright")
    kinds = (str, float, float, float, bool)
    extra_table: dict[str, Any] = {
        name: np.array([row[i] for row in extras], kind)
        for i, (name, kind) in enumerate(zip(names, kinds, strict=True))
    }
    columns = columns | {"predicted_x": predicted.real, "predicted_y": predicted.imag}
    tables = {"images": columns | {"magnification": magnification}, "extra_images": extra_table}
    figures = {"systems": len(set(system)), "images_extra_bright": int(extra_table["bright"].sum())}
    warnings = []
    if missed.any():
        warnings.append(
            f"The model does not reproduce these observed images, which the image rms leaves out: "
            f"{', '.join(columns['image'][missed])}."
        )
    if np.any(far := abs(predicted - observed) > _FAR * columns["sigma"]):
        warnings.append(
            f"These images are predicted over {_FAR:g}σ from where they are observed: "
            f"{', '.join(columns['image'][far])}. Check them, or lower the weight."
        )
    if at_bound.any():
        warnings.append(
            "The fitted redshift rests on a bound for these systems: "
            f"{', '.join(dict.fromkeys(system[at_bound]))}. Do not quote it or its error."
        )
    return Report(figures, headlines, tables, tuple(warnings), roles={"images": "images"})
