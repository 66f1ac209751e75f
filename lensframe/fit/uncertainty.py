"""How far the map could move: by linear response, or by fitting again."""

from collections.abc import Iterator, Sequence

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.fit.newton.preconditioner import Factor
from lensframe.fit.newton.solver import LOOSE, Fit, Solver
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.link import Link
from lensframe.fit.objective.problem import Problem, State
from lensframe.fit.strategy.near_exact import noisy_links
from lensframe.fit.strategy.smoothness import smoothly
from lensframe.linalg.lanczos import recoloured

# The noise of the S/N map then is good to 7% at a point, before it is smoothed.
_NOISE_DRAWS = 96
# The trace of d degrees of freedom is then good to √(d / 8).
_TRACE_DRAWS = 16
# On the paper's cluster, further terms did not improve the coverage.
_BIAS_TERMS = 2
_DETECTION_WIDTH = 1.5
"""In cells, which are about a galaxy separation: the filter then holds some 30 galaxies."""
_BATCH_ELEMENTS = 200_000
"""Columns are solved in batches of about this size, which stay in the processor's cache."""


def _batches(count: int, size: int) -> list[int]:
    most = max(1, _BATCH_ELEMENTS // size)
    return [min(most, count - done) for done in range(0, count, most)]


def laplace_draws(fit: Fit, solver: Solver, count: int, rng: np.random.Generator) -> Floats:
    """(count, unknowns) draws from the Gaussian that matches the fit's curvature."""
    state = State(fit.problem, fit.unknowns)
    # Unless its Hessian is constant, a regularizer's expected curvature is used, as for the terms.
    linear = Linearisation(state, exact=state.has_quadratic_prior)
    factor, draws = solver.refactor(linear), np.empty((count, len(fit.unknowns)))
    # A moving prior has no cost of its own, so its `curvature` defines its Gaussian.
    corrected = state.regularizer is fit.problem.regularizer and linear.has_stand_in
    done = 0
    for size in _batches(count, len(fit.unknowns)):
        steps = factor.draw(size, rng)
        steps = recoloured(linear.apply, factor.solve, steps) if corrected else steps
        draws[done : done + size] = fit.unknowns + steps.T
        done += size
    return draws


def unseen_field(fit: Fit, solver: Solver, count: int, rng: np.random.Generator) -> Floats:
    """(count, unknowns): the errors from a zero-mean field, which refits to other noise all share.

    With H the curvature and Q the prior's share, noise scatters a fit by H⁻¹(H − Q)H⁻¹. The rest of
    H⁻¹ is H⁻¹QH⁻¹: the fit's answer to moving the prior's mean by a field drawn from that prior.
    """
    state = State(fit.problem, fit.unknowns)
    linear, prior = Linearisation(state), Linearisation(state, terms=[])
    factor, steps = Factor(prior), []
    for size in _batches(count, len(fit.unknowns)):
        fields = factor.draw(size, rng)
        fields[fit.problem.psi_count :] = 0
        steps.append(solver.respond(linear, prior.apply(fields)).T)
    return np.vstack(steps)


def smoothing_bias(fit: Fit, solver: Solver) -> Floats:
    """What the regularizer takes from the unknowns.

    The first term is what it would take from the fitted map. That map is smoothed already, so
    each further term adds what it would take from the term before.
    """
    problem = fit.problem
    linear = Linearisation(State(problem, fit.unknowns))
    bias = np.zeros((len(fit.unknowns), 1))
    for _ in range(_BIAS_TERMS):
        descent = -np.sum(
            [t.gradient[:, None] + t.curvature_product(bias) for t in linear.terms], 0
        )
        descent[problem.psi_count :] = 0  # there, only the parameters' own priors resist
        bias += solver.respond(linear, descent)
    return bias[:, 0]


def _noise_responses(
    fit: Fit, solver: Solver, count: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Batches of the gradients that noise in the data causes, and of the fit's answers to them."""
    linear = Linearisation(State(fit.problem, fit.unknowns))
    sites = max(term.slope.shape[-1] for term in linear.terms)
    for size in _batches(count, max(len(fit.unknowns), sites)):
        gradients = np.sum([term.noise(size, rng) for term in linear.terms], axis=0)
        yield gradients, solver.respond(linear, gradients)


def _on_grid_alone(fit: Fit, links: Sequence[Link]) -> Fit:
    """These terms with the components folded into the grid, for the maps that take no model."""
    problem, geometry = fit.problem, fit.problem.geometry
    if not len(problem.components):
        return Fit(
            problem.replace(links=tuple(x.with_occam(None) for x in links)), fit.unknowns, True
        )
    terms = [link.term for link in links]
    plain = Problem.of(
        geometry, terms, problem.regularizer, problem.sheets.pivot, (), problem.edge_shear
    ).replace(weight=problem.weight, working_mean=problem.working_mean)
    psi = problem.components.evaluate(["psi"], geometry.psi_x, geometry.psi_y, fit.unknowns)[0]
    own = (fit.unknowns[link.own] for link in links)
    return Fit(plain, np.concatenate([fit.unknowns[: problem.psi_count] + psi, *own]), True)


def degrees_of_freedom(fit: Fit, solver: Solver, rng: np.random.Generator) -> float:
    """The trace of the influence matrix: how many numbers the data determine."""
    responses = _noise_responses(fit, solver, _TRACE_DRAWS, rng)
    return sum(float(np.sum(gradients * steps)) for gradients, steps in responses) / _TRACE_DRAWS


def significance(fit: Fit, solver: Solver, rng: np.random.Generator) -> Floats | None:
    """The excess over the mean of a linearly filtered map, over the noise of a blank field.

    The fitted map would not do: an adaptive prior sharpens noise peaks along with real ones.
    """
    if not (links := noisy_links(fit.problem)):
        return None
    fit = _on_grid_alone(fit, links)
    sheets, geometry = fit.problem.sheets, fit.problem.geometry
    mean = sheets.mean @ fit.unknowns
    linear = smoothly(fit.problem, float(mean.mean()))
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
    if not problem.regularizer.zero_mean:
        problem = problem.replace(free_sheet=problem.free_sheet & problem.constrained_sheets)
    return solver.minimise(problem, problem.with_best_parameters(fit.unknowns), slack)


def bootstrap_links(fit: Fit, rng: np.random.Generator) -> list[Link]:
    """Each term's groups drawn with replacement."""
    links = []
    for link in fit.problem.links:
        count = len(link.weights)
        links.append(
            link.with_weights(
                np.bincount(rng.integers(count, size=count), None, count) * link.weights
            )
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


def null_map(fit: Fit, solver: Solver) -> tuple[Floats, bool] | None:
    """The B mode at the nodes, and whether its fit converged.

    It is the fit to the terms' null versions, at the same strength and mean, less that mean.
    """
    nulls = [(link, link.term.null(link.lensing(fit.unknowns))) for link in fit.problem.links]
    if not (links := [link.with_term(null) for link, null in nulls if null]):
        return None
    plain = _on_grid_alone(fit, links)
    sheets = plain.problem.sheets
    blank = plain.problem.replace(free_sheet=np.zeros(sheets.count, bool))
    blank = blank.replace(weight=blank.weight * fit.problem.strength / blank.strength)
    mean = sheets.mean @ plain.unknowns
    solver.forget()
    null = solver.minimise(blank, sheets.with_mean(blank.flat(0), mean), LOOSE)
    return sheets.kappa @ null.unknowns - mean[blank.geometry.piece], null.converged
