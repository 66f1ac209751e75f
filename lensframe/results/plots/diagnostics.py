"""The report's charts: the evidence for the answer, and how the fit went."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lensframe.arrays import Booleans, Floats
from lensframe.lens.critical import critical_curves
from lensframe.lens.report_image import ReportImage
from lensframe.results import findings
from lensframe.results.measure.measurements import critical_redshift
from lensframe.results.measure.profiles import binned_means, galaxy_table
from lensframe.results.notation import power_of_ten
from lensframe.results.plots.drawing import Window, bounds, sampler
from lensframe.results.plots.svg import FAINT, INK, MODEL, Chart, Scale
from lensframe.results.record import Record, Table, efficiency_at, kappa_error

_DOTS, _IMAGE_DOTS, _MOST_POINTS, _MOST_PAIRS = 160, 480, 3000, 6
_PAIRS = (
    ("m200", "concentration"),
    ("velocity_dispersion", "core_kpc"),
    ("velocity_dispersion", "cut_kpc"),
    ("kappa_s", "scale_radius_arcsec"),
    ("theta_e_arcsec", "core_arcsec"),
    ("gamma1", "gamma2"),
)
"""Parameters of one component that trade off against each other."""


class Panel(NamedTuple):
    """A chart with its caption."""

    title: str
    chart: Chart
    remark: str = ""


def profile_panels(record: Record, profile: Table, modelled: Table | None) -> Iterator[Panel]:
    """Mass, density and ellipticity against the radius: in kpc and M☉ with a lens redshift.

    `modelled` is the profile of the second fit, in the same rings.
    """
    distances = record.distances
    scale, unit = (distances.kpc_per_arcsec, "kpc") if distances else (1.0, "arcsec")
    radius, outer = scale * profile["radius"], scale * profile["outer"]
    along = Scale.around(f"radius ({unit})", radius, outer, log=True)

    def curve(label: str, x: Floats, key: str, factor: float) -> Chart:
        values, error = factor * profile[key], factor * profile.get(f"{key}_error", 0 * x)
        other = factor * modelled[key] if modelled else values
        wide = bool(np.nanmax(values) > 20 * np.nanmin(np.minimum(values - error, other)) > 0)
        chart = Chart(
            along, Scale.around(label, values - error, values + error, other, 0, log=wide)
        )
        chart.zero_lines()
        if modelled:
            chart.line(x, other, INK, "with halos", 1)
        chart.band(x, values - error, values + error, MODEL)
        chart.line(x, values, MODEL)
        whole = profile["covered"] > 0.99
        chart.points(x[whole], values[whole], MODEL, "map")
        if not whole.all():
            chart.points(x[~whole], values[~whole], FAINT, "ring cut by the edge")
        return chart

    if distances:
        mass = curve("mass within the radius (10¹⁴ M☉)", outer, "mass", 1e-14)
        yield Panel("Projected mass", mass, "Only the part inside the field counts.")
        density = curve("Σ (M☉/pc²)", radius, "kappa", distances.critical_density)
        yield Panel("Surface density", density, "Neighbouring rings are correlated.")
    else:
        yield Panel("Mean κ within the radius", curve("mean κ", outer, "mean_kappa", 1.0))
        yield Panel("κ in rings", curve("κ", radius, "kappa", 1.0), "Neighbours are correlated.")
    if "tangential" in profile:
        error, model = profile["shear_error"], profile["model_tangential"]
        ends = [profile[key] + sign * error for key in ("tangential", "cross") for sign in (-1, 1)]
        chart = Chart(along, Scale.around("mean ellipticity", model, *ends))
        chart.zero_lines()
        chart.points(radius, profile["tangential"], INK, "tangential", error=error)
        chart.points(1.05 * radius, profile["cross"], FAINT, "cross", error=error, size=4)
        chart.line(radius, model, MODEL, "model")
        yield Panel("Shear", chart, "Lensing by a round cluster leaves the cross part at zero.")


def mode_panels(record: Record) -> Iterator[Panel]:
    """The map and the B mode on one colour scale."""
    if record.b_mode is None:
        return
    maps = record.maps
    excess = maps.kappa - np.nansum(maps.kappa * maps.area) / maps.area.sum()
    # A cusp would set a scale on which any B mode looks blank.
    limit = float(np.max([np.nanquantile(abs(excess), 0.998), np.nanmax(abs(record.b_mode)), 1e-6]))
    colors = Scale("", -limit, limit)
    yield Panel("E mode", _map(record, excess, colors, "RdBu_r"), "The map's κ, less its mean.")
    yield Panel("B mode", _map(record, record.b_mode, colors, "RdBu_r"), "On the same scale.")


def error_panels(record: Record) -> Iterator[Panel]:
    """σ(κ) and the S/N."""
    if (sigma := kappa_error(record)) is not None:
        colors = Scale("", 0, max(float(np.nanquantile(sigma, 0.998)), 1e-9))
        yield Panel("σ(κ)", _map(record, sigma, colors, "viridis"), "The scatter of the samples.")
    if record.significance is not None:
        limit = max(float(np.nanmax(abs(record.significance))), 5)
        chart = _map(record, record.significance, Scale("", -limit, limit), "RdBu_r")
        yield Panel("S/N", chart, "Of the smoothed map, above the field's mean.")


def joint_panels(record: Record) -> Iterator[Panel]:
    """The samples of pairs of parameters that trade off, the main halos' first."""
    fit = record.modelled if record.modelled and findings.halos(record) else record
    samples, fitted = fit.tables.get("parameter_samples", {}), findings.parameters(fit)
    free = [name for name in samples if name in fitted and np.ptp(samples[name]) > 0]
    halos = [str(halo.get("label")) for halo in findings.halos(record)][:3]
    others = [name for name in findings.main_parameters(record) if name in free]
    owners = dict.fromkeys([*halos[:2], *(name.partition(".")[0] for name in others), *halos[2:]])
    pairs = [(f"{owner}.{one}", f"{owner}.{other}") for owner in owners for one, other in _PAIRS]
    for key in ("m200", "velocity_dispersion"):
        pairs += list(combinations([f"{halo}.{key}" for halo in halos[:2]], 2))
    sizes = [name for name, _ in pairs if name in free][:1]
    pairs += [(name, size) for name in others if "." not in name for size in sizes]
    pairs += [(f"{halo}.x", f"{halo}.y") for halo in halos[:2]]
    for pair in [pair for pair in pairs if set(pair) <= set(free)][:_MOST_PAIRS]:
        scales, drawn, best = [], [], []
        for name in pair:
            (label, unit), power = findings.in_plain_words(record, name), fitted[name].power
            unit = f"{power_of_ten(power)} {unit}" if power else unit.replace("″", "arcsec")
            drawn.append(samples[name][:_MOST_POINTS] / 10.0**power)
            best.append([fitted[name].value / 10.0**power])
            wide = drawn[-1].max() > 8 * drawn[-1].min() > 0
            axis = f"{label} ({unit})" if unit else label
            scales.append(Scale.around(axis, drawn[-1], best[-1], log=wide))
        chart = Chart(scales[0], scales[1])
        chart.points(drawn[0], drawn[1], FAINT, "samples", size=3.5, opacity=0.7)
        chart.points(best[0], best[1], MODEL, "best fit", size=8)
        first, second = (findings.in_plain_words(record, name)[0] for name in pair)
        if pair[0].partition(".")[0] == pair[1].partition(".")[0]:
            second = findings.in_plain_words(record, pair[1].partition(".")[2])[0]
        title = f"{first} and {second}"
        title = title[:1].upper() + title[1:]
        correlation = f"{np.corrcoef(drawn[0], drawn[1])[0, 1]:.2f}".replace("-", "−")
        yield Panel(title, chart, f"Correlation {correlation}.")


def image_panel(record: Record) -> Panel | None:
    """The multiple images by name, over the critical curves."""
    images, z = findings.images(record), critical_redshift(record)
    if not images:
        return None
    x, y = images["x"], images["y"]
    margin = 0.1 * max(np.ptp(x), np.ptp(y), 1.0)
    window = x.min() - margin, x.max() + margin, y.min() - margin, y.max() + margin
    chart = _plane(record, window, 760 if len(x) > 30 else 560)
    curves = critical_curves(record.maps, efficiency_at(record, z))
    chart.curves((curve.points for curve in curves), "#7cc4d8", "critical curve")
    chart.points(x, y, INK, "observed", size=4.5)
    if "predicted_x" in images:
        chart.points(images["predicted_x"], images["predicted_y"], MODEL, "predicted", size=2.5)
    names = images.get("image", images.get("system", np.full(len(x), "")))
    chart.labels(x, y, map(str, names), 8 if len(x) > 100 else 10)
    remark = (
        f"Critical curves are for {findings.sources(record, z)}. A name without room is left out."
    )
    return Panel("The images", chart, remark)


def term_image_panels(record: Record) -> Iterator[Panel]:
    """The pictures that terms report, such as an arc's data, model, residuals and source."""
    for name, image in record.images.items():
        # A model shares the scale of its data.
        seen = record.images.get(name.replace("model", "data"), image).data
        if not (filled := np.isfinite(image.data)).any() or not np.isfinite(seen).any():
            continue
        low, high = np.nanquantile(seen, [0.001, 0.999])
        signed = "residual" in name or -low > 0.5 * high
        high = max(high, -low if signed else low + 1e-12, 1e-12)
        colors = Scale("", -high if signed else low, high)
        remark = image.meaning[:1].upper() + image.meaning[1:].rstrip(".")
        remark += f" ({image.unit})" if image.unit else ""
        window = _largest_part(image, filled)
        if window is not None:
            remark += "; the largest part"
        left, right, bottom, top = window or bounds(image.x[filled], image.y[filled])
        margin = 0.03 * max(right - left, top - bottom) + np.abs(image.affine[:, :2]).max()
        window = left - margin, right + margin, bottom - margin, top + margin
        chart = _plane(record, window, 480)
        chart.image(_upright(image, window), colors, "RdBu_r" if signed else "magma", smooth=False)
        yield Panel(name.replace("_", ": ").capitalize(), chart, f"{remark}." if remark else "")


def residual_panels(record: Record) -> Iterator[Panel]:
    """Each kind of data against the model."""
    if (shear := galaxy_table(record)) is not None:
        yield _shear_residuals(record, shear)
    for name, table in record.tables.items():
        if {"x", "y", "predicted_x", "predicted_y"} <= table.keys() and table["x"].size:
            dx, dy = table["predicted_x"] - table["x"], table["predicted_y"] - table["y"]
            limit = 1.15 * np.max(np.hypot(dx, dy), where=np.isfinite(dx + dy), initial=1e-3)
            scales = (Scale(f"Δ{axis} (arcsec)", -limit, limit) for axis in "xy")
            chart = Chart(next(scales), next(scales), equal=True)
            chart.zero_lines(vertical=True)
            chart.points(dx, dy, INK, size=3.5)
            yield Panel("Image offsets", chart, "Predicted less observed position.")
        elif {"x", "y", "nll"} <= table.keys() and table["x"].size:
            shown = slice(None, None, 1 + table["x"].size // _MOST_POINTS)
            x, y, nll = (table[column][shown] for column in ("x", "y", "nll"))
            chart, worst = _plane(record, _field(record)), nll >= np.quantile(nll, 0.95)
            chart.points(x[~worst], y[~worst], FAINT, "data", size=2.5)
            chart.points(x[worst], y[worst], MODEL, "worst 5%", size=4)
            yield Panel(f"Term {name}", chart, "The worst points by −ln L should not cluster.")


def fit_panels(record: Record) -> Iterator[Panel]:
    """How the weight was chosen, and how the solver converged."""
    curve, chosen = record.tables.get("weight_curve", {}), record.summary.get("weight")
    if np.isfinite(curve.get("score", ())).any():
        order = np.argsort(curve["weight"])
        weight, score = curve["weight"][order], curve["score"][order]
        score = score - score[np.isfinite(score)].min()
        up = Scale.around("−ln L above the best", score)
        chart = Chart(Scale.around("weight", weight, log=True), up)
        chart.line(weight, score, INK, width=1)
        chart.points(weight, score, INK, "tried")
        if isinstance(chosen, int | float) and chosen > 0:
            chart.line([chosen, chosen], [up.low, up.high], MODEL, "in use")
        remark = "How badly each weight predicts data that its fit has not seen."
        held_out = record.summary.get("weight_method") != "evidence"
        yield Panel("Choice of the weight", chart, remark if held_out else "By the evidence.")
    if len((history := record.tables.get("history", {})).get("decrement", ())):
        steps, gain = history["step"], history["decrement"]
        chart = Chart(
            Scale("step", 0, max(steps.max() + 1, 5)), Scale.around("gain", gain, log=True)
        )
        chart.line(steps, gain, INK, width=1)
        chart.points(steps, gain, INK, size=3.5)
        remark = "The gain in χ² that each Newton step promised. It jumps where a new stage begins."
        yield Panel("Convergence", chart, remark)


def _largest_part(image: ReportImage, filled: Booleans) -> Window | None:
    """Its window, if the image is scattered parts, which would be specks in a picture of all."""
    rows, columns = (np.flatnonzero(filled.any(axis)) for axis in (1, 0))
    if filled.sum() > 0.1 * (np.ptp(rows) + 1) * (np.ptp(columns) + 1):
        return None
    parts, count = ndimage.label(filled, np.ones((3, 3)))
    largest = parts == 1 + np.argmax(np.bincount(parts.ravel())[1:])
    return bounds(image.x[largest], image.y[largest]) if count > 1 else None


def _upright(image: ReportImage, window: Window) -> Floats:
    """The nearest pixels' values on the plane's axes, against which its rows may be turned."""
    x, y = (np.linspace(*ends, 2 * _IMAGE_DOTS + 1)[1::2] for ends in (window[:2], window[2:]))
    offsets = np.stack(np.meshgrid(x, y), axis=-1) - image.affine[:, 2]
    column, row = np.moveaxis(offsets @ np.linalg.inv(image.affine[:, :2]).T, -1, 0)
    return np.asarray(
        ndimage.map_coordinates(
            image.data, [row, column], order=0, mode="grid-constant", cval=np.nan
        )
    )


def _field(record: Record) -> Window:
    return bounds(record.maps.xs, record.maps.ys)


def _plane(record: Record, window: Window, width: int = 360) -> Chart:
    west, north = (" west", " north") if record.frame.center else ("", "")
    x, y = Scale(f"x (arcsec{west})", *window[:2]), Scale(f"y (arcsec{north})", *window[2:])
    return Chart(x, y, width, equal=True)


def _map(record: Record, values: Floats, colors: Scale, cmap: str) -> Chart:
    window = _field(record)
    x, y = (np.linspace(*ends, 2 * _DOTS + 1)[1::2] for ends in (window[:2], window[2:]))
    chart = _plane(record, window)
    chart.image(sampler(record.maps, values)(x, y[:, None]), colors, cmap)
    return chart


def _shear_residuals(record: Record, shear: Table) -> Panel:
    side, window = int(np.clip(np.sqrt(shear["x"].size / 12), 2, 20)), _field(record)
    xs, ys = np.linspace(*window[:2], side + 1), np.linspace(*window[2:], side + 1)
    bins = np.digitize(shear["y"], ys[1:-1]) * side + np.digitize(shear["x"], xs[1:-1])
    columns = (shear[name] for name in ("e1", "e2", "model1", "model2"))
    e1, e2, model1, model2, error = binned_means(shear, bins, side**2, *columns)
    misfit = np.hypot(e1 - model1, e2 - model2) / np.maximum(error, 1e-12)
    chart = _plane(record, window)
    chart.image(misfit.reshape(side, side), Scale("", 0, 5), "Blues", smooth=False)

    seen = np.isfinite(error)
    centres = ((xs[1:] + xs[:-1]) / 2 + 1j * (ys[1:] + ys[:-1])[:, None] / 2).ravel()[seen]
    data, model = (e1 + 1j * e2)[seen], (model1 + 1j * model2)[seen]
    scale = 0.5 * min(xs[1] - xs[0], ys[1] - ys[0]) / max(np.quantile(abs(data), 0.95), 1e-12)
    for ellipticity, color, label in ((data, INK, "observed"), (model, MODEL, "model")):
        half = scale * abs(ellipticity) * np.exp(0.5j * np.angle(ellipticity))
        chart.curves(np.stack([centres - half, centres + half], axis=1), color, label)
    remark = (
        "Sticks are mean ellipticities. Blue is their misfit in σ; noise alone gives about 1.3."
    )
    return Panel("Shear residuals", chart, remark)
