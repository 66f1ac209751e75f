"""report.html, and its short form for notebooks."""

from collections.abc import Sequence
from typing import Any

from lensframe.results.measure.measurements import KEYS, MOST_PEAKS
from lensframe.results.measure.peaks import find_peaks, main_center
from lensframe.results.measure.profiles import radial_profile
from lensframe.results.plots import diagnostics
from lensframe.results.plots.figures import caveats, map_figure
from lensframe.results.plots.pages import (
    Html,
    embedded_figure,
    in_words,
    joined,
    page,
    section,
    table,
    tag,
    warning_list,
)
from lensframe.results.record import Record, source_plane

HEADLINES = ("converged", "galaxies_used", "regularizer", "weight", "image_rms_arcsec")
STICKS = (
    " Sticks are mean ellipticities, observed in black and modelled in red; noise alone gives "
    "residuals of about 1.3σ."
)


def report(record: Record, map_png: bytes, config_toml: str, opening: str = "") -> Html:
    summary = record.summary
    center = summary.get("profile_center") or main_center(record)
    profile = record.tables.get("profile") or radial_profile(record, *center)
    shown_apart = {*KEYS, "warnings", "terms"} - {key for key in KEYS if key.startswith("einstein")}
    return page(
        "Mass map",
        opening,
        _warnings(record),
        embedded_figure(map_png, _map_caption(record)),
        section(
            "Summary",
            _facts(record, [key for key in summary if key not in shown_apart]),
            table(("term", "fit"), (summary.get("terms") or {}).items()),
        ),
        section("Aperture masses", _apertures(summary.get("apertures", ()))),
        section("Peaks", _peaks(record)),
        section(
            "Errors and null test",
            _figures(
                diagnostics.error_panels(record),
                "σ(κ) is the scatter of the samples. The B mode comes from the residuals "
                "turned by 45°, and should hold noise only.",
            ),
        ),
        section(
            "Residuals",
            _figures(
                diagnostics.residual_panels(record),
                "Data against the model." + (STICKS if "shear" in record.tables else ""),
            ),
        ),
        section(
            "Profile",
            _figures(
                diagnostics.profile_panels(profile),
                f"Around x = {center[0]:.1f}″, y = {center[1]:.1f}″. Neighbouring rings of κ are "
                "correlated, and outer rings may lie partly outside the field.",
            ),
        ),
        section(
            "The fit",
            _figures(diagnostics.fit_panels(record), "A red line marks the weight in use."),
        ),
        section("Images", _columns(record, "images")),
        section("Predicted images that are not observed", _columns(record, "extra_images")),
        section("Config", tag("pre", config_toml) if config_toml else ""),
    )


def notebook_view(record: Record) -> Html:
    keys = [
        key
        for key in (*HEADLINES, "einstein_radius_arcsec", "einstein_radius_refers_to")
        if key in record.summary
    ]
    picture = embedded_figure(map_figure(record, dpi=80), _map_caption(record))
    return tag("div", picture, _facts(record, keys), _warnings(record))


def _warnings(record: Record) -> Html:
    return warning_list(caveats(record) + record.warnings)


def _map_caption(record: Record) -> str:
    bridged = ((record.maps.piece >= 0) & ~record.maps.observed).any()
    hatching = " Hatched areas have no data and are bridged." if bridged else ""
    return f"The convergence κ for {source_plane(record)}.{hatching}"


def _facts(record: Record, keys: Sequence[str]) -> Html:
    return table((), [(key.replace("_", " "), record.summary[key]) for key in keys])


def _figures(panels: Sequence[diagnostics.Panel], caption: str) -> Html:
    rows = (diagnostics.panel_row(panels[first : first + 3]) for first in range(0, len(panels), 3))
    return joined(*(embedded_figure(row, caption) for row in rows if row))


def _columns(record: Record, name: str) -> Html:
    columns = record.tables.get(name, {})
    return table([key.replace("_", " ") for key in columns], zip(*columns.values(), strict=True))


def _apertures(entries: Sequence[Any]) -> Html:
    def with_error(entry: Any, key: str) -> str:
        error = entry[f"{key}_error"]
        return in_words(entry[key]) + (
            "" if error is None or not entry["covered"] else f" ± {error:.2g}"
        )

    rows = (
        (
            entry["aperture"],
            entry["radius_arcsec"],
            with_error(entry, "mass"),
            with_error(entry, "mean_kappa"),
            f"{entry['covered']:.1%}",
        )
        for entry in entries
    )
    return table(("aperture", "radius (″)", "mass (M☉)", "mean κ", "inside the field"), rows)


def _peaks(record: Record) -> Html:
    rows = (
        (
            *(None if angle is None else f"{angle:.5f}" for angle in (peak.ra, peak.dec)),
            *(round(peak.x, 1), round(peak.y, 1), peak.kappa, peak.significance, peak.bridged),
        )
        for peak in find_peaks(record)[:MOST_PEAKS]
    )
    return table(("RA (°)", "Dec (°)", "x (″)", "y (″)", "κ", "S/N", "bridged"), rows)
