"""A result in words: the report's opening sentences, its table of answers, and the captions."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from lensframe.results import findings
from lensframe.results.findings import Entry, estimate, place, place_error
from lensframe.results.measure.measurements import critical_redshift
from lensframe.results.measure.null_test import SUSPECT, NullTest
from lensframe.results.measure.peaks import LEAST_SIGNIFICANCE
from lensframe.results.notation import Estimate
from lensframe.results.record import Record, normalisation_assumed

_COUNTS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight")
_PROFILES = {"nfw": "NFW", "dpie": "dPIE"}
_HALO_SIZES = ("m200", "velocity_dispersion", "theta_e_arcsec", "kappa_s")
_MOST_PEAKS = 4
_METHODS = {
    "laplace": "drawn from the fit's curvature",
    "bootstrap": "each a fit to resampled data",
    "resimulate": "each a fit to simulated data",
}
_DATA = {
    "shear": "galaxy shapes",
    "size": "galaxy sizes",
    "images": "multiple images",
    "delays": "time delays or flux ratios",
    "flexion": "measurements of flexion",
    "arc": "pixels of an arc",
}


class Answer(NamedTuple):
    """A row of the table that the report opens with."""

    what: str
    value: str
    note: str = ""


def sentences(record: Record, null: NullTest | None) -> list[str]:
    """What was found, in a few sentences."""
    summary, peaks, halos = record.summary, findings.marked_peaks(record), findings.halos(record)
    said = [f"The map is fitted to {data_used(record)}."]
    if record.significance is not None and not peaks:
        said.append(f"No peak reaches an S/N of {LEAST_SIGNIFICANCE:g}: nothing is detected.")
    elif peaks and (strongest := peaks[0]["significance"]) is not None:
        count = sum(p["significance"] >= LEAST_SIGNIFICANCE for p in findings.all_peaks(record))
        which = "the highest " * (count > 1)
        said.append(f"It shows {_counted(count, 'peak')}, {which}with an S/N of {strongest:.1f}.")
    mass = estimate(halos[0], "m200") if halos else None
    if fitted := findings.marked_halos(record):
        heaviest = (
            f", {'the largest ' * (len(fitted) > 1)}with M200c = {mass.text('M☉')}" if mass else ""
        )
        said.append(f"The model has {_counted(len(fitted), 'halo')}{heaviest}.")
    elif mass:
        said.append(f"A second fit, with halos, gives the main one M200c = {mass.text('M☉')}.")
    if mass and extrapolation(record, halos[0]):
        said.append("That is an extrapolation, since the data end inside its radius.")
    if members := sum(len(each.centres) for each in record.maps.components if each.galaxies):
        said.append(f"The model includes {members} member galaxies.")
    if record.distances is None:
        said.append("Without a lens redshift (--z-lens) there are no masses.")
    if (rms := summary.get("image_rms_arcsec")) is not None:
        said.append(f"The multiple images are reproduced to {rms:.2f}″ rms.")
    if (unseen := summary.get("leave_one_out_rms_arcsec")) is not None:
        said.append(f"A system left out of the fit is predicted to {unseen:.2f}″ rms.")
    if null:
        verdict = "is larger than noise" if null.p_value < SUSPECT else "is consistent with noise"
        said.append(f"The B mode {verdict} ({p_value(null)}).")
    return said


def answers(record: Record) -> list[Answer]:
    """Masses, halos, peaks and other fitted numbers, with their 1σ errors."""
    masses = [mass_answer(record, entry) for entry in findings.masses(record)]
    return [*_halos(record), *masses, *_peaks(record), *other_answers(record)]


def assumptions(record: Record) -> list[str]:
    """What the numbers rest on."""
    summary, distances = record.summary, record.distances
    said = [(summary.get("normalisation") or {}).get("description", "")]
    if distances:
        sources = ""
        if (z := record.config.get("z_source")) is not None:
            sources = f", and sources without a redshift at z = {z:g}"
        said.append(
            f"The lens lies at z = {distances.z_lens:g}{sources}. Distances are for H₀ = "
            f"{distances.h0:g} km/s/Mpc and Ωₘ = {distances.omega_m:g}, and lengths are proper."
        )
    if findings.halos(record) and not findings.marked_halos(record):
        said.append(
            "The halos, and masses on the modelled sheet, come from a second fit with halos to the "
            "same data. --halos auto makes that fit the map."
        )
    if any(halo.get("m200") for halo in findings.halos(record)):
        said.append(
            "M200c is a halo's mass within the sphere of 200 times the critical density. It rests "
            "on the halo's profile, and on the priors of its parameters."
        )
    if errors := summary.get("errors"):
        how = _METHODS.get(errors["method"], errors["method"])
        said.append(f"Errors are 1σ: the scatter of {errors['samples']} samples, {how}.")
    else:
        said.append("No errors were drawn.")
    if center := record.frame.center:
        said.append(f"x is west and y north of {place({'ra': center[0], 'dec': center[1]})}.")
    return [text for text in said if text]


def data_used(record: Record) -> str:
    """Like '2838 galaxy shapes and 83 multiple images'."""
    terms, parts = record.config.get("terms"), []
    for label, term in (record.summary.get("terms") or {}).items():
        options = terms.get(label) if isinstance(terms, Mapping) else None
        kind = _DATA.get((options or {}).get("name", label), f"data of the term “{label}”")
        parts += [f"{term['count']:,} {kind}"] if "count" in term else []
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]])) or "its data"


def map_caption(record: Record, overlay: bool = False) -> str:
    """For the map or the overlay, with the caveats that a reader of the figure needs."""
    maps, name = record.maps, findings.cluster_name(record)
    subject = "Contours of the" if overlay else "The"
    said = [f"{subject} convergence κ for {findings.sources(record)}, from {data_used(record)}."]
    if findings.setting(record, "name"):
        said.insert(0, f"{name}.")
    if record.frame.center:
        said.append("North is up and east is left.")
    if record.significance is not None and not overlay:
        said.append(
            f"Contours give the S/N of the smoothed map, from {LEAST_SIGNIFICANCE:g} upwards; "
            "structure outside them is not detected, and noise can reach the lowest."
        )
    if any(not findings.halo_at(record, peak) for peak in findings.marked_peaks(record)):
        said.append("Numbered crosses mark the peaks.")
    if findings.marked_halos(record):
        said.append("H marks the centre of a fitted halo.")
    if findings.images(record):
        sources = findings.sources(record, critical_redshift(record))
        said.append(f"Circles are the multiple images; critical curves are for {sources}.")
    if ((maps.piece >= 0) & ~maps.observed).any() and not overlay:
        said.append("Hatched gaps have no galaxies, and are bridged.")
    if (loose := maps.unconstrained) is not None and loose.any():
        where = "far from the data" if overlay else "in the cross-hatched area"
        said.append(f"No data constrain the map {where}.")
    return " ".join(said + findings.caveats(record))


def p_value(null: NullTest) -> str:
    """Like 'p = 0.43'."""
    return "p < 0.001" if null.p_value < 1e-3 else f"p = {null.p_value:.2g}"


def halo_size(record: Record, halo: Entry) -> tuple[str, str]:
    """The name and value of what says best how massive a halo is."""
    # A plugin's halo may have none of the usual numbers.
    own = (key for key in halo if f"{key}_error" in halo and key not in ("x", "y", "ra", "dec"))
    for key in (*_HALO_SIZES, *own):
        if isinstance(halo.get(key), float) and (found := estimate(halo, key)):
            label, unit = findings.in_plain_words(record, key)
            return label, found.text(unit)
    return "", ""


def extrapolation(record: Record, halo: Entry) -> str:
    """A remark for an M200c whose radius lies beyond the data, else nothing."""
    reach = findings.data_reach(record, halo)
    return f"extrapolated from within {reach:.2f} R200c" if reach and reach < 1 else ""


def _halos(record: Record) -> Iterator[Answer]:
    for number, halo in enumerate(findings.halos(record), 1):
        profile = str(halo.get("profile", ""))
        notes = [_PROFILES.get(profile, profile)]
        for key in ("concentration", "core_kpc"):
            if found := estimate(halo, key):
                label, unit = findings.in_plain_words(record, key)
                notes.append(f"{label} {found.text(unit)}")
        notes.append(extrapolation(record, halo))
        label, value = halo_size(record, halo)
        if value:
            yield Answer(f"Halo H{number}, {label}", value, "; ".join(filter(None, notes)))
        yield Answer(f"Halo H{number}, centre", place(halo), place_error(halo))


def mass_answer(record: Record, entry: Entry) -> Answer:
    """For one aperture: on the modelled sheet where a second fit gives it, else on the map's."""
    key, unit = ("mean_kappa", "") if entry["mass"] is None else ("mass", "M☉")
    radius, distances = entry["radius_arcsec"], record.distances
    size = f"{radius * distances.kpc_per_arcsec:.0f} kpc" if distances else f"{radius:.4g}″"
    centre = entry.get("centre") or place(findings.on_sky(record, entry))
    notes = [f"{'projected, ' * bool(unit)}around {centre}"]
    if entry["covered"] < 1:
        notes.append(f"only {min(entry['covered'], 0.99):.0%} of the circle is in the field")
    own, modelled = (estimate(entry, name) for name in (key, f"modelled_{key}"))
    value = own.text(unit) if own else "–"
    if modelled:
        notes.append(f"on the modelled sheet (the map's assumed one gives {value})")
        value = modelled.text(unit)
    elif normalisation_assumed(record):
        notes.append("on the assumed sheet, whose uncertainty is not in the error")
    return Answer(f"{'Mass' if unit else 'Mean κ'} within {size}", value, "; ".join(notes))


def _peaks(record: Record) -> Iterator[Answer]:
    for number, peak in enumerate(findings.marked_peaks(record)[:_MOST_PEAKS], 1):
        notes = [] if peak["significance"] is None else [f"S/N {peak['significance']:.1f}"]
        halo = findings.halo_at(record, peak)
        if not halo:
            notes = [*filter(None, [place_error(peak)]), *notes, f"κ = {peak['kappa']:.2f}"]
        notes += ["in a gap without galaxies"] * peak["bridged"]
        notes += ["on the field's edge"] * peak.get("on_edge", False)
        where = f"at halo {halo}" if halo else place(peak)
        yield Answer(f"Peak {number}", where, "; ".join(notes))


def other_answers(record: Record) -> Iterator[Answer]:
    """The Einstein radius, and fitted numbers such as H₀ and the members' scaling."""
    summary = record.summary
    if radius := summary.get("einstein_radius_arcsec"):
        found = Estimate(radius, summary.get("einstein_radius_error_arcsec"))
        yield Answer(
            "Einstein radius",
            found.text("″"),
            f"for {findings.sources(record, summary.get('einstein_radius_z'))}",
        )
    known = findings.parameters(record)
    for name, found in findings.main_parameters(record).items():
        label, unit = findings.in_plain_words(record, name)
        magnitude = known.get(f"{name.partition('.')[0]}.reference_magnitude")
        note = f"for a galaxy of magnitude {magnitude.value:.2f}" if magnitude else ""
        yield Answer(label[:1].upper() + label[1:], found.text(unit), note)


def _counted(count: int, noun: str) -> str:
    return f"{_COUNTS[count] if count < len(_COUNTS) else count} {noun}{'s' * (count != 1)}"
