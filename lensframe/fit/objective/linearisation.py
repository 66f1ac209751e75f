"""The gradient and curvature of the problem at one state."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Sparse
from lensframe.fit.objective.link import scaled_rows
from lensframe.fit.objective.problem import State
from lensframe.lens.quantities import CURVATURES


class Linearisation:
    """The priors act on the shape, whose change is `stretch · (step − swing @ mean @ step)`."""

    def __init__(self, state: State, exact: bool = True) -> None:
        """Unless `exact`, a static regularizer acts by its definite `curvature` alone."""
        self.state = state
        self._responds = exact or state.regularizer is not state.problem.regularizer
        problem, sheets = state.problem, state.problem.sheets
        self.slopes: list[Floats] = []
        self.curvatures: list[Floats] = []
        for link, values in zip(problem.links, state.values, strict=True):
            slope, curvature = link.likelihood.derivatives(values)
            plain = bool(np.all(link.weights == 1))
            self.slopes.append(slope if plain else slope * link.site_weights)
            self.curvatures.append(curvature if plain else curvature * link.site_weights)

        self.stretch = sheets.spread(state.scale)
        self._swing_vector = (sheets.pivot * sheets.unit - state.unknowns) * sheets.spread(
            state.scale / (sheets.pivot - problem.working_mean)
        )
        pull = sheets.from_kappa @ (problem.strength * state.regularizer.gradient(state.kappa))
        gradient = self._from_shape((pull + problem.edge @ state.relief)[:, None])[:, 0]
        for link, slope in zip(problem.links, self.slopes, strict=True):
            gradient += link.chain_rule(slope)

        own, parameters = state.unknowns[problem.psi_count :], problem.parameters
        gradient[problem.psi_count :] += parameters.precision * (own - parameters.start)
        self.pinned = parameters.pinned(own, gradient[problem.psi_count :])
        """1 for the parameters that rest on a bound."""
        self.gradient: Floats = gradient

    @cached_property
    def swing(self) -> Sparse:
        """The mass-sheet transformation that raises each piece's mean by 1, as columns."""
        return self.state.problem.sheets.by_piece(self._swing_vector)

    def apply(self, steps: Floats, weights: Sequence[Floats] | None = None) -> Floats:
        """The change of the gradient along each column.

        `weights` holds a (sites, columns) array for each term, to reweight its data by column.
        """
        problem = self.state.problem
        shape_steps = self._to_shape(steps)
        kappa_steps = problem.sheets.kappa @ shape_steps
        regularizer, kappa = self.state.regularizer, self.state.kappa
        response = regularizer.response(kappa, kappa_steps) if self._responds else None
        if response is None:
            response = self.regularizer_curvature @ kappa_steps
        pull = problem.sheets.from_kappa @ (problem.strength * response)
        change = self._from_shape(pull + problem.edge @ shape_steps)
        for index, link in enumerate(problem.links):
            slopes = np.einsum("ijn,jnk->ink", self.curvatures[index], link.values(steps))
            change += link.chain_rule(slopes if weights is None else slopes * weights[index])
        change[problem.psi_count :] += (
            problem.parameters.precision[:, None] * steps[problem.psi_count :]
        )
        return change

    @cached_property
    def regularizer_curvature(self) -> Sparse:
        return sparse.csr_array(self.state.regularizer.curvature(self.state.kappa))

    @property
    def information(self) -> float:
        """The data's summed curvature in one of κ, γ₁ and γ₂: a scale for what they can hold."""
        total = 0.0
        for link, curvature in zip(self.state.problem.links, self.curvatures, strict=True):
            names = link.likelihood.names
            local = [i for i in range(len(curvature)) if names[i % len(names)] in CURVATURES]
            total += float(curvature[local, local].sum()) / len(CURVATURES)
        return total

    def sparse_matrix(self, ridge: Floats) -> Sparse:
        """All of the curvature where the means stay, with a ridge on κ at the nodes."""
        problem = self.state.problem
        kappa, squared = problem.sheets.kappa, self.state.scale**2
        stiffness = problem.strength * squared[problem.geometry.piece]
        on_kappa = scaled_rows(self.regularizer_curvature, stiffness) + sparse.diags_array(ridge)
        # The small number holds a parameter whose data are all held out.
        own = np.r_[np.zeros(problem.psi_count), problem.parameters.precision + 1e-9]
        rest = scaled_rows(problem.edge, self.stretch**2) + sparse.diags_array(own)
        pairs = [
            link.matrix_factors(c) for link, c in zip(problem.links, self.curvatures, strict=True)
        ]
        pairs += [(kappa, on_kappa @ kappa), (sparse.eye_array(len(own), format="csr"), rest)]
        # One product of stacked factors costs less than sums of sparse matrices.
        left, right = (sparse.vstack(side, format="csr") for side in zip(*pairs, strict=True))
        return left.T.tocsr() @ right

    def prior_pull(self, steps: Floats) -> Floats:
        """The priors' share of `sparse_matrix`, times these columns."""
        problem = self.state.problem
        on_kappa = problem.strength * (self.regularizer_curvature @ (problem.sheets.kappa @ steps))
        pulls = problem.sheets.from_kappa @ on_kappa + problem.edge @ steps
        return np.asarray(pulls * self.stretch[:, None] ** 2)

    def _to_shape(self, steps: Floats) -> Floats:
        problem = self.state.problem
        if problem.free_sheet.any():
            steps = steps - self.swing @ (problem.sheets.mean @ steps)
        return steps * self.stretch[:, None]

    def _from_shape(self, pulls: Floats) -> Floats:
        problem = self.state.problem
        pulls = pulls * self.stretch[:, None]
        if problem.free_sheet.any():
            pulls -= problem.sheets.mean.T @ (self.swing.T @ pulls)
        return pulls
