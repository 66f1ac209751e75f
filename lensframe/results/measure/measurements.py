"""The numbers that every run reads off its map."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from lensframe.lens.critical import einstein_radius, is_cut_by_unconstrained_ground
from lensframe.results.measure.apertures import aperture_mass, coverage_warning, parse_aperture
from lensframe.results.measure.einstein import einstein_radius_error
from lensframe.results.measure.null_test import b_mode_test
from lensframe.results.measure.peaks import MOST_PEAKS, find_peaks, main_center
from lensframe.results.measure.profiles import radial_profile
from lensframe.results.record import (
    Record,
    efficiency_at,
    normalisation_assumed,
    source_plane,
    tables_of,
)

AnyRecord = TypeVar("AnyRecord", bound=Record)
KEYS = (
    "kappa_refers_to",
    "peaks",
    "apertures",
    "profile_center",
    "b_mode_test",
    "einstein_radius_arcsec",
    "einstein_radius_error_arcsec",
    "einstein_radius_z",
    "einstein_radius_refers_to",
    "measurement_warnings",
)
"""What `measured` owns in the summary."""


def measured(result: AnyRecord) -> AnyRecord:
    """With peaks, apertures, Einstein radius and profile, in place of any earlier ones."""
    warnings: list[str] = []
    peaks = find_peaks(result)
    center = (peaks[0].x, peaks[0].y) if peaks else main_center(result)
    summary = {key: value for key, value in result.summary.items() if key not in KEYS}
    summary |= {
        "kappa_refers_to": source_plane(result),
        "peaks": [peak.entry() for peak in peaks[:MOST_PEAKS]],
        "apertures": _apertures(result, warnings),
        "profile_center": center,
        "b_mode_test": null._asdict() if (null := b_mode_test(result)) else None,
        **_einstein_radius(result, warnings),
    }
    stale = result.summary.get("measurement_warnings", ())
    summary["warnings"] = [text for text in result.warnings if text not in stale] + warnings
    summary["measurement_warnings"] = warnings
    tables = {**result.tables, "profile": radial_profile(result, *center)}
    return replace(result, summary=summary, tables=tables)


def critical_redshift(record: Record) -> float | None:
    """For whom the outputs show critical curves; None stands for the map's own plane."""
    if record.distances is None:
        return None
    if (chosen := record.config.get("z_critical")) is not None:
        return float(chosen)
    tables = tables_of(record, "images").values()
    redshifts = np.concatenate([[], *(np.asarray(table.get("z", ()), float) for table in tables)])
    behind = redshifts[redshifts > record.distances.z_lens]
    return float(np.median(behind)) if behind.size else None


def _apertures(record: Record, warnings: list[str]) -> list[dict[str, Any]]:
    entries = []
    for text in record.config.get("apertures") or ():
        x, y, radius = parse_aperture(text).on_plane(record.frame, record.distances)
        mass = aperture_mass(record, x, y, radius)
        entries.append({"aperture": text, "x": x, "y": y, **mass.entry()})
        if warning := coverage_warning(f"Aperture '{text}'", mass.covered):
            warnings.append(warning)
    if entries and normalisation_assumed(record):
        cure = (
            "Sizes, counts, or shear together with images would measure it, and --halos auto "
            "would model it."
            if record.modelled is None
            else "Quote the masses on the modelled sheet, whose errors include it."
        )
        warnings.append(
            "The aperture masses rest on the assumed normalisation, whose own uncertainty is "
            f"not in their errors. {cure}"
        )
    if entries and record.distances is None:
        warnings.append("Apertures have a mean κ but no mass. Give --z-lens and source redshifts.")
    return entries


def _einstein_radius(record: Record, warnings: list[str]) -> dict[str, Any]:
    if record.distances is None and record.config.get("z_critical") is not None:
        warnings.append("z_critical is ignored, since the lens has no redshift. Give --z-lens.")
    z = critical_redshift(record)
    efficiency, sources = efficiency_at(record, z), source_plane(record, z)
    radius = einstein_radius(record.maps, efficiency)
    if radius == 0:
        return {}
    if np.isnan(radius):
        warnings.append(
            f"The main critical curve for {sources} leaves the field, so there is no Einstein "
            "radius. Widen the field."
        )
    elif is_cut_by_unconstrained_ground(record.maps, efficiency):
        warnings.append(
            f"The main critical curve for {sources} runs into ground that no data constrain. The "
            "Einstein radius counts only the area on constrained ground."
        )
    return {
        "einstein_radius_arcsec": None if np.isnan(radius) else radius,
        "einstein_radius_error_arcsec": einstein_radius_error(record, efficiency),
        "einstein_radius_z": z,
        "einstein_radius_refers_to": sources,
    }
