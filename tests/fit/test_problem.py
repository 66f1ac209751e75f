"""The whole problem, against finite differences and dense algebra."""

from functools import cache

import numpy as np
import pytest
from scipy import linalg

from lensframe import GridGeometry, LikelihoodTerm, Parameter
from lensframe.fit.newton.preconditioner import Factor, gauge_points
from lensframe.fit.newton.solver import Solver
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.problem import Problem, State
from lensframe.registry import Registry
from lensframe.testing.specimens import Bump

SHEETS = [(False,), (True,), (False, False), (True, False), (True, True)]


class Grid(GridGeometry):
    def setup(self, field):
        pass


class Linear(LikelihoodTerm):
    """Quadratic, so that its expected curvature is the true one."""

    fixes_sheet = True

    def nll(self, lens):
        level = lens.kappa + lens["offset"] + lens["fixed"] - 0.2
        return (abs(lens.gamma - 0.02) ** 2 + (level + lens["gamma1"]) ** 2) / 0.1**2 / 2


class Together(LikelihoodTerm):
    """The deflections within a group are alike."""

    fixes_sheet = False
    coupled = True
    quantities = ("alpha1", "alpha2", "kappa")

    def nll(self, lens):
        def spread(values):
            return (
                values - (np.bincount(self.groups, values) / np.bincount(self.groups))[self.groups]
            )

        across = spread(lens["alpha1"]) - lens["shift"]
        return (across**2 + spread(lens["alpha2"]) ** 2) / 50 + 10 * spread(lens.kappa) ** 2


@cache
def posed(free, name="gradient", flat=False):
    rng, grid = np.random.default_rng(0), Grid()
    cells = np.ones((7, 10), bool)
    cells[3, 2] = False
    cells[:, 5] = len(free) == 1
    grid.lay_out(
        np.cumsum(rng.uniform(8, 12, 11)) - 60, np.cumsum(rng.uniform(8, 12, 8)) - 45, cells
    )
    x, y = rng.uniform(-50, 50, (2, 300))
    x, y = (values[grid.contains(x, y)] for values in (x, y))
    offset = Parameter(np.array([0.01, -0.02]), sigma=0.05, index=np.arange(len(x)) % 2)
    parameters = {"offset": offset, "fixed": Parameter(0.03, 0.03, 0.03)}
    linear = Linear().replace(
        x=x, y=y, efficiency=rng.uniform(0.5, 1, len(x)), parameters=parameters
    )
    left = np.flatnonzero(x < -15)[:9]
    together = Together().replace(
        x=x[left],
        y=y[left],
        groups=np.array([7, 2, 7, 4, 2, 7, 4, 7, 2]) // 3,
        parameters={"shift": Parameter(0.5, sigma=2.0)},
    )
    regularizer = Registry().find("regularizer", name)()
    regularizer.setup(grid)
    problem = Problem.of(grid, [linear, together], regularizer, pivot=1.3)
    problem = problem.replace(weight=0.5, working_mean=0.3, free_sheet=np.array(free))
    unknowns = problem.flat(0.1)
    if not flat:
        unknowns[: problem.psi_count] += Bump(0.3, 25)(grid.psi_x, grid.psi_y)["psi"]
        unknowns += (
            0.01 * rng.normal(size=len(unknowns)) * (np.arange(len(unknowns)) != fixed(problem))
        )
    return problem, unknowns


def fixed(problem):
    return problem.psi_count + 2


def allowed(problem):
    """An orthonormal basis of the steps that keep the gauge, the held means and the bounds."""
    pinned = np.eye(len(problem.sheets.unit))[[*gauge_points(problem.geometry), fixed(problem)]]
    means = problem.sheets.mean.toarray()[~problem.free_sheet]
    return linalg.null_space(np.vstack([pinned, means]))


def some_steps(problem):
    basis = allowed(problem)
    steps = basis @ np.random.default_rng(1).normal(size=(basis.shape[1], 4))
    sheet = basis @ (basis.T @ problem.sheets.unit) / 100
    return np.c_[steps, sheet + steps[:, 0]]


def dense_inverse(linear):
    basis = allowed(linear.state.problem)
    return basis @ np.linalg.solve(basis.T @ linear.apply(basis), basis.T)


@pytest.mark.parametrize("name", ["gradient", "entropy", "log-curvature"])
@pytest.mark.parametrize("free", SHEETS)
def test_the_gradient_is_the_slope_of_the_cost(free, name):
    problem, unknowns = posed(free, name)
    steps = some_steps(problem)
    rises = [
        State(problem, unknowns - step).rise_to(State(problem, unknowns + step))
        for step in 1e-4 * steps.T
    ]
    gradient = Linearisation(State(problem, unknowns)).gradient
    assert gradient @ steps == pytest.approx(np.array(rises) / 2e-4, rel=1e-5)


@pytest.mark.parametrize("name", ["gradient", "entropy", "log-curvature"])
@pytest.mark.parametrize("free", SHEETS)
def test_apply_is_the_change_of_the_gradient(free, name):
    # It leaves out the priors' pull times the bending of a free sheet's path. A flat map has none.
    problem, unknowns = posed(free, name, flat=any(free))
    steps = some_steps(problem)
    up, down = (
        np.transpose([Linearisation(State(problem, unknowns + s)).gradient for s in size * steps.T])
        for size in (1e-3, -1e-3)
    )
    found = steps.T @ Linearisation(State(problem, unknowns)).apply(steps)
    true = steps.T @ (up - down) / 2e-3
    assert abs(found - true).max() < 1e-4 * abs(true).max()


@pytest.mark.parametrize("free", [(True,), (True, True)])
def test_the_priors_do_not_feel_a_free_sheet(free):
    problem, unknowns = posed(free, "entropy")
    silent = tuple(link.with_weights(0 * link.weights) for link in problem.links)
    linear = Linearisation(State(problem.replace(links=silent), unknowns))
    swing = linear.sheet_modes.toarray()
    assert problem.sheets.mean @ swing == pytest.approx(np.eye(len(free)))
    assert abs(linear.gradient @ swing).max() < 1e-7
    assert abs(linear.apply(swing)).max() < 1e-8


@pytest.mark.parametrize("free", [(False,), (False, False)])
def test_the_sparse_matrices_are_what_apply_applies(free):
    problem, unknowns = posed(free)
    linear, steps = Linearisation(State(problem, unknowns)), some_steps(problem)
    found = linear.sparse_matrix(0 * problem.geometry.area) @ steps
    found[problem.psi_count :] -= 1e-9 * steps[problem.psi_count :]  # the parameters' own ridge
    assert found == pytest.approx(linear.apply(steps), abs=1e-9)


def test_rounding_on_small_cells_stays_far_below_the_tolerance():
    axis = np.sinh(np.linspace(-4, 4, 41)) * 8  # cells of 1.6″ to 40″
    grid, regularizer = Grid(), Registry().find("regularizer", "gradient")()
    grid.lay_out(axis, axis / 8)
    regularizer.setup(grid)
    term = Linear().replace(x=np.zeros(1), y=np.zeros(1))
    term.parameters = {"offset": Parameter(0.0), "fixed": Parameter(0.0)}
    problem = Problem.of(grid, [term], regularizer)
    unknowns = problem.flat(0.1)
    tilted = unknowns + np.r_[300 * grid.psi_x + 1e4, 0, 0]  # which no observable feels
    assert abs(State(problem, unknowns).rise_to(State(problem, tilted))) < 1e-6


def test_a_group_of_weight_two_counts_twice():
    problem, unknowns = posed((False,))
    first, link = problem.links

    def linearised(weights):
        links = (first, link.with_weights(np.array(weights, float)))
        return Linearisation(State(problem.replace(links=links), unknowns))

    none, once, twice = (linearised([1, weight, 1]) for weight in (0, 1, 2))
    own = link.term.nll(link.lensing(unknowns))[link.term.groups == 1].sum()
    assert twice.state.nll - once.state.nll == pytest.approx(own)
    assert twice.gradient - once.gradient == pytest.approx(once.gradient - none.gradient, abs=1e-9)
    step, weights = some_steps(problem)[:, :1], [first.weights[:, None], np.c_[[1, 2, 1]]]
    assert once.apply(step, weights) == pytest.approx(twice.apply(step), abs=1e-9)


@pytest.mark.parametrize("free", SHEETS)
def test_the_factor_inverts_the_curvature_within_the_constraints(free):
    problem, unknowns = posed(free)
    linear, basis = Linearisation(State(problem, unknowns)), allowed(problem)
    solved = Factor(linear).solve(linear.apply(basis))
    assert abs(solved - basis @ (basis.T @ solved)).max() < 1e-6
    # The factor's small ridge is all that keeps these from 1.
    assert abs(np.linalg.eigvals(basis.T @ solved) - 1).max() < 0.01


@pytest.mark.parametrize("free", SHEETS)
def test_draws_have_the_inverse_curvature_as_their_covariance(free):
    problem, unknowns = posed(free)
    linear = Linearisation(State(problem, unknowns))
    draws = Factor(linear).draw(10000, np.random.default_rng(0))
    sheets, basis = problem.sheets, allowed(problem)
    own = np.eye(len(unknowns))[problem.psi_count + np.array([0, 1, 3])]
    probes = np.vstack([sheets.kappa.toarray(), sheets.mean.toarray()[list(free)], own])
    true = probes @ dense_inverse(linear) @ probes.T
    scale = np.sqrt(np.outer(np.diag(true), np.diag(true)))
    assert abs((np.cov(probes @ draws) - true) / scale).max() < 5 * np.sqrt(2 / 10000)
    assert abs(draws - basis @ (basis.T @ draws)).max() < 1e-6 * abs(draws).max()


@pytest.mark.parametrize("free", SHEETS)
def test_the_solver_ends_at_the_constrained_minimum(free):
    problem, start = posed(free)
    fit = Solver(tolerance=1e-7).minimise(problem, start)
    linear, held = Linearisation(State(problem, fit.unknowns)), ~problem.free_sheet
    assert fit.converged
    assert linear.gradient @ dense_inverse(linear) @ linear.gradient < 1e-6
    assert (problem.sheets.mean @ (fit.unknowns - start))[held] == pytest.approx(0, abs=1e-9)
    assert fit.unknowns[fixed(problem)] == 0.03
