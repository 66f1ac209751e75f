"""The few lines about a finished fit that a user wants at once."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

from lensframe.results import answer, findings
from lensframe.results.findings import Entry
from lensframe.results.record import Record

_MOST_PEAKS = 3


def describe(record: Record) -> Iterator[str]:
    """What was read and fitted, then what was found."""
    summary = record.summary
    yield from _inputs(summary)
    yield f"κ refers to {summary['kappa_refers_to']}. {summary['normalisation']['description']}"
    for peak in findings.marked_peaks(record)[:_MOST_PEAKS]:
        strength = "" if peak["significance"] is None else f", S/N {peak['significance']:.1f}"
        name = findings.halo_at(record, peak)
        rest = f"; it is halo {name}" if name else _place_error(peak)
        yield f"Peak at {_place(peak)}: κ {peak['kappa']:.2f}{strength}{rest}"
    if not (record.significance is None or findings.marked_peaks(record) or findings.halos(record)):
        yield "No peak is significant."
    for number, halo in enumerate(findings.halos(record), 1):
        sizes = [" ".join(answer.halo_size(record, halo))]
        if concentration := findings.estimate(halo, "concentration"):
            sizes.append(f"concentration {concentration.text()}")
        sizes.append(answer.extrapolation(record, halo))
        found = ", ".join(filter(None, sizes))
        yield f"Halo H{number} at {_place(halo)}: {found}{_place_error(halo)}"
    yield from (_mass(record, entry) for entry in findings.masses(record) if entry["covered"])
    for what, value, note in answer.other_answers(record):
        yield f"{what}: {value} {note}".strip().replace("Dₗₛ/Dₛ", "D_ls/D_s")
    yield from _images(summary)


def _inputs(summary: Mapping[str, Any]) -> Iterator[str]:
    for table, roles in (summary.get("columns") or {}).items():
        yield f"Read {table}: {', '.join(_roles(roles))}."
    grid, state = summary["grid"], "Converged" if summary["converged"] else "NOT CONVERGED"
    yield (
        f"{state}: {summary['regularizer']} at weight {summary['weight']:.3g} "
        f"({summary['weight_method']}), on {grid['columns']} × {grid['rows']} points."
    )
    for name, term in summary["terms"].items():
        dropped = "".join(f"; {n} dropped: {why}" for why, n in term["dropped"].items())
        goodness = term["goodness_of_fit"]
        yield f"  {name}: {term['count']} data, goodness of fit {goodness:.2f}{dropped}"
    if mask := summary["mask"]:
        yield (
            f"The mask removes {mask['galaxies_removed']} galaxies and "
            f"{mask['area_removed_arcmin2']:.3g} arcmin² ({mask['fraction_removed']:.0%} of all)."
        )


def _roles(roles: Mapping[str, Mapping[str, str]]) -> Iterator[str]:
    """Neighbours with one unit and convention, such as e1 and e2, share the remark."""

    def remark(role: str) -> str:
        return "; ".join(filter(None, map(roles[role].get, ("unit", "convention"))))

    for shared, names in groupby(roles, remark):
        read = ", ".join(f"{role} ← {roles[role]['column']}" for role in names)
        yield f"{read} ({shared})" if shared else read


def _place(entry: Entry) -> str:
    if entry.get("ra") is None:
        return f"x {entry['x']:.1f}″, y {entry['y']:.1f}″"
    return f"RA {entry['ra']:.5f}, Dec {entry['dec']:+.5f}"


def _place_error(entry: Entry) -> str:
    return f"; position {error}" if (error := findings.place_error(entry)) else ""


def _mass(record: Record, entry: Entry) -> str:
    if "aperture" not in entry:
        return "{}: {}, {}".format(*answer.mass_answer(record, entry))
    key, unit = ("mean_kappa", "mean κ") if entry["mass"] is None else ("mass", "M☉")
    values = []
    for name, sheet in ((key, ""), (f"modelled_{key}", " on the modelled sheet")):
        if found := findings.estimate(entry, name):
            spread = "" if found.error is None else f" ± {found.error:.2g}"
            values.append(f"{found.value:.3g}{spread} {unit}{sheet}")
    return f"Aperture {entry['aperture']}: {'; '.join(values)}"


def _images(summary: Mapping[str, Any]) -> Iterator[str]:
    if summary.get("image_rms_arcsec") is not None:
        yield (
            f"Image rms {summary['image_rms_arcsec']:.2f}″; {summary['images_missed']} observed "
            f"images missed, {summary['images_extra']} more predicted."
        )
    if summary.get("leave_one_out_rms_arcsec") is not None:
        yield (
            f"Leave-one-system-out rms {summary['leave_one_out_rms_arcsec']:.2f}″, with "
            f"{summary['leave_one_out_missed']} images missed."
        )
