"""Maps from shear against the lenses that made the data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mocks import PROBES, fit, mock, rms_error, rows

from lensframe import Reconstruction
from lensframe.simulate import MockOptions, SoftenedIsothermal, simulate


@pytest.mark.parametrize(
    ("regularizer", "limit"),
    [
        ("entropy", 0.022),
        ("gradient", 0.025),
        ("log-curvature", 0.016),
        ("inverse-curvature", 0.015),
    ],
)
def test_cross_validated_maps_are_accurate(regularizer, limit):
    mocks = [mock(seed=seed) for seed in range(100, 104)]
    errors = [rms_error(fit(m.table, regularizer=regularizer, weight="cv"), m.truth) for m in mocks]
    assert np.sqrt(np.mean(np.square(errors))) < limit


def test_the_chi_form_gives_nearly_the_same_map():
    epsilon, chi = fit(mock().table), fit(mock(ellipticity="chi").table, ellipticity="chi")
    assert chi.summary["terms"]["shear"]["form"] == "chi"
    assert chi.summary["terms"]["shear"]["dispersion"] == pytest.approx(0.3, rel=0.05)
    assert np.std(chi.kappa - epsilon.kappa) < 0.006


def test_discrepancy_makes_the_goodness_of_fit_one():
    result = fit(mock().table, weight="discrepancy")
    assert result.summary["terms"]["shear"]["goodness_of_fit"] == pytest.approx(1, abs=0.003)
    assert result.summary["weight"] > fit(mock().table, weight="cv").summary["weight"]


@pytest.mark.parametrize("ellipticity", ["epsilon", "chi"])
@pytest.mark.parametrize(
    ("regularizer", "slack"), [("entropy", 2.0), ("log-curvature", 1.5), ("inverse-curvature", 1.0)]
)
def test_a_critical_lens_has_its_critical_curve_in_place(ellipticity, regularizer, slack):
    table = mock("critical", ellipticity=ellipticity).table
    result = fit(table, ellipticity=ellipticity, regularizer=regularizer, weight="cv")
    # The mean κ inside r is κ₀/√(1 + r²/r_c²).
    assert abs(result.critical_curves()[0].points) == pytest.approx(
        30 * np.sqrt(1.25), abs=2 * slack
    )
    assert result.einstein_radius() == pytest.approx(30 * np.sqrt(1.25), abs=slack)


@pytest.mark.parametrize(("kappa0", "core"), [(1.5, 55), (1.5, 20), (2.2, 25)])
def test_wide_and_compact_critical_lenses_escape_the_subcritical_minimum(kappa0, core):
    critical = simulate(MockOptions(seed=11), SoftenedIsothermal(-12, 7, kappa0, core))
    radius = fit(critical.table, weight="cv").einstein_radius()
    assert radius == pytest.approx(core * np.sqrt(kappa0**2 - 1), rel=0.07)


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gives_a_nearly_flat_map(seed):
    result = Reconstruction(mock("blank", seed=seed).table).run()
    assert result.converged
    assert np.std(result.kappa) < 0.012
    assert result.significance.max() < 4


def test_noise_free_error_falls_as_the_square_of_the_cell():
    lens = SoftenedIsothermal(10, -5, 0.5, 60)
    clean = simulate(MockOptions(intrinsic=0, number=12000), lens)
    cells = np.array([30, 15, 7.5, 3.75])
    errors = [rms_error(fit(clean.table, pixel=cell, weight="cv"), clean.truth) for cell in cells]
    assert errors[-1] < 3e-4
    assert np.polyfit(np.log(cells), np.log(errors), 1)[0] == pytest.approx(2, abs=0.25)


@settings(max_examples=5)
@given(st.floats(-0.3, 0.6))
def test_the_assumed_mean_only_transforms_the_sheet(mean):
    base, moved = fit(mock().table), fit(mock().table, mean_kappa=mean)
    assert moved.summary["normalisation"]["mean_kappa"] == pytest.approx(mean, abs=1e-9)
    assert moved.summary["normalisation"]["assumed"]
    scale = (1 - mean) / (1 - base.summary["normalisation"]["mean_kappa"])
    assert moved.kappa == pytest.approx(1 - scale * (1 - base.kappa), abs=1e-3)


def test_by_default_the_emptiest_part_is_near_zero():
    assert np.quantile(fit(mock().table).kappa, 0.05) == pytest.approx(0, abs=0.005)


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_row_order_does_not_matter(seed):
    order = np.random.default_rng(seed).permutation(1250)
    base, shuffled = (
        fit(table, weight="cv") for table in (mock().table, rows(mock().table, order))
    )
    assert np.array_equal(base.kappa, shuffled.kappa)


def turned(table, angle, mirror=False):
    place, e = table["x"] + 1j * table["y"], table["e1"] + 1j * table["e2"]
    place, e = (place.conj(), e.conj()) if mirror else (place, e)
    place, e = place * np.exp(1j * angle), e * np.exp(2j * angle)
    return {"x": place.real, "y": place.imag, "e1": e.real, "e2": e.imag}


@pytest.mark.parametrize(("quarters", "mirror"), [(1, False), (2, False), (0, True), (3, True)])
def test_turning_or_mirroring_the_catalogue_does_the_same_to_the_map(quarters, mirror):
    table = rows(mock().table, (mock().x > -40) | (mock().y < 30))
    base, moved = (
        fit(table, weight="cv"),
        fit(turned(table, quarters * np.pi / 2, mirror), weight="cv"),
    )
    expected = np.rot90(base.kappa[::-1] if mirror else base.kappa, -quarters)
    assert moved.kappa == pytest.approx(expected, abs=2e-4, nan_ok=True)


@settings(max_examples=4)
@given(st.floats(0.1, 1.4))
def test_any_angle_turns_the_map_within_the_grids_resolution(angle):
    base, moved = fit(mock().table), fit(turned(mock().table, angle), weight="cv")
    place = (PROBES[0] + 1j * PROBES[1]) * np.exp(1j * angle)
    assert np.nanstd(moved.kappa_at(place.real, place.imag) - base.kappa_at(*PROBES)) < 0.008


def test_weights_are_relative_and_zero_deletes_a_row():
    weight = np.random.default_rng(0).uniform(0.5, 2, 1250) * (np.arange(1250) % 9 > 0)
    table = mock().table | {"weight": weight}
    with_zeros, without = fit(table), fit(rows(table | {"weight": 50 * weight}, weight > 0))
    assert with_zeros.kappa == pytest.approx(without.kappa, abs=1e-7)
    assert sum(with_zeros.summary["dropped"].values()) == 139
    assert with_zeros.summary["galaxies_used"] == 1111


def test_measurement_errors_are_taken_out_of_the_dispersion():
    term = fit(mock(measurement_error=0.1).table).summary["terms"]["shear"]
    assert term["dispersion"] == pytest.approx(0.157, rel=0.08)
    assert term["goodness_of_fit"] == pytest.approx(0.96, abs=0.04)


def test_double_detections_do_not_fool_cross_validation():
    table = mock().table
    twice = {name: np.r_[column, column] for name, column in table.items()}
    twice["x"] = twice["x"] + np.repeat([0, 0.2], 1250)
    assert rms_error(fit(twice, weight="cv"), mock().truth) < 0.024


def test_a_fit_that_stops_early_says_so():
    result = Reconstruction(
        mock().table, errors="none", weight=25, solver={"max_steps": 1, "tolerance": 1e-12}
    ).run()
    assert not result.converged
    assert "did not converge" in result.warnings[0]


def test_a_supplied_prior_pulls_the_map_towards_it(tmp_path):
    mock().save(tmp_path)
    options = {"prior": "map", "file": tmp_path / "truth.fits"}
    supplied = fit(mock().table, regularizer=options, weight="cv")
    uniform = fit(mock().table, regularizer={"prior": "uniform"}, weight="cv")
    assert rms_error(supplied, mock().truth) < 0.008 < 0.03 < rms_error(uniform, mock().truth)


def test_cell_averages_without_a_regularizer_recover_a_deep_field():
    deep = mock(number=40000)
    result = fit(deep.table, terms={"cell-shear": {"cell": 25}}, regularizer="none")
    assert result.summary["grid"]["finest_cell_arcsec"] == pytest.approx(25)
    assert rms_error(result, deep.truth) < 0.02
