"""Components, functionals and joint terms in a fit, against differences and dense algebra."""

from functools import cache

import numpy as np
import pytest
from scipy import linalg

from lensframe import Functional, GridGeometry, LikelihoodTerm, MassComponent, Parameter
from lensframe.fit import uncertainty
from lensframe.fit.hybrid.leverage import with_occam_factors
from lensframe.fit.newton.curved_steps import within_bounds
from lensframe.fit.newton.evidence import Evidence
from lensframe.fit.newton.preconditioner import Factor, gauge_points
from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.problem import Problem, State
from lensframe.linalg.lanczos import recoloured
from lensframe_plugins import Gaussian, Gradient, PowerSpectrum


class Grid(GridGeometry):
    def setup(self, field):
        pass


class Plummer(MassComponent):
    def potential(self, x, y, p):
        return p["mass"] * 100 * np.log((x - p["x"]) ** 2 + (y - p["y"]) ** 2 + 400)


class Shapes(LikelihoodTerm):
    fixes_sheet = False

    def nll(self, lens):
        return abs(lens.gamma / (1 - lens.kappa) - self.data) ** 2 / 0.05**2 / 2


class Linear(LikelihoodTerm):
    """Quadratic in its variables, so that its expected curvature is the true one."""

    fixes_sheet = True
    target = 0.02

    def nll(self, lens):
        return sum((values - self.target) ** 2 for values in lens.values.values()) / 0.1**2 / 2


class Spread(LikelihoodTerm):
    """The deflections are alike."""

    fixes_sheet = False
    joint = True
    quantities = ("alpha1",)

    def nll(self, lens):
        return (lens["alpha1"] - lens["alpha1"].mean()) ** 2 / 2

    def derivatives(self, lens):
        gradient = (lens["alpha1"] - lens["alpha1"].mean())[None]
        return gradient, lambda changes: changes - changes.mean(axis=1, keepdims=True)


def grid():
    made = Grid()
    made.lay_out(np.linspace(-60, 60, 13), np.linspace(-50, 50, 11))
    return made


def places(count, seed):
    return dict(zip("xy", np.random.default_rng(seed).uniform(-48, 48, (2, count)), strict=True))


@cache
def posed(regularizer, free, mass_bound=np.inf):
    geometry, ring = grid(), 40 * np.exp(2j * np.pi * np.arange(64) / 64)[None]
    flux = Functional(ring.real, ring.imag, {"alpha1": ring.real / 1e5, "alpha2": ring.imag / 1e5})
    pairs = places(12, 2)
    step = Functional(
        np.c_[pairs["x"], pairs["x"] + 3], np.c_[pairs["y"], pairs["y"]], {"kappa": [-1, 1]}
    )
    terms = [
        Linear().replace(**places(150, 1), efficiency=0.8),
        Linear().replace(x=np.zeros(1), y=np.zeros(1), quantities=(), functionals={"flux": flux}),
        Linear().replace(
            **pairs, functionals={"step": step}, coupled=True, groups=np.arange(12) % 5
        ),
    ]
    parameters = {
        "x": Parameter(5.0, sigma=20),
        "y": Parameter(3.0, 3.0, 3.0),
        "mass": Parameter(0.3, high=mass_bound, sigma=0.5),
    }
    prior = regularizer()
    prior.setup(geometry)
    problem = Problem.of(geometry, terms, prior, 1.3, [Plummer().replace(parameters=parameters)])
    problem = problem.with_terms([Spread().replace(**places(6, 3))])
    level = 0.0 if prior.zero_mean else 0.3
    return problem.replace(working_mean=level, free_sheet=np.array([free]), weight=0.5)


CASES = [(Gaussian, True), (Gradient, True), (Gradient, False)]


def allowed(problem):
    size = len(problem.sheets.unit)
    fixed = problem.psi_count + np.flatnonzero(problem.parameters.low == problem.parameters.high)
    pinned = np.eye(size)[[*gauge_points(problem.geometry), *fixed]]
    return linalg.null_space(
        np.vstack([pinned, problem.sheets.mean.toarray()[~problem.free_sheet]])
    )


def dense_inverse(linear):
    basis = allowed(linear.state.problem)
    return basis @ np.linalg.solve(basis.T @ linear.apply(basis), basis.T)


def assert_gradient_is_the_slope(problem, unknowns):
    basis = allowed(problem)
    steps = basis @ np.random.default_rng(1).normal(size=(basis.shape[1], 4))
    rises = [
        State(problem, unknowns - step).rise_to(State(problem, unknowns + step))
        for step in 1e-3 * steps.T
    ]
    gradient = Linearisation(State(problem, unknowns)).gradient
    assert gradient @ steps == pytest.approx(np.array(rises) / 2e-3, rel=2e-3)


@pytest.mark.parametrize(("regularizer", "free"), CASES)
def test_the_gradient_is_the_slope_of_the_cost(regularizer, free):
    problem = posed(regularizer, free)
    assert_gradient_is_the_slope(problem, problem.flat(0.01))


def test_a_functional_sees_grid_and_component_alike():
    problem = posed(Gaussian, True)
    unknowns = problem.flat(0.1)
    unknowns[-3:] = 0, 0, 0.3
    inside = 0.1 + 2 * 0.3 * 100 / (40**2 + 400)
    assert problem.links[1].lensing(unknowns)["flux"] == pytest.approx(inside * 64 * 40**2 / 1e5)


@pytest.mark.parametrize(("regularizer", "free"), CASES)
def test_the_factor_inverts_the_curvature_and_draws_from_it(regularizer, free):
    problem = posed(regularizer, free)
    linear, basis = Linearisation(State(problem, problem.flat(0.01))), allowed(problem)
    assert linear.terms[1].stand_in.rows.shape[1] == 1  # the ring stays out of the sparse part
    factor = Factor(linear)
    assert abs(np.linalg.eigvals(basis.T @ factor.solve(linear.apply(basis))) - 1).max() < 0.01
    own = np.eye(len(basis))[problem.components.columns]
    probes = np.vstack([problem.sheets.kappa.toarray(), own])
    true = probes @ dense_inverse(linear) @ probes.T
    found = np.cov(probes @ factor.draw(8000, np.random.default_rng(0)))
    assert abs((found - true) / np.sqrt(np.outer(*[np.diag(true)] * 2))).max() < 5 * np.sqrt(
        2 / 8000
    )


def test_noise_has_the_curvature_as_its_covariance():
    problem = posed(Gaussian, True)
    for term in Linearisation(State(problem, problem.flat(0.01))).terms:
        probes = np.random.default_rng(0).normal(size=(len(problem.sheets.unit), 3))
        found = np.var(probes.T @ term.noise(4000, np.random.default_rng(1)), axis=1)
        assert found == pytest.approx(np.diag(probes.T @ term.curvature_product(probes)), rel=0.1)


def test_a_step_that_stops_at_a_bound_is_the_best_such_step():
    problem = posed(Gaussian, True, 0.3)
    unknowns = problem.flat(0.0)
    unknowns[-1] = -1.0
    linear = Linearisation(State(problem, unknowns))
    inverse = dense_inverse(linear)
    free = -inverse @ linear.gradient
    limit = unknowns[-1] + free[-1] / 2
    bounded = Linearisation(State(posed(Gaussian, True, limit), unknowns))
    step = within_bounds(bounded, free, lambda columns: inverse @ columns)
    assert step == pytest.approx(free - inverse[:, -1] / inverse[-1, -1] * free[-1] / 2, abs=1e-8)


def test_the_damped_solver_ends_at_the_minimum():
    problem = posed(Gaussian, True)
    fit = Solver(tolerance=1e-5).minimise(problem, problem.flat(0.0))
    linear = Linearisation(State(problem, fit.unknowns))
    assert fit.converged
    assert linear.gradient @ dense_inverse(linear) @ linear.gradient < 1e-4


def field_alone(term, weight=1.0):
    geometry, prior = grid(), Gaussian()
    prior.setup(geometry)
    problem = Problem.of(geometry, [term], prior)
    return problem.replace(working_mean=0.0, free_sheet=np.ones(1, bool), weight=weight)


def test_the_evidence_is_the_probability_of_the_data():
    """For linear data it is a Gaussian whose covariance is the noise plus the projected prior."""
    data = np.random.default_rng(4).normal(0, 0.12, 60)
    term = Linear().replace(**places(60, 1), quantities=("gamma1",), target=data)
    found, true = [], []
    for weight in (0.01, 0.1, 1):
        problem = field_alone(term, weight)
        state = State(problem, problem.flat(0.0))
        found.append(Evidence(Fit(problem, state.unknowns, False))(problem))
        seen = problem.links[0].values(np.eye(problem.psi_count))[0]
        covariance = seen @ dense_inverse(Linearisation(state, terms=[])) @ seen.T + 0.01 * np.eye(
            60
        )
        true.append(data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1])
    assert np.diff(found) == pytest.approx(np.diff(true) / 2, abs=1e-3)


def test_occams_factor_keeps_noise_from_raising_the_sheet():
    rng = np.random.default_rng(5)
    term = Shapes().replace(**places(600, 1), data=rng.normal(0, 0.05, (600, 2)) @ [1, 1j])
    problem = field_alone(term, 0.01)
    state = State(problem, problem.flat(0.0))
    truth = Factor(Linearisation(state, terms=[])).draw(1, rng)[:, 0]
    truth = problem.sheets.with_mean(truth, 0.0)
    lens = problem.links[0].lensing(truth)
    problem = field_alone(term.replace(data=term.data + lens.gamma / (1 - lens.kappa)), 0.01)

    plain = Solver().minimise(problem, problem.flat(0.0))
    fit = Fit(problem, problem.flat(0.0), False)
    for _ in range(4):
        fit = Solver().minimise(with_occam_factors(fit, Solver()), fit.unknowns)
    drift, kept = ((problem.sheets.mean @ each.unknowns)[0] for each in (plain, fit))
    assert drift > 0.3
    assert abs(kept) < drift / 3
    assert_gradient_is_the_slope(fit.problem, truth)


def test_the_gaussian_prior_has_the_spectrum_that_it_states():
    geometry, prior = Grid(), Gaussian(floor=0.02, outer_scale=300, inner_scale=100)
    geometry.lay_out(*[np.linspace(-300, 300, 41)] * 2)
    prior.setup(geometry)
    problem = Problem.of(geometry, [Linear().replace(**places(3, 0))], prior)
    problem = problem.replace(working_mean=0.0, free_sheet=np.ones(1, bool))
    factor = Factor(Linearisation(State(problem, problem.flat(0.0)), terms=[]))
    draws = factor.draw(400, np.random.default_rng(0))
    outer, inner = 2 * np.pi / 300, 2 * np.pi / 100
    variance = 0.02**2 * inner**2 / (inner**2 - outer**2) * np.log(inner / outer)
    kappa, *shears = (geometry.node_operator(q) @ draws for q in ("kappa", "gamma1", "gamma2"))
    assert kappa.var() == pytest.approx(variance, rel=0.25)
    assert np.var(shears) == pytest.approx(variance / 2, rel=0.25)


def test_recoloured_draws_have_the_true_covariance():
    rng = np.random.default_rng(0)
    true, rough = (m @ m.T + np.eye(12) for m in rng.normal(size=(2, 12, 12)) / 2)
    root = np.linalg.cholesky(np.linalg.inv(rough))
    found = recoloured(lambda v: true @ v, lambda v: np.linalg.solve(rough, v), root)
    assert found @ found.T == pytest.approx(np.linalg.inv(true), abs=0.01)


def test_errors_follow_a_tabulated_spectrum_and_not_its_sparse_stand_in():
    geometry, prior = grid(), PowerSpectrum(spectrum=[[1e4, 1], [3e4, 1], [4e4, 0.01], [1e5, 0.01]])
    prior.setup(geometry)
    problem = Problem.of(geometry, [Linear().replace(**places(150, 1))], prior).replace(weight=3.0)
    fit, kappa = Fit(problem, problem.flat(0.1), True), problem.sheets.kappa
    linear = Linearisation(State(problem, fit.unknowns))
    true = np.sqrt(np.trace(kappa @ dense_inverse(linear) @ kappa.T))
    rough = Factor(linear).draw(600, np.random.default_rng(0))
    found = uncertainty.laplace_draws(fit, Solver(), 600, np.random.default_rng(0)).T
    spreads = [np.sqrt((kappa @ draws).var(axis=1).sum()) / true for draws in (rough, found)]
    assert abs(spreads[0] - 1) > 0.05
    assert spreads[1] == pytest.approx(1, abs=0.02)
