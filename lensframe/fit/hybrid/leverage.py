"""How many of the field's degrees of freedom each datum determines, for `OccamFactor`."""

import numpy as np

from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.link import Link
from lensframe.fit.objective.occam import OccamFactor
from lensframe.fit.objective.problem import Problem, State
from lensframe.fit.strategy.near_exact import is_near_exact
from lensframe.lens.quantities import CURVATURES

# The summed leverage of d degrees of freedom is then good to √(d / 16), a few per cent.
_DRAWS = 32


def with_occam_factors(fit: Fit, solver: Solver) -> Problem:
    """The fit's problem, with the leverages at its lens.

    A site's leverage is the mean of δᵀCδ over draws δ of the field from its posterior. The draws
    come from one fixed sequence, so the fit does not depend on the run's seed.
    """
    problem = fit.problem
    if not any(map(_sees_ratios, problem.links)):
        return problem
    state = State(problem, fit.unknowns)
    linear = Linearisation(state)
    draws = solver.refactor(linear).draw(_DRAWS, np.random.default_rng(0), components=False)
    links = list(problem.links)
    for index, (link, term) in enumerate(zip(problem.links, linear.terms, strict=True)):
        if not _sees_ratios(link):
            continue
        if link.term.parameters:  # sources take their best places, and so add no leverage
            draws[link.own] = 0
            draws[link.own] = -np.linalg.solve(
                linear.own_curvature(index), term.curvature_product(draws)[link.own]
            )
        changes = term.changes(draws)
        leverages = np.einsum("ink,ink->n", changes, term.slope_changes(changes)) / _DRAWS
        rows = [
            link.term.quantities.index(name) for name in CURVATURES if name in link.term.quantities
        ]
        critical = problem.sheets.pivot * link.term.efficiency + 0 * leverages
        links[index] = link.with_occam(
            OccamFactor.at(state.values[index], rows, critical, leverages)
        )
    return problem.replace(links=tuple(links))


def _sees_ratios(link: Link) -> bool:
    """Whether the term sees the lens only through ratios, as shapes, flexion and images do."""
    term = link.term
    local = "kappa" in term.quantities and not term.coupled
    return local and (is_near_exact(term) or not term.fixes_sheet)
