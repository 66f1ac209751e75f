"""How far the map could move: by linear response, or by fitting again."""

from collections.abc import Iterator

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.link import Link
from lensframe.fit.objective.problem import State
from lensframe.fit.strategy.smoothness import smoothly
from lensframe.linalg.differentiate import absolute_power

_NOISE_DRAWS = 96
_TRACE_DRAWS = 16
_BIAS_TERMS = 2
_DETECTION_WIDTH = 1.5
"""In cells."""
_BATCH_ELEMENTS = 200_000


def _batches(count: int, size: int) -> list[int]:
    most = max(1, _BATCH_ELEMENTS // size)
    return [min(most, count - done) for done in range(0, count, most)]


def laplace_draws(fit: Fit, solver: Solver, count: int, rng: np.random.Generator) -> Floats:
    """(count, nodes) draws of κ from the Gaussian that matches the fit's curvature."""
    factor = solver.refactor(Linearisation(State(fit.problem, fit.unknowns)))
    kappa = fit.problem.sheets.kappa
    draws = [kappa @ factor.draw(size, rng) for size in _batches(count, len(fit.unknowns))]
    return np.asarray(kappa @ fit.unknowns + np.hstack(draws).T)


def smoothing_bias(fit: Fit, solver: Solver) -> Floats:
    """What the regularizer takes from κ.

    The first term is what it would take from the fitted map. That map is smoothed already, so
    each further term adds what it would take from the term before.
    """
    problem = fit.problem
    linear = Linearisation(State(problem, fit.unknowns))
    slopes, bias = linear.slopes, np.zeros(len(fit.unknowns))
    for _ in range(_BIAS_TERMS):
        pairs = zip(problem.links, slopes, strict=True)
        pull = -np.sum([link.chain_rule(slope) for link, slope in pairs], axis=0)
        pull[problem.psi_count :] = 0  # there, only the parameters' own priors resist
        bias += solver.respond(linear, pull[:, None])[:, 0]
        slopes = [
            slope + np.einsum("ijn,jn->in", curvature, link.values(bias))
            for link, slope, curvature in zip(
                problem.links, linear.slopes, linear.curvatures, strict=True
            )
        ]
    return np.asarray(problem.sheets.kappa @ bias)


def _noise_responses(
    fit: Fit, solver: Solver, count: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Batches of the pulls that noise in the data exerts, and of the fit's answers to them."""
    linear = Linearisation(State(fit.problem, fit.unknowns))
    roots = [absolute_power(curvature, 0.5) for curvature in linear.curvatures]
    for size in _batches(count, max(len(fit.unknowns), *(root.shape[-1] for root in roots))):
        pulls = np.zeros((len(fit.unknowns), size))
        for link, root in zip(fit.problem.links, roots, strict=True):
            white = rng.standard_normal((*root.shape[1:], size))
            pulls += link.chain_rule(np.einsum("ijn,jnk->ink", root, white))
        yield pulls, solver.respond(linear, pulls)


def degrees_of_freedom(fit: Fit, solver: Solver, rng: np.random.Generator) -> float:
    """The trace of the influence matrix: how many numbers the data determine."""
    responses = _noise_responses(fit, solver, _TRACE_DRAWS, rng)
    return sum(float(np.sum(pulls * steps)) for pulls, steps in responses) / _TRACE_DRAWS


def significance(fit: Fit, solver: Solver, rng: np.random.Generator) -> Floats | None:
    """The excess over the mean of a linearly filtered map, over the noise of a blank field.

    The fitted map would not do: an adaptive prior sharpens noise peaks along with real ones.
    """
    problem, sheets, geometry = fit.problem, fit.problem.sheets, fit.problem.geometry
    if not (links := tuple(link for link in problem.links if not link.term.must_fit)):
        return None
    mean = sheets.mean @ fit.unknowns
    linear = smoothly(problem.replace(links=links), float(mean.mean()))
    solver.forget()
    filtered = solver.minimise(linear, fit.unknowns, 100 * LOOSE)
    variance = np.zeros(len(geometry.x))
    blank = Fit(linear, sheets.with_mean(linear.flat(0), mean), True)
    solver.forget()
    for _, steps in _noise_responses(blank, solver, _NOISE_DRAWS, rng):
        variance += np.sum(geometry.smooth(sheets.kappa @ steps, _DETECTION_WIDTH) ** 2, axis=1)
    excess = sheets.kappa @ filtered.unknowns - mean[geometry.piece]
    # The true variance is smooth; its estimate from few draws would add false peaks.
    noise = np.sqrt(geometry.smooth(variance / _NOISE_DRAWS, 1.0))
    return np.asarray(geometry.smooth(excess, _DETECTION_WIDTH) / noise)


def refit(fit: Fit, links: list[Link], solver: Solver, slack: float = 1.0) -> Fit:
    """The same weight and sheet for other data."""
    problem = fit.problem.replace(links=tuple(links))
    problem = problem.replace(free_sheet=problem.free_sheet & problem.constrained_sheets)
    return solver.minimise(problem, problem.with_best_parameters(fit.unknowns), slack)


def bootstrap_links(fit: Fit, rng: np.random.Generator) -> list[Link]:
    """Each term's groups drawn with replacement."""
    links = []
    for link in fit.problem.links:
        count = len(link.weights)
        links.append(
            link.with_weights(np.bincount(rng.integers(count, size=count), None, count) * 1.0)
        )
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
    nulls = [(link, link.term.null(link.lensing(fit.unknowns))) for link in problem.links]
    links = [link.with_term(null) for link, null in nulls if null]
    if not links:
        return None
    blank = problem.replace(links=tuple(links), free_sheet=np.zeros(sheets.count, bool))
    blank = blank.replace(weight=blank.weight * problem.strength / blank.strength)
    solver.forget()
    return solver.minimise(
        blank, sheets.with_mean(blank.flat(0), sheets.mean @ fit.unknowns), LOOSE
    )
