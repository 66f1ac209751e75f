"""Flexion, and the functionals that it and the aperture rest on."""

import numpy as np
import pytest
from mocks import fit, mock, rms_error

from lensframe import Functional, InputError, Mask
from lensframe.fit.objective.problem import Problem
from lensframe.run.config.composition import Composition
from lensframe.run.loading.scene import build_scene

BOTH = ["shear", "flexion"]


def flexed():
    return mock("clumps", flexion_error=0.003)


def test_the_model_is_lenstronomys_flexion():
    lens_model = pytest.importorskip("lenstronomy.LensModel.lens_model").LensModel(
        ["NIE_POTENTIAL"]
    )
    halo = [{"theta_E": 15, "theta_c": 30, "e1": 0.2, "e2": -0.15, "center_x": 7, "center_y": -4}]
    x, y = np.random.default_rng(0).uniform(-60, 60, (2, 400))
    xxx, xxy, xyy, yyy = lens_model.flexion(x, y, halo, diff=0.01)
    focus = 1 - lens_model.kappa(x, y, halo)
    first = (xxx + xyy + 1j * (xxy + yyy)) / 2 / focus
    second = (xxx - 3 * xyy + 1j * (3 * xxy - yyy)) / 2 / focus
    table = {"x": x, "y": y, "f1": first.real, "f2": first.imag}
    table |= {"g_flex1": second.real, "g_flex2": second.imag}
    run = Composition.of({"catalog": table, "terms": {"flexion": {"pixel": 1}}}, ())
    scene = build_scene(run.config, run.terms, run.geometry)
    link = Problem.of(scene.geometry, scene.terms, run.regularizer).links[0]
    lens = link.lensing(lens_model.potential(scene.geometry.psi_x, scene.geometry.psi_y, halo))
    term = link.term
    while tighter := term.tightened(lens):
        term = tighter
    found = term.report(lens, None).tables["flexion"]
    for role in ("f", "g_flex"):
        true, model = (found[f"{k}{role}1"] + 1j * found[f"{k}{role}2"] for k in ("", "model_"))
        assert np.linalg.norm(model - true) < 0.01 * np.linalg.norm(true)


def test_first_flexion_sharpens_the_map_and_knows_its_noise():
    terms = {"shear": {}, "flexion": {"second": False}}
    plain, sharp = (fit(flexed().table, weight="cv", terms=each) for each in (["shear"], terms))
    truth = flexed().lens.kappa
    assert rms_error(sharp, truth) < 0.75 * rms_error(plain, truth)
    assert sharp.summary["terms"]["flexion"]["noise"] == pytest.approx(0.003, rel=0.15)
    assert not sharp.warnings


def test_a_wrong_sign_is_named():
    table = {**flexed().table, "f1": -flexed().table["f1"]}
    run = Composition.of({"catalog": table, "terms": BOTH[::-1]}, ())
    (warning,) = build_scene(run.config, run.terms, run.geometry).warnings
    assert "the sign of f1 is opposite" in warning


def test_flexion_beside_a_cut_in_the_field():
    mask = Mask.from_polygons(exclude=[[(0, -200), (50, -200), (50, 200), (0, 200)]])
    result = fit(flexed().table, terms=BOTH, mask=mask, geometry={"holes": "cut"})
    assert result.summary["grid"]["pieces"] == 2
    assert result.summary["terms"]["flexion"]["goodness_of_fit"] < 1.2


def test_a_gradient_is_exact_for_a_plane_also_where_it_is_one_sided():
    x, y = np.array([[0.0, 4.9], [1.0, 2.0]])
    along = {"kappa": (2, 0), "psi": (0, 1)}
    slope = Functional.gradient(x, y, 1.0, along, lambda x, y: x < 5)
    fields = {"kappa": 3 * slope.x + 7 * slope.y + 1, "psi": slope.x - 5 * slope.y}
    assert slope.x.max() < 5
    assert sum(np.sum(w * fields[q], axis=1) for q, w in slope.weights.items()) == pytest.approx(
        [1, 1]
    )


def test_the_mean_kappa_counts_a_point_mass_only_inside():
    circles = Functional.mean_kappa([3, 30], 0, 20)
    alpha = 5.0**2 / (circles.x - 1j * circles.y)
    mean = np.sum(
        circles.weights["alpha1"] * alpha.real + circles.weights["alpha2"] * alpha.imag, 1
    )
    assert mean == pytest.approx([5.0**2 / 20**2, 0], abs=1e-12)


def test_an_aperture_is_one_datum_and_sets_the_sheet():
    mocked = mock(z_lens=0.3, aperture_radius=90, aperture_error=0.03)
    given = mocked.aperture
    terms = {"aperture": given, "shear": {}}
    result = fit(
        mocked.table, terms=terms, z_lens=0.3, halos=0, errors="laplace", b_mode=False, samples=100
    )
    assert result.summary["terms"]["aperture"]["count"] == 1
    assert not result.summary["normalisation"]["assumed"]
    found = result.aperture_mass(given["center"], given["radius"])
    assert found.mass == pytest.approx(given["mass"], rel=0.01)
    assert found.mass_error == pytest.approx(given["error"], rel=0.25)


@pytest.mark.parametrize(
    ("change", "z_lens", "words"),
    [
        ({}, None, "--z-lens"),
        ({"radius": "5Mpc"}, 0.3, "beyond the galaxies"),
        ({"radius": 250}, 0.3, "like 250kpc"),
        ({"radius": "0kpc"}, 0.3, "like 250kpc"),
        ({"mass": 2.1}, 0.3, "like 2.1e14"),
    ],
)
def test_a_bad_aperture_is_explained(change, z_lens, words):
    mocked = mock(z_lens=0.3, aperture_radius=90, aperture_error=0.03)
    with pytest.raises(InputError, match=words):
        fit(mocked.table, terms={"shear": {}, "aperture": mocked.aperture | change}, z_lens=z_lens)
