"""An observer's questions to a saved model, from positions as text and from files."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lensframe.arrays import Booleans, Floats
from lensframe.errors import InputError
from lensframe.inputs.catalogs.images import read_images
from lensframe.inputs.catalogs.sources import read_sources
from lensframe.inputs.options import CatalogOptions
from lensframe.lens.critical import on_unconstrained_ground
from lensframe.results.measure.points import magnification_interval
from lensframe.results.measure.positions import parse_center
from lensframe.results.measure.predictions import BestRedshift, Images
from lensframe.results.measure.variations import has_lens_samples
from lensframe.results.record import efficiencies, efficiency_at, source_plane
from lensframe.results.result import Result

_DOUBTFUL = 1e-3
"""The chance of so large a χ² below which a system is called doubtful."""
_NO_ERRORS = "The result has no samples of the whole lens, so the model's errors are left out."


class Answer(NamedTuple):
    """A table, what its columns mean, and what to mind."""

    table: dict[str, NDArray[Any]]
    caption: str
    warnings: list[str]


def about_images(
    result: Result, positions: Sequence[str], z: float | None, sigma: float | None
) -> Answer:
    """The other images of a source that is seen at these positions, or without z its redshift."""
    x, y = np.transpose([parse_center(text).on_plane(result.frame) for text in positions])
    if z is None and result.distances is not None:
        if len(positions) < 2:
            raise InputError(
                "Give the source's redshift with --z, or a second --image to find the redshift."
            )
        return _redshifts(result, {"1": result.best_redshift(x, y, sigma=sigma)}, [len(x)])
    table = dict(result.counter_images(x, y, z, sigma=sigma))
    caption = (
        f"The images in the field, for {source_plane(result, z)}. A negative μ is a mirror image. "
        "offset: arcsec from the given position."
    )
    if "major" in table:
        caption += (
            " major and minor: the 1σ ellipse's semi-axes in arcsec (twice its size holds 86%); "
            "angle: degrees from x (west) towards y (north)."
        )
    if "delay" in table:
        caption += " delay: days after the first row."
    warnings = _on_ground(result, table["x"], table["y"])
    if missed := len(x) - table["given"].sum():
        warnings.append(
            f"The model has no image for {missed} of the given ones. Check them, and z."
        )
    elif len(x) > 1:
        images = Images.given(result, x, y, sigma, 2)
        (chi_square,) = images.chi_square(np.array([efficiency_at(result, z)]))
        if _is_doubtful(chi_square, 2 * len(x) - 2):
            warnings.append(
                f"The model does not make these the images of one source (χ² = {chi_square:.0f} "
                f"for {2 * len(x) - 2} constraints), so distrust the other rows. Check them, and z."
            )
    return Answer(table, caption, warnings)


def magnifications(result: Result, options: CatalogOptions, z: float | None) -> Answer:
    """μ of each source in a table. `z` stands in for redshifts that the table lacks."""
    sources = read_sources(options.file, options, result.frame)
    x, y, warnings = sources.x, sources.y, list(sources.warnings)
    table: dict[str, NDArray[Any]] = {"row": sources.rows}
    if "image" in sources:
        table["name"] = sources["image"]
    if result.frame.center is not None:
        table["ra"], table["dec"] = result.frame.to_sky(x, y)
    table |= {"x": x, "y": y}
    redshifts, known = None, np.ones(len(x), bool)
    if result.distances is not None or z is not None:
        given = sources["z"] if "z" in sources else np.full(len(x), np.nan)
        table["z"] = given if z is None else np.where(np.isnan(given), z, given)
        if z is None and np.isnan(given).all():
            raise InputError(f"{sources.name} has no redshifts. Give --z, or --columns z=NAME.")
        known = ~np.isnan(given) | (z is not None)
        redshifts = table["z"][known]
    elif "z" in sources:
        warnings.append("The lens has no redshift, so μ is for the fit's own sources, whatever z.")

    found = {"magnification": result.magnification_at(x[known], y[known], redshifts)}
    if has_lens_samples(result):
        efficiency = np.broadcast_to(efficiencies(result, redshifts), known.sum())
        low, high = magnification_interval(result, x[known], y[known], efficiency)
        found["magnification_error"] = (high - low) / 2
        found |= {"magnification_low": low, "magnification_high": high}
    for name, values in found.items():
        table[name] = np.full(len(x), np.nan)
        table[name][known] = values
    for count, why in (
        (np.sum(~known), "have no redshift (--z gives them one)"),
        (np.isnan(found["magnification"]).sum(), "lie outside the field"),
    ):
        if count:
            warnings.append(f"{count} of {len(x)} sources {why}, and get no magnification.")
    warnings += [f"{n} rows are left out: {why}." for why, n in sources.dropped.items()]
    caption = "A negative μ is a mirror image. Its error is half the 68% interval of |μ|."
    return Answer(table, caption, warnings + _on_ground(result, x, y))


def redshifts(result: Result, options: CatalogOptions, sigma: float | None) -> Answer:
    """The best redshift of each system in a list of images."""
    images = read_images(options.file, options, result.frame)
    own = images.get("sigma") if sigma is None else None
    inside = np.isfinite(result.kappa_at(images.x, images.y))
    found, counts, given, warnings = {}, [], [], list(images.warnings)
    for system in dict.fromkeys(images["system"].tolist()):
        rows = images["system"] == system
        if not inside[rows].all():
            warnings.append(f"System {system} has an image outside the field, and is left out.")
            continue
        errors = sigma if own is None else own[rows]
        found[system] = result.best_redshift(images.x[rows], images.y[rows], sigma=errors)
        counts.append(rows.sum())
        given.append(images["z"][rows][0])
    if not found:
        raise InputError(f"{images.name}: no system lies in the field. Check the positions.")
    table, caption, more = _redshifts(result, found, counts)
    if np.isfinite(given).any():
        table["z_given"] = np.array(given)
    return Answer(table, caption, warnings + more)


def _redshifts(result: Result, found: dict[str, BestRedshift], counts: list[int]) -> Answer:
    names = ("z", "z_error", "z_low", "z_high", "chi_square", "degrees_of_freedom", "rms")
    table = {"system": np.array(list(found)), "images": np.array(counts)}
    table |= dict(zip(names, map(np.array, zip(*found.values(), strict=True)), strict=True))
    caption = "z_low to z_high holds 68%. rms: arcsec from the positions to the model's images."
    warnings = [] if has_lens_samples(result) else [_NO_ERRORS]
    if (doubtful := _is_doubtful(table["chi_square"], table["degrees_of_freedom"])).any():
        warnings.append(
            "At no redshift does the model make these the images of one source: system "
            f"{', '.join(table['system'][doubtful])}."
        )
    return Answer(table, caption, warnings)


def _is_doubtful(chi_square: ArrayLike, degrees_of_freedom: ArrayLike) -> Booleans:
    from scipy.special import chdtrc

    return np.asarray(chdtrc(degrees_of_freedom, chi_square) < _DOUBTFUL)


def _on_ground(result: Result, x: Floats, y: Floats) -> list[str]:
    warnings = [] if has_lens_samples(result) else [_NO_ERRORS]
    if count := on_unconstrained_ground(result.maps, x + 1j * y).sum():
        warnings.append(f"{count} of these positions lie on ground that no data constrain.")
    return warnings
