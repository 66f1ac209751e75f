"""Adding `joint` terms, such as arcs, to a lens that the other data have fitted.

Their likelihood is sharp and has many false minima, so it cannot find a lens. And it takes no part
in the choice of the weight, the halos or the sheet, which its thousands of data would decide alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.newton.solver import LOOSE, Solver
from lensframe.fit.strategy.stages import Solution

_MOST_STAGES = 60
_INTERIM = 30 * LOOSE
"""3 in χ², where a stage gains thousands."""
_INTERIM_STEPS, _FINAL_STEPS = 8, 30
"""A step takes seconds, and a fit that needs more is in a false minimum."""
_FINAL = LOOSE
"""0.1 in χ². A pixelated source makes the likelihood rough below that."""


def refined(solution: Solution, terms: Sequence[LikelihoodTerm], solver: Solver) -> Solution:
    """The same fit with these terms too, which enter stage by stage."""
    problem, unknowns = solution.fit.problem.with_terms(terms), solution.fit.unknowns
    brief = Solver(solver.tolerance, _INTERIM_STEPS)
    for _ in range(_MOST_STAGES):
        if (tighter := problem.tightened(unknowns)) is None:
            break
        problem = tighter
        brief.forget()
        unknowns = brief.minimise(problem, unknowns, _INTERIM).unknowns
    else:
        raise RuntimeError(f"A term's tightened() did not return None in {_MOST_STAGES} stages.")
    brief.forget()
    solver.most_steps = min(solver.most_steps, _FINAL_STEPS)
    fit = solver.minimise(problem, unknowns, _FINAL)
    return replace(
        solution, fit=fit, history=np.r_[solution.history, brief.history, solver.history]
    )
