"""Telling a regularizer what the pilot fit has learnt."""

from functools import cached_property

import numpy as np

from lensframe.arrays import Floats, Sparse
from lensframe.contracts.functional import Functional
from lensframe.contracts.inheritance import outdates
from lensframe.contracts.regularizer import Regularizer, RegularizerSum
from lensframe.contracts.term import LikelihoodTerm
from lensframe.errors import InputError
from lensframe.fit.objective.problem import Problem
from lensframe.fit.strategy.near_exact import noisy_links
from lensframe.fit.strategy.smoothness import STIFFNESS
from lensframe.lens.quantities import CURVATURES


def informed(regularizer: Regularizer, problem: Problem, unknowns: Floats) -> Regularizer:
    """The regularizer after its look at the pilot map, which has these unknowns."""
    regularizer = regularizer.after_pilot(PilotFacts(problem, unknowns))
    for part in regularizer.parts if isinstance(regularizer, RegularizerSum) else [regularizer]:
        if outdates(type(part), "value", "gradient"):
            _require_own_gradient(part, len(problem.geometry.x))
    return regularizer


class PilotFacts:
    """A `PilotMap` that computes only what the regularizer asks for."""

    def __init__(self, problem: Problem, unknowns: Floats) -> None:
        self._problem, self._unknowns = problem, unknowns
        self.pivot = problem.sheets.pivot
        self.count = max(link.term.count for link in problem.links)

    @cached_property
    def kappa(self) -> Floats:
        sheets, unknowns = self._problem.sheets, self._unknowns
        return np.asarray(sheets.kappa @ sheets.with_mean(unknowns, sheets.natural_mean(unknowns)))

    def precision(self, wavelength: float = np.inf) -> Floats:
        precision = np.zeros(len(self._problem.geometry.x))
        for term, to_nodes, curvature in self._on_blank_field:
            responses: list[Floats | float] = [float(name == "gamma1") for name in term.quantities]
            responses += [_response(each, wavelength) for each in term.functionals.values()]
            at_points = sum(r * curvature[row, row] for row, r in enumerate(responses))
            precision += to_nodes @ (at_points * np.square(term.efficiency))
        return precision

    @cached_property
    def _on_blank_field(self) -> list[tuple[LikelihoodTerm, Sparse, Floats]]:
        """Each noisy term, the matrix from its points to the nodes, and its curvature."""
        geometry, blank = self._problem.geometry, self._problem.flat(0.0)
        return [
            (
                link.term,
                geometry.interpolation(link.term.x, link.term.y).T,
                link.likelihood.derivatives(link.linear_part(blank))[1],
            )
            for link in noisy_links(self._problem)
            if not link.term.coupled
        ]

    @property
    def resolution(self) -> float:
        """The pilot's filter is 1 / (1 + k²ℓ²), whose variance along an axis is 2ℓ²."""
        density = self.precision().sum() / self._problem.geometry.area.sum()
        return float(np.sqrt(2 * STIFFNESS / density) / self.pivot) if density > 0 else 0.0


def _response(functional: Functional, wavelength: float) -> Floats | float:
    """Its mean square for waves of κ with rms 1. Sums over ψ or α are not local, and count as 0."""
    if not set(functional.weights) <= set(CURVATURES):
        return 0.0
    squares = []
    for direction in np.exp(1j * np.pi * np.arange(4) / 4):
        phase = (direction.real * functional.x + direction.imag * functional.y) / wavelength
        shares = {"kappa": 1.0, "gamma1": (direction**2).real, "gamma2": (direction**2).imag}
        weights = sum(shares[name] * own for name, own in functional.weights.items())
        squares.append(abs(np.sum(weights * np.exp(2j * np.pi * phase), axis=1)) ** 2)
    return np.asarray(np.mean(squares, axis=0))


def _require_own_gradient(regularizer: Regularizer, nodes: int) -> None:
    """A gradient by differences would cost a call for each node, so a stale one is refused."""
    kappa, step = 0.1 + 0.05 * np.random.default_rng(0).random((2, nodes))
    current, step = regularizer.updated(kappa), 1e-5 * (kappa - step)
    change = (current.value(kappa + step) - current.value(kappa - step)) / 2
    if not np.isclose(current.gradient(kappa) @ step, change, rtol=1e-2, atol=0):
        raise InputError(
            f"Regularizer '{regularizer.name}' overrides `value`, but inherits the `gradient` of "
            "another penalty. Override that too."
        )
