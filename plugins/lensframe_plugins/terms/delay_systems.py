"""The systems of a table of delays, joined with their images in the lists that the fit has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from lensframe import Catalog, InputError
from lensframe.arrays import Booleans, Floats, Integers

MEASURED = ("delay", "delay_error", "flux", "flux_error")
# Arcsec within which two files mean one image. The knots of a host galaxy lie farther apart than
# the first; the second holds where both files give the system the same name.
_SAME_PLACE = 0.15
_SAME_PLACE_AND_NAME = 1.0
_SAME_REDSHIFT = 0.01


class _Match(NamedTuple):
    """A system in a list of images, and for each image of a system of delays its row there."""

    images: Catalog
    members: Integers
    rows: Integers
    """−1 where the list lacks the image."""


@dataclass(frozen=True)
class Systems:
    """Arrays of (systems, images), padded to the largest system. Fitted images come first."""

    name: Any
    z: Floats
    """One for each system, like `name`."""
    image: Any
    present: Booleans
    fitted: Booleans
    """Whether another term fits the image's position."""
    x: Floats
    y: Floats
    sigma: Floats
    """The positional error in arcsec."""
    delay: Floats
    """Days. NaN where there is none, like the following."""
    delay_error: Floats
    flux: Floats
    flux_error: Floats

    @classmethod
    def of(cls, table: Catalog, lists: Sequence[Catalog], sigma: float) -> Self:
        """From the table of delays, the other terms' images, and the usual positional error."""
        if "delay" not in table:
            raise InputError(
                f"{table.name} has no column for the delays. Call it `delay`, in days, with "
                "`delay_error` beside it; or name it with --set delays.columns.delay=NAME."
            )
        names = list(dict.fromkeys(table["system"]))
        found = [_system(table, name, lists, sigma) for name in names]
        widest = max(len(columns["x"]) for _, columns in found)

        def padded(role: str) -> Any:
            # Padding repeats an image, so that every probe lies on the grid.
            rows = np.array([np.resize(columns[role], widest) for _, columns in found])
            return np.where(present, rows, np.nan) if role in MEASURED else rows

        present = np.array([np.arange(widest) < len(columns["x"]) for _, columns in found])
        arrays = {role: padded(role) for role in found[0][1]}
        return cls(np.array(names), np.array([z for z, _ in found]), present=present, **arrays)


def _system(
    table: Catalog, name: str, lists: Sequence[Catalog], sigma: float
) -> tuple[float, dict[str, Any]]:
    own = np.flatnonzero(table["system"] == name)
    measured = {role: _column(table, role, np.nan)[own] for role in MEASURED}
    _check(table, own, measured)
    columns = _places(table, own, sigma) | {"fitted": np.zeros(len(own), bool)} | measured
    z = float(table["z"][own[0]])
    if (match := _best_match(table, own, lists)) is not None:
        # All of the list's images locate the source, also those without a delay.
        images, members, rows = match
        listed = _places(images, members, _column(table, "sigma", sigma)[own].mean())
        listed |= {role: np.full(len(members), np.nan) for role in MEASURED}
        listed["fitted"] = np.ones(len(members), bool)
        for role in ("image", *MEASURED):
            listed[role][np.searchsorted(members, rows[rows >= 0])] = columns[role][rows >= 0]
        columns = {role: np.r_[listed[role], columns[role][rows < 0]] for role in columns}
        theirs = float(images["z"][members[0]])
        if abs(z - theirs) > _SAME_REDSHIFT:
            raise InputError(
                f"{table.name}: system '{name}' has z = {z:g}, but z = {theirs:g} in "
                f"{images.name}. Give it one redshift."
            )
        z = z if np.isnan(theirs) else theirs
    if np.isnan(z):
        raise InputError(f"{table.name}: system '{name}' needs a redshift. Give it in a column z.")
    return z, columns


def _column(catalog: Catalog, role: str, default: float) -> Floats:
    return catalog[role] if role in catalog else np.full(len(catalog), default)


def _places(catalog: Catalog, rows: Integers, sigma: float) -> dict[str, Any]:
    places = {"x": catalog.x[rows], "y": catalog.y[rows]}
    sigmas = _column(catalog, "sigma", sigma)[rows]
    return places | {"image": catalog["image"][rows].astype(object), "sigma": sigmas}


def _best_match(table: Catalog, own: Integers, lists: Sequence[Catalog]) -> _Match | None:
    """The listed system that shares the most images with these, if one shares two."""
    best, score = None, (2, False, -np.inf)
    for images in lists:
        apart = np.hypot(table.x[own, None] - images.x, table.y[own, None] - images.y)
        for name in dict.fromkeys(images["system"]):
            members = np.flatnonzero(images["system"] == name)
            namesake = bool(name == table["system"][own[0]])
            limit = _SAME_PLACE_AND_NAME if namesake else _SAME_PLACE
            between = apart[:, members]
            nearest, distance = between.argmin(axis=1), between.min(axis=1)
            same = (distance < limit) & (between.argmin(axis=0)[nearest] == np.arange(len(own)))
            if (merit := (int(same.sum()), namesake, -float(distance[same].sum()))) > score:
                best, score = _Match(images, members, np.where(same, members[nearest], -1)), merit
    return best


def _check(table: Catalog, own: Integers, measured: dict[str, Floats]) -> None:
    def refuse(bad: Booleans, text: str) -> None:
        if bad.any():
            raise InputError(f"{table.name}, row {table.rows[own[bad][-1]]}: {text}")

    delay, error, flux, flux_error = (measured[role] for role in MEASURED)
    timed = ~np.isnan(delay)
    refuse(error < 0, "delay_error is negative. Give days, or a blank.")
    refuse(flux <= 0, "the flux is not positive. Give fluxes, not magnitudes, or a blank.")
    refuse(flux_error < 0, "flux_error is negative. Give it in the flux's unit, or a blank.")
    if timed.sum() < 2:
        refuse(
            np.ones(len(own), bool),
            f"system '{table['system'][own[0]]}' needs a delay for at least two images. Write 0 "
            "for the image that the others refer to.",
        )
    exact = timed & ~(error > 0)
    if exact.sum() > 1:
        refuse(
            exact & (delay != 0) if (exact & (delay != 0)).any() else exact,
            "the delay has no delay_error. Only the image that the others refer to may lack one.",
        )
