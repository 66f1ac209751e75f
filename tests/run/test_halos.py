"""Whole runs with halos, and the stages of their fit."""

import re
from functools import cache

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from lenstronomy.Cosmo.lens_cosmo import LensCosmo
from lenstronomy.LensModel.lens_model import LensModel

from lensframe import Reconstruction
from lensframe.fit import uncertainty
from lensframe.fit.hybrid import coarse_grid, stages
from lensframe.fit.hybrid.candidates import candidates
from lensframe.fit.hybrid.model import Model
from lensframe.fit.hybrid.tuning import coordinate_descent
from lensframe.registry import Registry
from lensframe.run.modelling import field_prior
from lensframe.run.pipeline import Pipeline, one_thread
from lensframe.run.progress import Progress
from lensframe.simulate import MockOptions, simulate
from lensframe_plugins import Gradient

REDSHIFTS = {"z_lens": 0.3, "z_source": 1.0}
COSMOS = LensCosmo(0.3, 1.0, FlatLambdaCDM(70, 0.3))
MERGER = ((-40, 10, 7e14), (50, -30, 4e14))


@pytest.fixture(autouse=True)
def _small_and_quick(monkeypatch):
    monkeypatch.setattr(coarse_grid, "CELLS", 14)
    with one_thread():
        yield


def reduced_shear(halos, x, y):
    """Of NFW halos (x, y, M200) of concentration 4, by lenstronomy."""
    arguments = [
        dict(zip(("Rs", "alpha_Rs"), COSMOS.nfw_physical2angle(mass, 4), strict=True))
        | {"center_x": across, "center_y": up}
        for across, up, mass in halos
    ]
    xx, xy, _, yy = LensModel(["NFW"] * len(halos)).hessian(x, y, arguments)
    g = ((xx - yy) / 2 + 1j * xy) / (1 - (xx + yy) / 2)
    g[abs(g) > 1] = 1 / g[abs(g) > 1].conj()
    return g


@cache
def shapes(halos, seed=0, noise=0.15):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-250, 250, (2, 1500))
    e = reduced_shear(halos, x, y) + rng.normal(0, noise, (len(x), 2)) @ [1, 1j]
    return {"x": x, "y": y, "e1": e.real, "e2": e.imag}


def run(table, **options):
    result = Reconstruction(table, **REDSHIFTS | {"pixel": 30, "samples": 60} | options).run()
    assert result.converged, result.warnings
    return result


def scene_of(table, **options):
    composition = Reconstruction(table, **options)._composition
    pipeline = Pipeline(composition, Progress())
    scene = pipeline.scene
    task = stages.Task(scene.geometry, scene.halo, "auto", None, pipeline.solver())
    geometry = coarse_grid.coarsened(scene.geometry)
    return Model.blank(
        geometry, scene.terms, composition.regularizer, scene.pivot, scene.components
    ), task


def test_a_merger_is_split_and_weighed():
    result = run(shapes(MERGER), halos="auto")
    assert result.summary["normalisation"]["modelled"]
    assert result.summary["weight_method"] == "evidence"
    assert len(result.summary["halos"]) == 2
    for x, y, mass in MERGER:
        halo = min(result.summary["halos"], key=lambda h: np.hypot(h["x"] - x, h["y"] - y))
        assert np.hypot(halo["x"] - x, halo["y"] - y) < 3.5 * np.hypot(
            halo["x_error"], halo["y_error"]
        )
        assert 0.8 < halo["x_error"] < 10  # no single galaxy pins the centre
        assert halo["m200"] == pytest.approx(mass, abs=2.5 * halo["m200_error"])


def test_noise_gets_no_halo_and_says_so():
    result = run(shapes(()), halos="auto", errors="none")
    assert not result.summary["halos"]
    assert any("No halo is significant" in text for text in result.warnings)


def test_a_turned_catalogue_in_another_order_gives_the_same_halo():
    table = shapes(MERGER[:1])
    turned = {"x": -table["y"], "y": table["x"], "e1": -table["e1"], "e2": -table["e2"]}
    turned = {name: column[::-1] for name, column in turned.items()}
    one, other = (run(t, halos=1, errors="none").summary["halos"][0] for t in (table, turned))
    assert (other["y"], -other["x"]) == pytest.approx((one["x"], one["y"]), abs=0.7)
    assert other["m200"] == pytest.approx(one["m200"], rel=0.03)


def test_a_run_without_halos_keeps_its_map_and_gains_m200():
    options = {"weight": 30, "apertures": ["-40,10,400kpc"]}
    plain, both = (run(shapes(MERGER[:1]), **options | more) for more in ({"halos": 0}, {}))
    assert np.array_equal(plain.kappa, both.kappa)
    halo = both.summary["halos"][0]
    assert halo["m200"] == pytest.approx(7e14, abs=2.5 * halo["m200_error"])


def test_beside_images_m200_comes_from_the_fit_that_halos_auto_makes():
    images = simulate(MockOptions(lens="core", members=0, systems=4, density=1)).images
    options = {"images": images, "z_lens": 0.3, "errors": "none", "geometry": {"core_pixel": 8}}
    alone = Reconstruction(**options, halos="auto").run()
    saved = {"terms": {"images": {"sigma": 0.1}}, "weight": 0.01}  # as config.toml has it
    beside = Reconstruction(**options | saved).run()
    assert beside.summary["halos_from"] == "companion fit"
    assert beside.summary["halos"] == alone.summary["halos"] != []


@pytest.mark.parametrize("options", [{"regularizer": "entropy", "weight": 30}, {"weight": 2.0}])
def test_a_placed_halo_works_beside_any_regularizer(options):
    result = run(shapes(MERGER[:1]), halo=["-30,0"], errors="none", **options)
    assert result.summary["weight"] == options["weight"]
    assert result.summary["halos"][0]["m200"] == pytest.approx(7e14, rel=0.4)


def test_a_halo_that_is_asked_for_but_not_seen_gets_a_warning():
    result = run(shapes(MERGER[:1]), halo=["-30,0", "150,-150"], errors="none")
    (warning,) = (text for text in result.warnings if "do not detect" in text)
    assert "'halo2'" in warning


def test_a_cluster_that_has_no_halo_gets_a_warning():
    (warning,) = run(shapes(MERGER[:1]), halo=["150,-150"], errors="none").warnings[1:]
    assert re.match(r"The mass near x = -[345]\d″, y = \d+″ has no halo", warning)
    assert not run(shapes(MERGER[:1]), halo=["-30,0"], errors="none").warnings


def test_a_fixed_centre_holds_a_placed_halo_and_not_the_search():
    options = {"halo": ["-40,10"], "halo_profile": {"position_sigma": 0}, "errors": "none"}
    given, found = run(shapes(MERGER), halos="auto", **options).summary["halos"]
    assert (given["x"], given["y"]) == (-40, 10)
    free = run(shapes(MERGER), halos="auto", errors="none").summary["halos"]
    assert min(np.hypot(h["x"] - found["x"], h["y"] - found["y"]) for h in free) < 1


def test_a_faint_halos_interval_is_that_of_the_likelihood_ratio():
    table = shapes(((0, 0, 3e13),), noise=0.3)
    fixed = {f"{name}_sigma": 0 for name in ("position", "ellipticity", "concentration")}
    profile = {"name": "nfw", "concentration": 4, "m200": 1e14, "m200_sigma": 2} | fixed
    result = run(table, halo=["0,0"], halo_profile=profile, weight=1e6, samples=4000)

    masses, e = np.geomspace(1e12, 3e14, 200), table["e1"] + 1j * table["e2"]
    misfit = [abs(e - reduced_shear([(0, 0, m)], table["x"], table["y"])) ** 2 for m in masses]
    cost = np.sum(misfit, axis=1) / 0.3**2 + np.log(masses / 1e14) ** 2 / 2**2
    ends = np.log(masses[cost < cost.min() + 1][[0, -1]] / masses[np.argmin(cost)])
    assert -ends[0] > 1.25 * ends[1]
    (halo,) = result.summary["halos"]
    assert np.log(np.array(halo["m200_interval"]) / halo["m200"]) == pytest.approx(ends, rel=0.1)


def test_refits_hold_what_the_field_and_the_priors_leave_open():
    options = {"halo": ["-30,0"], "weight": 0.1, "apertures": ["120,-120,100arcsec"]}
    options["halo_profile"] = {"concentration_sigma": 0.03}
    drawn, refitted = (
        run(shapes(MERGER[:1]), **options, errors=method, samples=count).summary
        for method, count in (("laplace", 400), ("resimulate", 40))
    )
    for part, key in (("apertures", "mass_error"), ("halos", "concentration_error")):
        assert refitted[part][0][key] == pytest.approx(drawn[part][0][key], rel=0.25)


def test_a_users_own_gaussian_does_not_become_the_prior_of_the_search():
    class Own(Gradient):
        name = "gaussian"

    assert field_prior(Registry([Own])).zero_mean


def test_the_map_survives_errors_that_fail(monkeypatch):
    monkeypatch.setattr(uncertainty, "laplace_draws", lambda *_: 1 / 0)
    result = run(shapes(MERGER[:1]), weight=30, halos=0)
    assert result.samples is None
    assert np.isfinite(result.kappa).any()
    assert any(text.startswith("The map has no errors") for text in result.warnings)


def test_the_filter_peaks_at_a_halo_and_is_a_unit_normal_without_one():
    model, task = scene_of(shapes(MERGER[:1]), halos="auto", **REDSHIFTS)
    best = candidates(model.fit, task.halo)[0]
    assert abs(best.place - (-40 + 10j)) < 12
    assert best.significance > 8
    model, task = scene_of(shapes(()), halos="auto", **REDSHIFTS)
    assert 1 < candidates(model.fit, task.halo)[0].significance < 4


def test_a_coarse_grid_hands_its_lens_to_the_fine_one():
    model, task = scene_of(shapes(MERGER[:1]), halo=["-40,10"], **REDSHIFTS)
    model = stages.fit_given(model, task)
    before, after = (
        m.problem.links[0].lensing(m.fit.unknowns) for m in (model, stages.refine_grid(model, task))
    )
    assert np.std(after.kappa - before.kappa) < 0.005


def test_no_galaxy_keeps_a_large_leverage():
    table = {name: column.copy() for name, column in shapes(MERGER[:1]).items()}
    table["x"][0], table["y"][0] = -40.3, 10.2
    model, task = scene_of(table, halo=["-40,10"], **REDSHIFTS)
    link = stages.bound_influence(model, task).problem.links[0]
    assert link.weights[np.argmin(np.hypot(link.term.x + 40, link.term.y - 10))] < 0.1
    assert np.mean(link.weights == 1) > 0.97


def test_coordinate_descent_finds_a_minimum_and_keeps_to_its_bounds():
    def cost(v):
        return 20 * ((v[0] - 1.4) ** 2 + (v[1] + 2) ** 2 + (v[2] - 1) ** 2)

    low, high = np.array([-5.0, -0.5, 0]), np.array([5.0, 5, 0])
    best, lowest = coordinate_descent(cost, np.zeros(3), low, high, 5)
    assert best == pytest.approx([1.4, -0.5, 0], abs=1e-6)
    assert lowest == cost(best)


def test_images_are_searched_simplified_and_fitted_whole():
    mock = simulate(MockOptions(lens="core", members=12, systems=5, density=1))
    data = {"images": mock.images, "members": mock.members, "z_lens": 0.3}
    model, task = scene_of(None, **data)
    model = stages.simplify(stages.seed_halo(model, task), task)
    parts = model.problem.components
    assert len(model.halos) == 1
    assert not np.any(parts.varied & ~parts.single)
    model = stages.leave_source_plane(model, task)
    assert model.problem.tightened(model.fit.unknowns) is not None
    assert np.all(model.problem.links[0].weights < 1)
    model = stages.vary_felt(stages.restore(model, task), task)
    assert np.all(model.problem.links[0].weights == 1)
    assert np.any(model.problem.components.varied & ~parts.single)
    model = stages.converge(stages.tune_field(stages.tighten_terms(model, task), task), task)
    link = model.problem.links[0]
    assert model.fit.converged
    assert link.term.goodness_of_fit(link.lensing(model.fit.unknowns)) < 1.5
