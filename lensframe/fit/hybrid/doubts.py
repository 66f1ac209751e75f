"""What a user must know before quoting a fit with components."""

from collections.abc import Iterator

import numpy as np

from lensframe.contracts.component import MassComponent
from lensframe.contracts.halos import is_halo
from lensframe.fit.hybrid.candidates import candidates
from lensframe.fit.hybrid.model import Model
from lensframe.fit.hybrid.strength import fitted_strengths
from lensframe.fit.newton.solver import Solver
from lensframe.fit.strategy.near_exact import near_exact_links

_MARGINAL_ODDS = 100.0
"""About S/N 5. Nearer to the threshold, noise that raised a halo is much of why it was found."""
_LEAST_SIGNIFICANCE = 3.0
"""A halo that is free to move about its given place finds noise of S/N 2 there."""
_OVERLOOKED_SIGNIFICANCE = 5.0
"""A little above the threshold of the search."""
_HIGHEST_FIELD_MEAN = 0.2
"""In the critical κ of a typical source: some ten times what the line of sight gives."""


def doubts(
    model: Model, halo: MassComponent | None, searched: bool, solver: Solver
) -> tuple[str, ...]:
    """Sentences for the run's warnings. `searched`: for as many halos as the data support."""
    found = list(_weak(model, searched))
    if model.fit.converged:  # else the run says so, and its S/N mean nothing
        found += _unseen(model, solver)
        found += () if searched or halo is None else _overlooked(model, halo)
    return (*found, *_strained(model))


def _weak(model: Model, searched: bool) -> Iterator[str]:
    if searched and not model.halos:
        yield (
            "No halo is significant, so there is no M200. A field of zero mean shrinks a faint "
            "cluster's mass towards 0, by more than its error. Give --halo RA,DEC to fit one."
        )
    for place, ln_odds in zip(model.halos[::-1], model.detections[::-1], strict=False):
        if ln_odds < np.log(_MARGINAL_ODDS):
            yield (
                f"The halo near x = {place.real:.0f}″, y = {place.imag:.0f}″ is a marginal "
                f"detection (odds {np.exp(ln_odds):.2g} to 1). The masses of such halos are "
                "biased high."
            )


def _unseen(model: Model, solver: Solver) -> Iterator[str]:
    """Of the halos that were asked for. Those that the evidence added come after them."""
    halos = list(filter(is_halo, model.problem.components.items))
    asked_for = halos[: len(halos) - len(model.detections)]
    other = ", or cannot tell it from another halo" if len(halos) > 1 else ""
    for each in fitted_strengths(model.fit, solver) if asked_for else ():
        if each.halo in asked_for and each.significance < _LEAST_SIGNIFICANCE:
            yield (
                f"The data do not detect '{each.halo.name}' (S/N {max(each.significance, 0):.1f})"
                f"{other}. Its mass leans on the prior: quote the top of its interval as an upper "
                "limit."
            )


def _overlooked(model: Model, halo: MassComponent) -> Iterator[str]:
    """Among multiple images the S/N of a trial halo says little."""
    for each in () if near_exact_links(model.problem) else candidates(model.fit, halo)[:1]:
        if each.significance > _OVERLOOKED_SIGNIFICANCE:
            yield (
                f"The mass near x = {each.place.real:.0f}″, y = {each.place.imag:.0f}″ has no "
                f"halo, and one would have S/N {each.significance:.1f}. The field shrinks that "
                "mass by more than its error. Use --halos auto."
            )


def _strained(model: Model) -> Iterator[str]:
    problem, unknowns = model.problem, model.fit.unknowns
    parts = problem.components
    for item, values in zip(parts.items, parts.values(unknowns), strict=True):
        for name, known in item.parameters.items():
            single = np.ndim(values[name]) == 0 and known.low < known.high
            if single and values[name] in (known.low, known.high):
                yield (
                    f"Parameter {name} of '{item.name}' rests on a bound, so its error is not "
                    "right. The lens may lack a halo, or this prior may not suit it."
                )
    mean = float(np.max(abs(problem.sheets.mean @ unknowns))) / problem.sheets.pivot
    if mean > _HIGHEST_FIELD_MEAN:
        yield (
            f"The field, which should average 0, holds a mean κ of {mean:.2f} for a typical "
            "source. The halos do not describe this lens: distrust the sheet, and try more halos."
        )
