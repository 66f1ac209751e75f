"""Each stage of the grid's fit, on small problems."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from mocks import mock

from lensframe import InputError, Reconstruction
from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.objective.ceiling import Ceiling
from lensframe.fit.objective.problem import Problem, State
from lensframe.fit.strategy import stages
from lensframe.fit.strategy.crossvalidation import assign_folds, held_out_losses
from lensframe.fit.strategy.near_exact import misfit
from lensframe.fit.strategy.outskirts import Outskirts
from lensframe.fit.strategy.pilot import Pilot
from lensframe.fit.strategy.sheet_search import minimum_of_scan
from lensframe.fit.strategy.stages import Draft, Task
from lensframe.run.pipeline import Pipeline
from lensframe.run.progress import Progress
from lensframe.simulate import MockOptions, simulate


@cache
def cluster():
    return simulate(MockOptions(lens="critical", z_lens=0.3, seed=2, systems=4))


def noise():
    x, y = np.random.default_rng(3).uniform(-150, 150, (2, 1500))
    e1, e2 = np.random.default_rng(4).normal(0, 0.26, (2, 1500))
    return {"x": x, "y": y, "e1": e1, "e2": e2}


def job(data, **options):
    strong = {"z_lens": 0.3, "geometry": {"core_pixel": 6, "growth": 1.5}}
    given = {
        "shear": lambda: {"catalog": mock().table, "pixel": 25},
        "sizes": lambda: {"catalog": mock().table, "pixel": 25, "terms": "shear,size"},
        "noise": lambda: {"catalog": noise(), "pixel": 20},
        "critical": lambda: {"catalog": cluster().table, "z_lens": 0.3, "pixel": 15},
        "images": lambda: {"images": cluster().images, **strong},
        "both": lambda: {"catalog": cluster().table, "images": cluster().images, **strong},
    }
    return Reconstruction(**given[data]() | options)


@cache
def posed(data, **options):
    composition = job(data, **options)._composition
    scene, regularizer = Pipeline(composition, Progress(None)).scene, composition.regularizer
    regularizer.setup(scene.geometry)
    return Problem.of(scene.geometry, scene.terms, regularizer, scene.pivot)


@cache
def before(stage, data, weight="cv", **options):
    """The draft that this stage is handed, and the task."""
    problem = posed(data, **options)
    order = stages.strategy_for(problem)
    if stage is order[0]:
        solver = Solver().for_narrow_valleys() if order is stages.NEAR_EXACT_DATA else Solver()
        task = Task.of(problem, weight, Pilot(problem, solver), solver)
        return stages.first_draft(problem, task), task
    previous = order[order.index(stage) - 1]
    draft, task = before(previous, data, weight, **options)
    return previous(draft, task), task


def kappa(draft):
    return draft.fit.problem.sheets.kappa @ draft.fit.unknowns


def tightenings_left(draft):
    problem, count = draft.fit.problem, 0
    while problem := problem.tightened(draft.fit.unknowns):
        count += 1
    return count


def test_one_near_exact_term_decides_the_strategy():
    assert stages.strategy_for(posed("sizes")) is stages.NOISY_DATA
    assert stages.strategy_for(posed("both")) is stages.NEAR_EXACT_DATA


def test_the_pilot_puts_the_emptiest_part_at_zero_or_takes_the_given_mean():
    problem = posed("shear")
    assert problem.sheets.emptiest(Pilot(problem, Solver()).unknowns) == pytest.approx(0, abs=1e-9)
    assert problem.sheets.mean @ Pilot(problem, Solver(), 0.3).unknowns == pytest.approx(0.3)


def test_skip_softest_terms():
    draft, task = before(stages.skip_softest_terms, "shear")
    assert tightenings_left(stages.skip_softest_terms(draft, task)) == tightenings_left(draft) - 1


def test_tighten_terms_ends_on_final_terms_that_fit():
    draft, task = before(stages.tighten_terms, "images")
    stiff = replace(draft.fit, problem=draft.fit.problem.replace(weight=1e3))
    after = stages.tighten_terms(Draft(stiff), task)
    assert tightenings_left(draft) > tightenings_left(after) == 0
    assert after.fit.problem.weight < 1e3
    assert misfit(after.fit.problem, after.fit.unknowns) <= 1


def test_tighten_terms_gives_up_on_data_that_no_weight_fits(monkeypatch):
    draft, task = before(stages.tighten_terms, "images")
    monkeypatch.setattr(stages, "misfit", lambda problem, unknowns: 50.0)
    after = stages.tighten_terms(draft, task)
    assert tightenings_left(after) == 0
    assert after.fit.problem.weight == draft.fit.problem.weight


@pytest.mark.parametrize(("data", "free"), [("shear", False), ("sizes", True), ("both", False)])
def test_release_sheets(data, free):
    draft, task = before(stages.strategy_for(posed(data))[0], data, 0.1)
    assert stages.release_sheets(draft, task).fit.problem.free_sheet.tolist() == [free]


def test_anneal_leaves_a_poor_minimum_and_keeps_a_good_one():
    good, task = before(stages.converge, "shear")
    problem = good.fit.problem
    flat = problem.sheets.with_mean(problem.flat(0), problem.sheets.mean @ good.fit.unknowns)
    poor = Draft(Fit(problem, flat, True))
    assert stages.anneal(good, task).fit is good.fit
    assert kappa(stages.anneal(poor, task)) == pytest.approx(kappa(good), abs=0.02)
    assert stages.anneal_if_critical(poor, task) is poor
    assert kappa(stages.anneal_if_critical(replace(poor, critical=True), task)).std() > 0.05


def test_choose_weight_brackets_the_least_loss_and_keeps_a_given_weight():
    draft, task = before(stages.choose_weight, "shear")
    after = stages.choose_weight(draft, task)
    assert after.search.weights[0] < after.fit.problem.weight < after.search.weights[-1]
    assert after.search.best <= after.search.scores.min()
    assert stages.choose_weight(draft, replace(task, weight=3.0)) is draft


def test_evidence_and_cross_validation_roughly_agree_for_a_quadratic_prior():
    draft, task = before(stages.choose_weight, "shear", regularizer="gradient")
    by_folds, by_evidence = (
        stages.choose_weight(draft, replace(task, weight=way)).fit.problem.weight
        for way in ("cv", "evidence")
    )
    assert 1 / 3 < by_evidence / by_folds < 3


@pytest.mark.parametrize("name", ["entropy", "log-curvature"])
def test_evidence_refuses_other_priors(name):
    with pytest.raises(InputError, match=f"'{name}' is not one"):
        stages.solve(posed("shear", regularizer=name), "evidence", None, Solver())


def test_smooth_if_faint_flattens_noise_and_leaves_a_clear_lens():
    draft, task = before(stages.smooth_if_faint, "noise", regularizer="inverse-curvature")
    after = stages.smooth_if_faint(draft, task)
    assert after.faint
    assert kappa(after).std() < 0.03
    for clear in (("shear", "inverse-curvature"), ("noise", "entropy")):
        draft, task = before(stages.smooth_if_faint, clear[0], regularizer=clear[1])
        assert stages.smooth_if_faint(draft, task) is draft


def test_restart_if_critical():
    draft, task = before(stages.restart_if_critical, "shear")
    assert stages.restart_if_critical(draft, task) is draft
    draft, task = before(stages.restart_if_critical, "critical", 8.0)
    after = stages.restart_if_critical(draft, task)
    assert after.critical
    losses = [held_out_losses(each.fit, Solver()).sum() for each in (after, draft)]
    assert losses[0] <= losses[1]


def test_tune_regularizer_switches_only_for_a_clear_gain():
    draft, task = before(stages.tune_regularizer, "shear", regularizer="inverse-curvature")
    poor, superb = (replace(draft, search=replace(draft.search, best=b)) for b in (1e9, -1e9))
    tuned = stages.tune_regularizer(poor, task).fit.problem.regularizer
    assert tuned.headroom == task.regularizer.alternatives()[0].headroom
    assert stages.tune_regularizer(superb, task) is superb


def test_judge_sheets_follows_its_prior_and_yields_to_a_given_mean():
    draft, task = before(stages.judge_sheets, "both", 0.01)
    wide, narrow = (stages.judge_sheets(draft, replace(task, sheet_prior=p)) for p in (0.8, 0.01))
    sheets = draft.fit.problem.sheets
    errors = [abs(sheets.mean @ each.sheet_swing) for each in (wide, narrow)]
    assert errors[0] > 3 * errors[1] > 0
    assert sheets.emptiest(narrow.fit.unknowns) == pytest.approx(0, abs=0.02)
    draft, task = before(stages.judge_sheets, "images", 0.1)
    assert stages.judge_sheets(draft, task) is draft


def test_the_scan_finds_a_gaussians_centre_and_width():
    costs = (np.arange(12) - 5.3) ** 2 / 2 / 1.5**2
    assert minimum_of_scan(costs) == pytest.approx((5.3, 1.5), rel=0.01)


@pytest.mark.parametrize("data", ["sizes", "images"])
def test_converge_leaves_nothing_to_gain(data):
    draft, task = before(stages.converge, data)
    fit, again = stages.converge(draft, task).fit, Solver()
    again.minimise(fit.problem, fit.unknowns)
    assert fit.converged
    assert again.history[0] < again.tolerance


def test_assume_sheets():
    draft, task = before(stages.assume_sheets, "shear")
    sheets = draft.fit.problem.sheets
    natural, given = (stages.assume_sheets(draft, replace(task, mean_kappa=m)) for m in (None, 0.3))
    assert sheets.emptiest(natural.fit.unknowns) == pytest.approx(0, abs=1e-9)
    assert sheets.mean @ given.fit.unknowns == pytest.approx(0.3)
    draft, task = before(stages.assume_sheets, "sizes")
    assert stages.assume_sheets(draft, task) is draft


def test_a_sound_map_is_marked_but_not_limited():
    draft, task = before(stages.mark_outskirts, "images", 0.1)
    after = stages.mark_outskirts(draft, task)
    radius = np.hypot(draft.fit.problem.geometry.x, draft.fit.problem.geometry.y)
    assert after.fit is draft.fit
    assert after.fit.problem.ceiling is None
    assert after.unconstrained[radius > 45].all()
    assert not after.unconstrained[radius < 20].any()
    assert "--halos auto" in after.warnings[0]
    draft, task = before(stages.judge_sheets, "both", 0.01)
    assert stages.mark_outskirts(draft, task) is draft


@pytest.mark.parametrize("stage", [stages.limit_outskirts, stages.mark_outskirts])
def test_a_clump_that_no_image_needs_is_removed(stage):
    draft, task = before(stage, "images", 0.1)
    problem, unknowns = draft.fit.problem, draft.fit.unknowns.copy()
    grid = problem.geometry
    unknowns[: problem.psi_count] += 40 * np.sqrt(100 + grid.psi_x**2 + (grid.psi_y - 55) ** 2)
    after = stage(Draft(Fit(problem, unknowns, True)), task)
    fit = after.fit
    assert fit.converged
    assert "ceiling" in after.warnings[-1]
    assert (
        np.max((kappa(after) - fit.problem.ceiling.level)[Outskirts.of(problem).unconstrained])
        < 0.1
    )
    assert misfit(fit.problem, fit.problem.with_best_parameters(fit.unknowns)) < 1


def test_the_ceilings_derivatives():
    ceiling, kappa = Ceiling(np.full(3, 0.5), np.array([2.0, 3.0, 4.0])), np.array([-0.2, 0.3, 0.9])
    for node, step in enumerate(1e-6 * np.eye(3)):
        slope = (ceiling.value(kappa + step) - ceiling.value(kappa - step)) / 2e-6
        change = (ceiling.gradient(kappa + step) - ceiling.gradient(kappa - step)) / 2e-6
        assert ceiling.gradient(kappa)[node] == pytest.approx(slope)
        assert ceiling.curvature(kappa)[node] == pytest.approx(change[node])
    assert np.sign(ceiling.gradient(kappa)).tolist() == [-1, 0, 1]


def test_the_outskirts_of_a_square_and_of_a_line():
    grid = posed("shear").geometry
    square = Outskirts(np.array([-50, 50, 50, -50]), np.array([-50, -50, 50, 50]), grid)
    beyond = np.hypot(*(np.maximum(abs(axis) - 50, 0) for axis in (grid.x, grid.y)))
    assert square.distance == pytest.approx(beyond, abs=0.1)
    assert square.radius == pytest.approx(400 / (2 * np.pi), rel=1e-3)
    line = Outskirts(np.array([-30, 30]), np.zeros(2), grid)
    assert line.radius == pytest.approx(120 / (2 * np.pi), rel=1e-3)


def test_fix_gauge_changes_no_observable_and_centres_the_sources():
    draft, task = before(stages.fix_gauge, "images", 0.1)
    after = stages.fix_gauge(draft, task)
    problem, fit = after.fit.problem, after.fit
    assert kappa(after) == pytest.approx(kappa(draft), abs=1e-9)
    assert State(problem, fit.unknowns).nll < 0.1
    lens = problem.links[0].lensing(fit.unknowns)
    assert np.hypot(lens["source_x"], lens["source_y"]).max() < 15


def test_solve_from_keeps_the_mean_under_another_regularizer():
    fit = before(stages.assume_sheets, "shear")[0].fit
    other = posed("shear", regularizer="gradient").regularizer
    refitted = stages.solve_from(fit, other, "cv", Solver()).fit
    sheets = fit.problem.sheets
    assert refitted.converged
    assert refitted.problem.regularizer.name == "gradient"
    assert sheets.mean @ refitted.unknowns == pytest.approx(sheets.mean @ fit.unknowns)


def test_folds_keep_systems_whole_and_are_even():
    assert sorted(assign_folds(posed("images").links[0], 4)) == [0, 1, 2, 3]
    sizes = np.bincount(assign_folds(posed("shear").links[0], 10))
    assert sizes.max() < 1.2 * sizes.min()
