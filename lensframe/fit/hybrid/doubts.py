"""What a user must know before quoting a fit with components."""

import numpy as np

from lensframe.contracts.halos import is_halo
from lensframe.fit.hybrid.model import Model
from lensframe.fit.hybrid.strength import fitted_strengths
from lensframe.fit.newton.solver import Solver

_MARGINAL_ODDS = 100.0
"""About S/N 5. Nearer to the threshold, noise that raised a halo is much of why it was found."""
_LEAST_SIGNIFICANCE = 3.0
"""A halo that is free to move about its given place finds noise of S/N 2 there."""
_HIGHEST_FIELD_MEAN = 0.2
"""In the critical κ of a typical source: some ten times what the line of sight gives."""


def doubts(model: Model, searched: bool, solver: Solver) -> tuple[str, ...]:
    """Sentences for the run's warnings."""
    problem, unknowns, found = model.problem, model.fit.unknowns, []
    if searched and not model.halos:
        found.append(
            "No halo is significant, so there is no M200. A field of zero mean shrinks a faint "
            "cluster's mass towards 0, by more than its error. Give --halo RA,DEC to fit one."
        )
    for (x, y), ln_odds in model.detections:
        if ln_odds < np.log(_MARGINAL_ODDS):
            found.append(
                f"The halo near x = {x:.0f}″, y = {y:.0f}″ is a marginal detection (odds "
                f"{np.exp(ln_odds):.2g} to 1). The masses of such halos are biased high."
            )
    # The halos that the evidence added come last. The others were asked for.
    asked_for = [h for h in problem.components.items if is_halo(h)]
    if asked_for := asked_for[: len(asked_for) - len(model.detections)]:
        found += [
            f"The data do not detect '{each.halo.name}' (S/N {max(each.significance, 0):.1f}). "
            "Its mass leans on the prior: quote the top of its interval as an upper limit."
            for each in fitted_strengths(model.fit, solver)
            if each.halo in asked_for and each.significance < _LEAST_SIGNIFICANCE
        ]
    parts = problem.components
    for item, values in zip(parts.items, parts.values(unknowns), strict=True):
        for name, known in item.parameters.items():
            single = np.ndim(values[name]) == 0 and known.low < known.high
            if single and values[name] in (known.low, known.high):
                found.append(
                    f"Parameter {name} of '{item.name}' rests on a bound, so its error is not "
                    "right. The lens may lack a halo, or this prior may not suit it."
                )
    mean = float(np.max(abs(problem.sheets.mean @ unknowns))) / problem.sheets.pivot
    if mean > _HIGHEST_FIELD_MEAN:
        found.append(
            f"The field, which should average 0, holds a mean κ of {mean:.2f} for a typical "
            "source. The halos do not describe this lens: distrust the sheet, and try more halos."
        )
    return tuple(found)
