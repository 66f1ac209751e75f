"""Choosing the regularization weight."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.fit.newton.evidence import Evidence
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.objective.link import Link
from lensframe.fit.objective.problem import State
from lensframe.fit.strategy.crossvalidation import held_out_losses
from lensframe.fit.strategy.near_exact import misfit, near_exact_links, noisy_links

# All of these are set by hand.
_STRIDE = np.log(3.0)
"""The step of a search in ln(weight)."""
_MOST_STRIDES = 10
# A stride that gains less than this in log-likelihood has reached a plateau.
_PLATEAU = 0.05
# With near-exact data the score is rougher, and levels off towards a map that merely interpolates.
_PLATEAU_IF_EXACT = 3.0
_DISCREPANCY_TOLERANCE = 1e-3
_MOST_REFINEMENTS = 12


@dataclass(frozen=True)
class Search:
    """The outcome of a search for the weight."""

    fit: Fit
    """A loose fit at the chosen weight."""
    weights: Floats
    """Those that were tried, rising."""
    scores: Floats
    """For each of them, what the search judged it by."""
    best: float
    """The score at the chosen weight."""
    warning: str | None = None
    losses: Floats | None = None
    """From cross-validation: each point's held-out loss, at the best weight that was tried."""


class _Path:
    """Fits along ln(weight), each started from its nearest neighbour."""

    def __init__(
        self, fit: Fit, solver: Solver, score: Callable[[Fit], float], slack: float
    ) -> None:
        self.origin = float(np.log(fit.problem.weight))
        self.scores: dict[float, float] = {}
        self._fits = {self.origin: fit}
        self._solver, self._score, self._slack = solver, score, slack

    def fit(self, level: float) -> Fit:
        nearest = self._fits[min(self._fits, key=lambda known: abs(known - level))]
        problem = nearest.problem.replace(weight=float(np.exp(level)))
        self._fits[level] = self._solver.minimise(problem, nearest.unknowns, self._slack)
        return self._fits[level]

    def score(self, level: float) -> float:
        if level not in self.scores:
            self.scores[level] = self._score(self.fit(level))
        return self.scores[level]

    def finish(self, level: float, best: float, warning: str | None = None) -> Search:
        levels, scores = np.transpose(sorted(self.scores.items()))
        finite = np.isfinite(scores)
        return Search(self.fit(level), np.exp(levels[finite]), scores[finite], best, warning)


def cross_validate(fit: Fit, solver: Solver) -> Search:
    """The weight with the least held-out loss, among those that fit the near-exact data."""
    losses: list[Floats] = []

    def score(each: Fit) -> float:
        if misfit(each.problem, each.unknowns) > 1:
            return np.inf
        losses.append(held_out_losses(each, solver))
        return float(losses[-1].sum())

    plateau = _PLATEAU_IF_EXACT if near_exact_links(fit.problem) else _PLATEAU
    failure = "Cross-validation found no best weight: the held-out likelihood"
    search = _descend(_Path(fit, solver, score, LOOSE), plateau, failure)
    return replace(search, losses=min(losses, key=np.sum, default=None))


def maximise_evidence(fit: Fit, solver: Solver) -> Search:
    """The weight with the largest marginal likelihood (MacKay 1992), for a quadratic prior."""
    path = _Path(fit, solver, lambda each: Evidence(each)(each.problem), LOOSE)
    return _descend(path, _PLATEAU, "The evidence gives no best weight: it")


def require_quadratic(fit: Fit) -> None:
    """Only a Gaussian prior has the normalisation that the evidence needs."""
    regularizer = fit.problem.regularizer
    if regularizer.needs_positive or not State(fit.problem, fit.unknowns).has_quadratic_prior:
        raise InputError(
            f"weight = 'evidence' needs a quadratic regularizer, and '{regularizer.name}' is not "
            "one. Use --weight cv, or a regularizer such as gaussian, gradient or tikhonov."
        )


def _descend(path: _Path, plateau: float, failure: str) -> Search:
    """Walk downhill in the score, and take the vertex of the last three points."""

    def score(stride: int) -> float:
        return path.score(path.origin + stride * _STRIDE)

    here, direction = 0, 1 if score(0) > score(1) else -1
    while score(here + direction) < score(here) or score(here) == np.inf:
        here += direction
        level = score(here - direction) - score(here) < plateau
        if abs(here) == _MOST_STRIDES or (level and abs(here) > 1):
            warning = (
                f"{failure} was still improving at the end of the search. "
                "Check the map, or set --weight."
            )
            return path.finish(
                path.origin + here * _STRIDE, score(here), None if level else warning
            )
    lower, middle, upper = (score(here + shift) for shift in (-1, 0, 1))
    curvature = lower + upper - 2 * middle
    if not 0 < curvature < np.inf:
        return path.finish(path.origin + here * _STRIDE, middle)
    shift = (lower - upper) / (2 * curvature)
    return path.finish(path.origin + (here + shift) * _STRIDE, middle - curvature * shift**2 / 2)


def discrepancy_links(fit: Fit) -> Sequence[Link]:
    """The terms whose goodness of fit sets the weight, whatever their order.

    The paper uses G_χ, of the shapes alone. Those are the terms with a B mode. Without any, it is
    all noisy terms, or else all terms.
    """
    noisy = noisy_links(fit.problem)
    shapes = [link for link in noisy if link.term.null(link.lensing(fit.unknowns))]
    return shapes or noisy or fit.problem.links


def goodness_of_fit(fit: Fit, links: Sequence[Link]) -> float:
    """The mean over these terms, weighted by their numbers of data."""
    each = [link.term.goodness_of_fit(link.lensing(fit.unknowns)) for link in links]
    return float(np.average(each, weights=[link.term.count for link in links]))


def match_discrepancy(fit: Fit, solver: Solver) -> Search:
    """The weight at which the goodness of fit is 1: the discrepancy principle, as in the paper."""
    path = _Path(fit, solver, partial(goodness_of_fit, links=discrepancy_links(fit)), 1.0)

    def excess(level: float) -> float:
        return path.score(level) - 1

    near = path.origin
    stride = _STRIDE if excess(near) < 0 else -_STRIDE
    for _ in range(_MOST_STRIDES):
        if excess(near) * excess(near + stride) <= 0:
            break
        near += stride
    else:
        warning = (
            f"No weight gives a goodness of fit of 1; the nearest is {path.score(near):.3f}. "
            "The stated errors may be wrong, or the field blank. Consider --weight cv."
        )
        return path.finish(near, path.score(near), warning)
    far = near + stride
    for _ in range(_MOST_REFINEMENTS):  # regula falsi
        level = (near * excess(far) - far * excess(near)) / (excess(far) - excess(near))
        if abs(excess(level)) < _DISCREPANCY_TOLERANCE:
            break
        near, far = (level, far) if excess(level) * excess(far) < 0 else (near, level)
    return path.finish(level, path.score(level))


SEARCHES: Mapping[str, Callable[[Fit, Solver], Search]] = {
    "cv": cross_validate,
    "discrepancy": match_discrepancy,
    "evidence": maximise_evidence,
}
"""The ways to choose the weight, by their names in a config."""
