"""The paper's study: its numbers, and its figures 2 to 7."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.simulate import PRESETS
from lensframe.studies.validation import paper_fits, spectra
from lensframe.studies.validation.ensemble import Ensemble
from lensframe.studies.validation.findings import Findings, Picture, mean_and_scatter
from lensframe.studies.validation.rings import RADII, Profiles
from lensframe.studies.validation.scoring import HALF_SIDE

CAPTIONS = {
    "figure2.png": "Figure 2. G_χ and G_r of the true lens.",
    "figure3.png": "Figure 3. Fits to shear alone, moved to the true mass sheet.",
    "figure4.png": "Figure 4. The error of ln(1 − κ), against the direct method.",
    "figure5.png": "Figure 5. Fits to shear and sizes, on the sheet that they find.",
    "figure6.png": "Figure 6. The error of ln(1 − κ), with and without sizes.",
    "figure7.png": "Figure 7. Total masses, against that from the true shape.",
}
_DEFAULTS = {"defaults, shear": {}, "defaults, shear and sizes": {"terms": ["shear", "size"]}}
_PAPER_MASSES = {
    "local": "0.994 ± 0.051",
    "global": "1.000 ± 0.052",
    "direct": "1.002 ± 0.051",
    "true shape": "1.001 ± 0.054",
}
_IN_FIGURE_6 = ("shear", "shear and sizes", "direct")
_HEADER = ("quantity", "mean", "scatter", "paper")
_TITLE = "The study of Seitz, Schneider & Bartelmann (1998)"
_DESCRIPTION = (
    "The lens 'twin' behind 1250 galaxies, fitted in the χ form on 41² points with entropy at "
    "weight 30, or 60 with sizes. The prior is smoothed over 0.15′ and 0.1′, as in the paper, and "
    "its headroom of 1.7 comes nearest to the entropy of κ itself. The rows 'defaults' use "
    "lensframe's own settings. Fits to shear alone are moved to the true mass sheet. Masses are "
    "ratios to the truth. Rings are 0.25′ wide out to 2.5′, and the worst is the one with the "
    "largest bias, or with the largest scatter; the corners are the rest of the field."
)


def study(ensemble: Ensemble) -> Findings:
    """The table and figures 2 to 7 of Seitz, Schneider & Bartelmann (1998)."""
    found = ensemble.run("the paper's set-up", paper_fits.realisation)
    if len(found) < 2:
        return Findings(_TITLE, "Fewer than two realisations could be fitted.", _HEADER, [])
    profiles = {name: _stacked([f.profiles[name] for f in found]) for name in found[0].profiles}
    for name, options in _DEFAULTS.items():
        if len(each := ensemble.run(name, partial(paper_fits.default_profiles, options))) > 1:
            profiles[name] = _stacked(each)
    masses = {name: np.array([f.masses[name] for f in found]) for name in _PAPER_MASSES}
    errors = {name: np.array([f.log_errors[name] for f in found]) for name in found[0].log_errors}
    power = {name: spectra.error_power(maps) for name, maps in errors.items()}
    power |= {f"{name}, mean map": spectra.error_power(e.mean(0)) for name, e in errors.items()}
    power["finite differencing"] = spectra.error_power(differencing := _differencing_error())

    rows = [row for name, stack in profiles.items() for row in _profile_rows(name, stack)]
    for name, maps in {**errors, "finite differencing": differencing[None]}.items():
        rms = maps.std(axis=(1, 2))
        rows.append((f"{name}: rms error of ln(1 − κ)", *mean_and_scatter(rms), ""))
    for name, ratios in masses.items():
        rows.append((f"total mass, {name}", *mean_and_scatter(ratios), _PAPER_MASSES[name]))
    details = {
        "radii_arcsec": RADII.tolist(),
        "profiles": {name: _averages(stack) for name, stack in profiles.items()},
        "wavenumbers": spectra.WAVENUMBERS.tolist(),
        "error_power": {name: values.tolist() for name, values in power.items()},
        "masses": {name: ratios.tolist() for name, ratios in masses.items()},
        "offsets": {n: float(np.mean([f.offsets[n] for f in found])) for n in found[0].offsets},
    }
    return Findings(
        _TITLE, _DESCRIPTION, _HEADER, rows, details, _pictures(profiles, power, masses)
    )


def _stacked(each: Sequence[Profiles]) -> Profiles:
    """With the realisations as the first axis."""
    return {quantity: np.array([one[quantity] for one in each]) for quantity in each[0]}


def _differencing_error() -> Floats:
    axis, lens = np.linspace(-HALF_SIDE, HALF_SIDE, spectra.CELLS + 1), PRESETS["twin"]
    kappa = spectra.differenced_kappa(lens, axis, axis[:, None], paper_fits.PIXEL)
    return spectra.log_error(kappa, lens.kappa(axis, axis[:, None]))


def _profile_rows(name: str, stack: Profiles) -> list[tuple[Any, ...]]:
    in_paper = name not in _DEFAULTS
    rows = [
        (
            f"{name}: {quantity}",
            *mean_and_scatter(stack[quantity][:, 1, -1]),
            "≈ 1" if in_paper else "",
        )
        for quantity in ("G_chi", "G_r")
    ]
    if "mass" in stack:
        rings, corners = stack["mass"][:, 0, :-1], stack["mass"][:, 0, -1]
        mean, scatter = rings.mean(axis=0), rings.std(axis=0, ddof=1)
        worst = float(mean[abs(mean - 1).argmax()]), float(scatter.max())
        rows.append((f"{name}: mass, worst ring", *worst, "≈ 1, < 0.05" if name == "shear" else ""))
        rows.append((f"{name}: mass, corners", *mean_and_scatter(corners), ""))
    return rows


def _averages(stack: Profiles) -> dict[str, Any]:
    return {
        f"{quantity}, {shape}": {
            "mean": np.nanmean(values[:, index], axis=0).tolist(),
            "scatter": np.nanstd(values[:, index], axis=0, ddof=1).tolist(),
        }
        for quantity, values in stack.items()
        for index, shape in enumerate(("rings", "circles"))
    }


def _pictures(
    profiles: dict[str, Profiles], power: dict[str, Floats], masses: dict[str, Floats]
) -> dict[str, Picture]:
    from lensframe.results.plots.pages import png
    from lensframe.studies.validation.paper_figures import mass_figure, power_figure, ring_figure

    without_sizes = {name: values for name, values in power.items() if "sizes" not in name}
    with_sizes = {n: values for n, values in power.items() if n.split(",")[0] in _IN_FIGURE_6}
    figures = (
        ring_figure(profiles["true lens"]),
        ring_figure(profiles["shear"]),
        power_figure(without_sizes),
        ring_figure(profiles["shear and sizes"]),
        power_figure(with_sizes),
        mass_figure(masses),
    )
    pictures = {}
    for (name, caption), figure in zip(CAPTIONS.items(), figures, strict=True):
        figure.suptitle(caption)
        pictures[name] = Picture(png(figure), caption)
    return pictures
