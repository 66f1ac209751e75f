"""What a result found, chosen and named once for the figures, the report and the console."""

import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np

from lensframe.results.measure.apertures import aperture_mass
from lensframe.results.measure.peaks import LEAST_SIGNIFICANCE, find_peaks
from lensframe.results.measure.pixels import finest_cell
from lensframe.results.notation import Estimate, sky_position
from lensframe.results.record import Record, Table, normalisation_assumed, source_plane, table_of

Entry: TypeAlias = Mapping[str, Any]
"""A peak, a halo or an aperture, as the summary holds it."""
SIGNATURE = "Written by lensframe"
"""In every figure and table, so that a stale one can be told from a user's own file."""
UNCONVERGED = "The fit did not converge."
# More marks, or more rows in the table of answers, would hide the main ones.
_MOST_MARKS, _MOST_PARAMETERS = 8, 10
_RADII_KPC = (100, 250, 500, 1000)
_MINOR = ("slope", "cut_slope", "reference_magnitude", "log_variance", "log_density", "zero_point")
"""Numbers of the built-in plugins that a fit needs, but that nobody asks it for."""
_NAMES = {
    "h0": ("H₀", "km/s/Mpc"),
    "velocity_dispersion": ("velocity dispersion", "km/s"),
    "m200": ("M200c", "M☉"),
    "r200_kpc": ("R200c", "kpc"),
    "cut_kpc": ("cut radius", "kpc"),
    "cut_arcsec": ("cut radius", "″"),
    "core_kpc": ("core radius", "kpc"),
    "core_arcsec": ("core radius", "″"),
    "scale_radius_kpc": ("scale radius", "kpc"),
    "scale_radius_arcsec": ("scale radius", "″"),
    "theta_e_arcsec": ("Einstein radius", "″"),
    "kappa_s": ("κₛ", ""),
    "axis_ratio": ("axis ratio", ""),
    "angle": ("angle", "°"),
    "external_kappa": ("external κ", ""),
    "gamma1": ("γ₁", ""),
    "gamma2": ("γ₂", ""),
    "concentration": ("concentration", ""),
    "ra": ("RA", "°"),
    "dec": ("Dec", "°"),
    "x": ("x", "″"),
    "y": ("y", "″"),
}


def setting(record: Record, key: str) -> Any:
    """A config value. That of a later `rescale` comes first."""
    return (record.summary.get("rescaled_with") or {}).get(key) or record.config.get(key)


def cluster_name(record: Record) -> str:
    """The config's `name`, or else a title from the first data file."""
    if name := setting(record, "name"):
        return str(name)
    terms = record.config.get("terms")
    options = terms.values() if isinstance(terms, Mapping) else ()
    for source in (record.config.get("catalog"), *(each.get("catalog") for each in options)):
        file = source.get("file") if isinstance(source, Mapping) else source
        if isinstance(file, str) and not file.startswith("<given"):
            return f"Mass map from {PurePath(file).name}"
    return "Mass map"


def sources(record: Record, z: float | None = None) -> str:
    """`source_plane`, typeset with letters: matplotlib's typesetter takes long to load."""
    return source_plane(record, z).replace("D_ls/D_s", "Dₗₛ/Dₛ")


def caveats(record: Record) -> list[str]:
    """What nobody may miss, however the map reaches them."""
    notes = [] if record.converged else [UNCONVERGED]
    if normalisation_assumed(record):
        notes.append("The normalisation is assumed, not measured.")
    return notes


def all_peaks(record: Record) -> list[Entry]:
    """Highest first."""
    if "peaks" in record.summary:
        return list(record.summary["peaks"])
    return [peak.entry() for peak in find_peaks(record)]


def marked_peaks(record: Record) -> list[Entry]:
    """The peaks that get a number: not one that noise could make, nor the cusps of galaxies."""
    if record.significance is None and marked_halos(record):
        return []
    peaks = all_peaks(record)
    real = [
        p for p in peaks if p["significance"] is None or p["significance"] >= LEAST_SIGNIFICANCE
    ]
    return real[:_MOST_MARKS]


def halos(record: Record) -> list[Entry]:
    """The most massive first."""
    return list(record.summary.get("halos") or ())


def marked_halos(record: Record) -> list[Entry]:
    """The halos that are part of the map, and not of a second fit beside it."""
    return halos(record) if record.summary.get("halos_from", "fit") == "fit" else []


def halo_at(record: Record, peak: Entry) -> str | None:
    """The name of the halo whose centre this peak is, such as 'H1'."""
    for number, halo in enumerate(marked_halos(record), 1):
        if math.hypot(halo["x"] - peak["x"], halo["y"] - peak["y"]) < finest_cell(record.maps):
            return f"H{number}"
    return None


def images(record: Record) -> Table:
    """The multiple images of all terms. Empty if there are none, or they have no positions."""
    found = table_of(record, "images") or {}
    return found if len(found.get("x", ())) and "y" in found else {}


def data_reach(record: Record, halo: Entry) -> float | None:
    """How far the galaxies and images reach from a halo's centre, as a share of its R200c."""
    if not record.distances or not halo.get("r200_kpc"):
        return None
    kpc = _furthest_datum(record, halo["x"], halo["y"]) * record.distances.kpc_per_arcsec
    return float(kpc / halo["r200_kpc"])


def masses(record: Record) -> list[Entry]:
    """The apertures asked for, or else two around the main clump, which `centre` names."""
    if given := record.summary.get("apertures"):
        return list(given)
    peaks, distances = marked_peaks(record), record.distances
    if distances is None or not (centres := peaks or marked_halos(record)):
        return []
    x, y = centres[0]["x"], centres[0]["y"]
    found: list[Entry] = []
    for kpc in _RADII_KPC:
        if found and kpc > distances.kpc_per_arcsec * _furthest_datum(record, x, y):
            break
        mass = aperture_mass(record, x, y, kpc / distances.kpc_per_arcsec)
        if mass.covered == 1 and not _reaches_unconstrained(record, x, y, mass.radius_arcsec):
            halo = halo_at(record, peaks[0]) if peaks else "H1"
            centre = f"halo {halo}" if halo else "peak 1"
            found.append({"centre": centre, "x": x, "y": y, **mass.entry()})
    return found[-2:]


def parameters(record: Record) -> dict[str, Estimate]:
    """Every fitted number by its name in the summary, with the halos' of a second fit."""
    fits = (each.summary.get("parameters") or {} for each in (record.modelled, record) if each)
    known = {name: entry for fit in fits for name, entry in fit.items()}
    return {
        name: Estimate(entry["value"], entry.get("error"), entry.get("interval"))
        for name, entry in known.items()
        if isinstance(entry["value"], int | float)
    }


def main_parameters(record: Record) -> dict[str, Estimate]:
    """Without the halos' own, those of single sources and galaxies, and repeats in other units."""
    known, labels = parameters(record), {halo.get("label") for halo in halos(record)}
    chosen = {
        name: value
        for name, value in known.items()
        if name.partition(".")[0] not in labels
        and not name.endswith("]")
        and name.rpartition(".")[2] not in _MINOR
        and not name.rpartition(".")[2].startswith(("z_", "source_"))
        and not (name.endswith("_arcsec") and name.replace("_arcsec", "_kpc") in known)
    }
    return dict(sorted(chosen.items(), key=lambda item: item[0] != "h0")[:_MOST_PARAMETERS])


def is_built_in(key: str) -> bool:
    """Whether the built-in components report a number of this name."""
    return key in _NAMES


def in_plain_words(record: Record, name: str) -> tuple[str, str]:
    """The label and the unit of a parameter: 'halo1.m200' is ('H1 M200c', 'M☉')."""
    owner, _, key = name.rpartition(".")
    numbers = {halo.get("label"): f"H{n}" for n, halo in enumerate(halos(record), 1)}
    numbers |= {"members": "members'", "external-shear": "external shear"}
    label, unit = _NAMES.get(key, (key.replace("_", " "), ""))
    return f"{numbers.get(owner, owner)} {label}".strip(), unit


def estimate(entry: Entry, key: str) -> Estimate | None:
    """A number of a summary's entry with its `_error` and `_interval`; None if it has none."""
    if entry.get(key) is None:
        return None
    # The samples' own noise would make a position's interval look lopsided.
    interval = None if key in ("x", "y") else entry.get(f"{key}_interval")
    return Estimate(entry[key], entry.get(f"{key}_error"), interval)


def on_sky(record: Record, entry: Entry) -> dict[str, Any]:
    """With `ra` and `dec` for its x and y, where there is a sky."""
    if record.frame.center is None:
        return dict(entry)
    ra, dec = map(float, record.frame.to_sky(entry["x"], entry["y"]))
    return {**entry, "ra": ra, "dec": dec}


def place(entry: Entry) -> str:
    """Sexagesimal where there is a sky, else x and y."""
    if entry.get("ra") is None:
        return f"x = {entry['x']:.1f}″, y = {entry['y']:.1f}″".replace("-", "−")
    return " ".join(sky_position(entry["ra"], entry["dec"]))


def place_error(entry: Entry) -> str:
    """Like '± 4.1″ in x, 3.2″ in y'. Empty without errors."""
    errors = [entry.get(f"{axis}_error") or 0.0 for axis in "xy"]
    digits = [f"{error:.2g}″" if error < 10 else f"{error:.0f}″" for error in errors]
    return "± {} in x, {} in y".format(*digits) if all(error > 0 for error in errors) else ""


def _furthest_datum(record: Record, x: float, y: float) -> float:
    """The arcsec to the furthest galaxy or image; infinite if the result holds neither."""
    tables = [t for t in (table_of(record, "shear"), images(record)) if t and len(t.get("x", ()))]
    return max((float(np.hypot(t["x"] - x, t["y"] - y).max()) for t in tables), default=math.inf)


def _reaches_unconstrained(record: Record, x: float, y: float, radius: float) -> bool:
    maps, loose = record.maps, record.maps.unconstrained
    inside = (maps.xs - x) ** 2 + (maps.ys[:, None] - y) ** 2 < radius**2
    # The rim of the disc may graze that ground, which then holds little of the mass.
    return loose is not None and maps.area[loose & inside].sum() > 0.25 * maps.area[inside].sum()
