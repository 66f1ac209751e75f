"""The marginal likelihood (evidence) of a fit under a quadratic prior.

In Laplace's approximation (MacKay 1992), with H the curvature of the cost and Q the priors' share,

    −ln Z = cost at its minimum + ½ ln det H − ½ ln det Q.

The terms are linearised once. Another prior then costs two factorisations and no new fit, since
the minimum of the quadratic model is one Newton step away.
"""

import numpy as np

from lensframe.fit.newton.preconditioner import Factor
from lensframe.fit.newton.solver import Fit
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.problem import Problem, State
from lensframe.linalg.cholesky import Dissection


class Evidence:
    """−ln Z for any prior, with the terms linearised at one fit."""

    def __init__(self, fit: Fit) -> None:
        self._unknowns = fit.unknowns
        linear = Linearisation(State(fit.problem, fit.unknowns))
        self._terms = linear.terms
        # The terms' own parameters are maximised over. Integrating over each source's position
        # would favour whatever lens magnifies least.
        self._own = sum(
            float(np.linalg.slogdet(linear.own_curvature(index))[1])
            for index, term in enumerate(linear.terms)
            if term.link.term.parameters
        )
        self._dissections: list[Dissection | None] = [None, None]

    def __call__(self, problem: Problem) -> float:
        """For the fit's problem under another regularizer or weight."""
        state = State(problem, self._unknowns)
        linear = Linearisation(state, terms=self._terms)
        posterior = Factor(linear, self._dissections[0])
        gain = linear.gradient @ posterior.solve(linear.gradient[:, None])[:, 0] / 2
        alone = Linearisation(state, terms=[])
        alone.pinned = linear.pinned
        prior = Factor(alone, self._dissections[1], posterior.ridge)
        self._dissections = [posterior.dissection, prior.dissection]
        return (
            state.cost
            - float(gain)
            + (posterior.log_determinant - self._own - prior.log_determinant) / 2
        )
