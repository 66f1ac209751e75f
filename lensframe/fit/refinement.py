"""Adding `joint` terms, such as arcs, to a lens that the other data have fitted.

Their likelihood is sharp and has many false minima, so it cannot find a lens. And it takes no part
in the choice of the weight, the halos or the sheet, which its thousands of data would decide alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.strategy.stages import Solution
from lensframe.fit.tightening import until_final

_INTERIM = 30 * LOOSE
"""3 in χ², where a stage gains thousands."""
_INTERIM_STEPS, _FINAL_STEPS = 8, 30
"""A step takes seconds, and a fit that needs more is in a false minimum."""
_FINAL = LOOSE
"""0.1 in χ². A pixelated source makes the likelihood rough below that."""


def refined(solution: Solution, terms: Sequence[LikelihoodTerm], solver: Solver) -> Solution:
    """The same fit with these terms too, which enter stage by stage."""
    brief, final = solver.limited_to(_INTERIM_STEPS), solver.limited_to(_FINAL_STEPS)

    def fit_tighter(fit: Fit) -> Fit | None:
        tighter = fit.problem.tightened(fit.unknowns)
        brief.forget()
        return brief.minimise(tighter, fit.unknowns, _INTERIM) if tighter else None

    fit = Fit(solution.fit.problem.with_terms(terms), solution.fit.unknowns, False)
    fit = until_final(fit, fit_tighter)
    fit = final.minimise(fit.problem, fit.unknowns, _FINAL)
    return replace(solution, fit=fit, history=np.r_[solution.history, brief.history, final.history])
