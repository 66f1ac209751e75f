"""The term `delays` against lenstronomy."""

from functools import cache

import numpy as np
import pytest
from mocks import rows

from lensframe import InputError, Lensing, Reconstruction
from lensframe.fit.objective.likelihood import Likelihood
from lensframe.run.config.composition import Composition
from lensframe.run.loading.inputs import Inputs
from lensframe.run.loading.terms import read_terms

Z_LENS, Z_SOURCE, TRUE_H0 = 0.4, 1.5, 64.0
ARGUMENTS = [
    {"theta_E": 12, "s_scale": 1.0, "e1": 0.15, "e2": -0.08, "center_x": 0, "center_y": 0},
    {"gamma1": 0.02, "gamma2": 0.03},
]


@cache
def quad():
    """lenstronomy's lens, and four images with their delays and fluxes."""
    pytest.importorskip("lenstronomy")
    from astropy.cosmology import FlatLambdaCDM
    from lenstronomy.LensModel.lens_model import LensModel
    from lenstronomy.LensModel.Solver.lens_equation_solver import LensEquationSolver

    cosmology = FlatLambdaCDM(H0=TRUE_H0, Om0=0.3)
    model = LensModel(["NIE", "SHEAR"], z_lens=Z_LENS, z_source=Z_SOURCE, cosmo=cosmology)
    x, y = LensEquationSolver(model).image_position_from_source(
        0.7, 0.4, ARGUMENTS, min_distance=0.5, search_window=40, magnification_limit=0.5
    )
    days = model.arrival_time(x, y, ARGUMENTS, 0, 0.7, 0.4)
    table = {"system": np.full(4, "sn"), "x": x, "y": y, "z": np.full(4, Z_SOURCE)}
    table |= {"delay": days - days[0], "delay_error": np.array([np.nan, 2, 2, 2])}
    return model, table | {"flux": 3 * abs(model.magnification(x, y, ARGUMENTS))}


def final_term(delays, images=None, **options):
    settings = {"delays": delays, "images": images, "z_lens": Z_LENS, "h0": TRUE_H0} | options
    made = Composition.of(settings, ())
    term = read_terms(made.terms, Inputs(made.config))[0][-1]
    while tighter := term.tightened(None):
        term = tighter
    return term


def seen_by(term, sheet=0.0, **parameters):
    """The true lens on a mass sheet, as the term's variables."""
    model, values = quad()[0], {}
    for name, functional in term.functionals.items():
        x, y = functional.x.ravel(), functional.y.ravel()
        ((quantity, weights),) = functional.weights.items()
        lens = (model.potential(x, y, ARGUMENTS), *model.alpha(x, y, ARGUMENTS))
        lens += (model.kappa(x, y, ARGUMENTS), *model.gamma(x, y, ARGUMENTS))
        flat = ((x**2 + y**2) / 2, x, y, 1, 0, 0)
        at = ("psi", "alpha1", "alpha2", "kappa", "gamma1", "gamma2").index(quantity)
        values[name] = ((1 - sheet) * lens[at] + sheet * flat[at]).reshape(
            -1, len(weights)
        ) @ weights
    own = {name: p.start for name, p in term.parameters.items()} | parameters
    return Lensing(values | {name: np.full(len(term.x), value) for name, value in own.items()})


def modelled(term, **options):
    return term.report(seen_by(term, **options), None).tables["delays"]


def test_the_true_lens_gives_lenstronomys_delays_and_magnifications():
    table = quad()[1]
    term = final_term(table)
    assert modelled(term)["model"] == pytest.approx(table["delay"], abs=0.01)
    assert modelled(term)["magnification"] == pytest.approx(table["flux"] / 3, rel=0.02)
    assert term.nll(seen_by(term)) == pytest.approx(0, abs=0.01)
    assert term.count == 6


def test_a_sheet_scales_the_delays_as_h0_and_the_external_convergence_do():
    table = quad()[1]
    term = final_term(table, fit_h0=True, terms={"delays": {"sheet_error": 0.1}})
    for change in ({"sheet": 0.2}, {"h0": TRUE_H0 / 0.8}, {"external_kappa": 0.2}):
        assert modelled(term, **change)["model"] == pytest.approx(0.8 * table["delay"], abs=0.01)


@pytest.mark.parametrize("listed", [4, 3, 0])
def test_with_noisy_positions_chi_square_is_one_a_datum(listed):
    """The term fits those positions that the list of images lacks."""
    rng, copies = np.random.default_rng(0), 80
    table = {role: np.tile(values, copies) for role, values in quad()[1].items() if role != "flux"}
    table["system"] = np.arange(4 * copies) // 4
    table |= {axis: rng.normal(table[axis], 0.1) for axis in "xy"}
    table["delay"] = rng.normal(table["delay"], np.nan_to_num(table["delay_error"]))
    images = rows(table, np.arange(4 * copies) % 4 < (listed or 4))
    term = final_term(table, images if listed else images | {"x": images["x"] + 3})
    assert term.count == copies * (3 + {4: 0, 3: 2, 0: 6}[listed])
    assert term.goodness_of_fit(seen_by(term)) == pytest.approx(1, abs=3 * np.sqrt(2 / term.count))


def test_images_without_a_delay_still_locate_the_source():
    table = quad()[1]
    pair = rows(table, [3, 0])
    alone, beside = (modelled(final_term(pair, images)) for images in (None, table))
    assert len(beside["x"]) == 4
    assert beside["model"][3] == pytest.approx(table["delay"][3], abs=0.01)
    assert beside["position_error"][3] < 0.7 * alone["position_error"][0]


def test_systems_of_different_sizes_are_independent():
    table = quad()[1]
    first, second = (rows(table, [0, 1, 2, 3]), rows(table, [2, 0]) | {"system": np.full(2, "q")})
    first["delay"], second["delay"] = 1.1 * first["delay"], 0.9 * second["delay"]
    both = final_term({role: np.r_[first[role], second[role]] for role in table})
    each = [term.nll(seen_by(term))[0] for term in map(final_term, (first, second))]
    assert both.nll(seen_by(both)) == pytest.approx(each)


def test_the_gradient_is_that_of_the_likelihood():
    table = quad()[1]
    term = final_term(table, rows(table, slice(3)), fit_h0=True, halos=1, regularizer="gradient")
    likelihood = Likelihood(term)
    values = np.array([seen_by(term)[name] for name in likelihood.names])
    values += np.random.default_rng(0).normal(0, 0.02, values.shape)
    steps = 1e-6 * np.eye(len(values))[:, :, None]
    slopes = [(likelihood.nll(values + h) - likelihood.nll(values - h)) / 2e-6 for h in steps]
    assert likelihood.derivatives(values)[0] == pytest.approx(np.array(slopes), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"delay": None}, {}, "no column for the delays"),
        ({"delay_error": None}, {}, "row 4: the delay has no delay_error"),
        ({"delay": [np.nan, np.nan, 5, np.nan]}, {}, "at least two images"),
        ({"flux": [1, 1, -2, 1]}, {}, "row 3: the flux is not positive"),
        ({"z": [2.0] * 4}, {}, "Give it one redshift"),
        ({}, {"z_lens": None}, "--z-lens"),
        ({}, {"fit_h0": True, "halos": 0}, "nothing here fixes the mass sheet"),
        ({}, {"fit_h0": True, "errors": "bootstrap"}, "--errors laplace"),
    ],
)
def test_bad_input_names_the_cause(change, options, message):
    table = quad()[1]
    changed = {role: column for role, column in (table | change).items() if column is not None}
    with pytest.raises(InputError, match=message):
        final_term(changed, table, **options)


def test_a_fit_finds_h0_and_its_error_holds_the_sheet():
    options = {"halo": "0,0", "fit_h0": True, "z_lens": Z_LENS, "weight": 1e4, "samples": 300}
    options |= {"geometry": {"core_pixel": 6, "growth": 1.5}}
    options["halo_profile"] = {"name": "isothermal", "core": 6, "core_sigma": 0}
    options["terms"] = {"images": {"sigma": 0.01}, "delays": {"sheet_error": 0.1}}
    result = Reconstruction(delays=quad()[1], **options).run()
    h0 = result.summary["parameters"]["h0"]
    assert result.converged
    assert h0["value"] == pytest.approx(TRUE_H0, rel=0.03)
    assert h0["error"] / h0["value"] == pytest.approx(0.1, abs=0.02)
    assert result.distances.h0 == 70
    assert any("No data fix the mass sheet" in text for text in result.warnings)


def test_the_recorded_config_repeats_the_flags():
    given = {"images": "a.cat", "delays": "b.csv", "fit_h0": True, "z_lens": 0.4}
    config = Reconstruction.from_config(given, terms={"images": {"sigma": 0.3}}).config
    assert list(config["terms"]) == ["images", "delays"]
    assert config["terms"]["delays"]["fit_h0"] is True
    assert config["terms"]["delays"]["sigma"] == 0.3
    assert config["halos"] == "auto"
    assert Reconstruction.from_config(config).config == config
    with pytest.raises(InputError, match="--delays"):
        Reconstruction("a.csv", fit_h0=True)
