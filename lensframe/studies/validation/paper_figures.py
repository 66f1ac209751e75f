"""The three kinds of figure in the paper's study."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from lensframe.arrays import Floats
from lensframe.studies.validation.rings import RADII, Profiles
from lensframe.studies.validation.spectra import WAVENUMBERS

_DPI = 120
_EXAMPLES = 3
_LABELS = {"G_chi": r"$G_\chi$", "G_r": "$G_r$", "mass": r"$M\,/\,M_\mathrm{true}$"}
_COLOURS = {
    "shear": "C0",
    "shear then smoothed": "C4",
    "shear and sizes": "C2",
    "direct": "C1",
    "finite differencing": "k",
}


def ring_figure(stack: Profiles) -> Figure:
    """A row for each quantity: single realisations, then the mean and scatter of all."""
    count = len(next(iter(stack.values())))
    examples, radii = min(count, _EXAMPLES), RADII / 60
    figure = Figure((12, 2.3 * len(stack) + 1), _DPI, layout="constrained")
    axes = figure.subplots(len(stack), examples + 1, sharex=True, sharey="row")
    for row, (quantity, values) in zip(axes, stack.items(), strict=True):
        row[0].set_ylabel(_LABELS[quantity])
        mean, scatter = np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1)
        for ax, (rings, circles) in zip(row, [*values[:examples], mean], strict=True):
            ax.axhline(1, color="0.6", lw=0.7)
            ax.plot(radii, rings, "C1.-", lw=1, label="rings (the last holds the corners)")
            ax.plot(radii, circles, "C0-", lw=2, label="circles")
        for colour, middle, width in zip(("C1", "C0"), mean, scatter, strict=True):
            row[-1].fill_between(radii, middle - width, middle + width, fc=colour, alpha=0.2)
    titles = [*(f"realisation {n + 1}" for n in range(examples)), f"mean of {count}, ± 1σ"]
    for top, bottom, title in zip(axes[0], axes[-1], titles, strict=True):
        top.set_title(title, fontsize=10)
        bottom.set_xlabel("outer radius β (arcmin)")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def power_figure(power: Mapping[str, Floats]) -> Figure:
    """The power spectrum of each method's error in ln(1 − κ)."""
    figure = Figure((7.5, 5.5), _DPI, layout="constrained")
    ax = figure.subplots()
    for name, values in power.items():
        method, _, averaged = name.partition(", ")
        ax.loglog(WAVENUMBERS, values, "--" if averaged else "-", c=_COLOURS[method], label=name)
    ticks = [1, 2, 3, 5, 7, 10, 20]
    ax.set_xticks(ticks, [str(tick) for tick in ticks])
    ax.set(xlabel="k (waves across the field)", ylabel="$k^2 P(k)$")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def mass_figure(masses: Mapping[str, Floats]) -> Figure:
    """Each estimate of the total mass against that from the true shape."""
    figure = Figure((6.5, 6), _DPI, layout="constrained")
    ax, reference = figure.subplots(), masses["true shape"]

    def label(name: str) -> str:
        return f"{name}: {masses[name].mean():.3f} ± {masses[name].std(ddof=1):.3f}"

    ax.axline((1, 1), slope=1, color="0.5", lw=0.8, label=label("true shape"))
    for name, marker in (("local", "o"), ("global", "+"), ("direct", "x")):
        ax.plot(reference, masses[name], marker, ms=5, fillstyle="none", label=label(name))
    ax.set(xlabel=f"{_LABELS['mass']} from the true shape", ylabel=_LABELS["mass"])
    ax.legend(frameon=False)
    return figure
