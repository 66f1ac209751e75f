"""How far the map could move: by linear response, or by fitting again."""

from dataclasses import dataclass

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.numerics.differentiate import absolute_power
from lensframe.numerics.linearisation import Linearisation
from lensframe.numerics.link import Link
from lensframe.numerics.problem import State
from lensframe.numerics.solver import LOOSE, Fit, Solver

_NOISE_DRAWS = 48
_BATCH_ELEMENTS = 200_000


@dataclass(frozen=True)
class Noise:
    """What the noise in the data alone does to the map."""

    sigma: Floats
    """The scatter of κ at the nodes, at a fixed mean."""
    degrees_of_freedom: float


def _batches(count: int, size: int) -> list[int]:
    most = max(1, _BATCH_ELEMENTS // size)
    return [min(most, count - done) for done in range(0, count, most)]


def laplace_draws(fit: Fit, solver: Solver, count: int, rng: np.random.Generator) -> Floats:
    """(count, nodes) draws of κ from the Gaussian that matches the fit's curvature."""
    factor = solver.refactor(Linearisation(State(fit.problem, fit.unknowns)))
    kappa = fit.problem.sheets.kappa
    draws = [kappa @ factor.draw(size, rng) for size in _batches(count, len(fit.unknowns))]
    return np.asarray(kappa @ fit.unknowns + np.hstack(draws).T)


def noise_response(fit: Fit, solver: Solver, rng: np.random.Generator) -> Noise:
    problem, sheets = fit.problem, fit.problem.sheets
    linear = Linearisation(State(problem, fit.unknowns))
    roots = [absolute_power(curvature, 0.5) for curvature in linear.curvatures]
    variance, trace = np.zeros(len(problem.geometry.x)), 0.0
    for size in _batches(_NOISE_DRAWS, max(len(fit.unknowns), *(r.shape[-1] for r in roots))):
        pulls = sum(
            link.pull_back(
                np.einsum("ijn,jnk->ink", root, rng.normal(size=(*root.shape[1:], size)))
            )
            for link, root in zip(problem.links, roots, strict=True)
        )
        steps = solver.respond(linear, np.asarray(pulls))
        trace += float(np.sum(pulls * steps))
        steps -= linear.swing @ (sheets.mean @ steps)
        variance += np.sum((sheets.kappa @ steps) ** 2, axis=1)
    # The true variance is smooth; its estimate from few draws would add false peaks in S/N.
    variance = problem.geometry.smooth(variance / _NOISE_DRAWS, 1.0)
    return Noise(np.sqrt(variance), trace / _NOISE_DRAWS)


def refit(fit: Fit, links: list[Link], solver: Solver, slack: float = 1.0) -> Fit:
    """The same weight and sheet for other data."""
    problem = fit.problem.replace(links=tuple(links))
    problem = problem.replace(free_sheet=problem.free_sheet & problem.constrained_sheets)
    return solver.minimise(problem, problem.settled(fit.unknowns), slack)


def bootstrap_links(fit: Fit, rng: np.random.Generator) -> list[Link]:
    """Each term's groups drawn with replacement; a parameter's prior is redrawn by the caller."""
    links = []
    for link in fit.problem.links:
        count = len(link.weights)
        links.append(link.with_weights(np.bincount(rng.integers(count, size=count), None, count)))
    return links


def resimulated_links(fit: Fit, rng: np.random.Generator) -> list[Link]:
    """New data drawn from the fitted lens, as in section 4.1."""
    links = []
    for link in fit.problem.links:
        term = link.term.resimulated(link.lensing(fit.unknowns), rng)
        if term is None:
            raise InputError(
                f"Term '{link.term.name}' cannot draw new data. Use --errors laplace or bootstrap."
            )
        links.append(link.with_term(term))
    return links


def null_map(fit: Fit, solver: Solver) -> Fit | None:
    """The fit to the terms' null versions (the B mode), at the same strength and mean."""
    problem, sheets = fit.problem, fit.problem.sheets
    links = [link.with_term(null) for link in problem.links if (null := link.term.null())]
    if not links:
        return None
    blank = problem.replace(links=tuple(links), free_sheet=np.zeros(sheets.count, bool))
    blank = blank.replace(weight=blank.weight * problem.strength / blank.strength)
    solver.forget()
    return solver.minimise(
        blank, sheets.with_mean(blank.flat(0), sheets.mean @ fit.unknowns), LOOSE
    )
