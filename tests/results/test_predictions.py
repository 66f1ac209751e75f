from dataclasses import replace

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from component_examples import BUMP, lens_of, main_halo, sampled_result, spheres
from result_examples import DISTANCES, SKY, Elliptical, even, on_grid, result_of

from lensframe import InputError, Result
from lensframe.cli import main
from lensframe.cosmology import Distances
from lensframe.results.storage.fits_file import write_fits

Z = 2.5
EFFICIENCY = float(DISTANCES.efficiency(Z))


@pytest.fixture(scope="module")
def model():
    return sampled_result(main_halo(), sheet=0.01, draws=200, grid=BUMP)


@pytest.fixture(scope="module")
def system(model):
    places, mu = model.predict_images(3, -2, Z)
    return places[abs(mu) > 1]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "result.fits"
    write_fits(sampled_result(main_halo(), sheet=0.01, draws=20, grid=BUMP), path)
    return str(path)


def run(*words):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, words)))
    return stop.value.code


def on_sky(place):
    return "{:.9f},{:.9f}".format(*SKY.to_sky(place.real, place.imag))


def test_delays_agree_with_lenstronomy_on_a_plain_grid():
    from lenstronomy.LensModel.lens_model import LensModel

    result = result_of(on_grid(Elliptical().fields, even(60, 81), even(60, 81)))
    places, _ = result.predict_images(2, 0.3, Z)
    lens = LensModel(["NIE"], z_lens=0.3, z_source=Z, cosmo=FlatLambdaCDM(70, 0.3))
    days = lens.arrival_time(
        places.real, places.imag, Elliptical(EFFICIENCY).kwargs, x_source=2, y_source=0.3
    )
    assert np.ptp(days) > 3000
    np.testing.assert_allclose(
        result.time_delays(places.real, places.imag, Z), days - days[0], atol=1
    )


def test_the_errors_of_delays_behind_an_isothermal_sphere():
    result = sampled_result(spheres((0, 0, 20, 0)), sheet=0)
    x, days = np.array([1, -1]) * 20 * EFFICIENCY + 5, float(DISTANCES.days_per_arcsec2(Z))
    delays, errors = result.time_delays(x, 0, Z, sigma=0.1, errors=True)
    np.testing.assert_allclose(delays, [0, days * (x[0] ** 2 - x[1] ** 2) / 2])
    # The two images fix β along x to σ/√2, whatever θ_E is; ψ differs by θ_E (|x₁| − |x₂|).
    expected = days * np.hypot(0.02 * 20 * EFFICIENCY * 10, (x[0] - x[1]) * 0.1 / np.sqrt(2))
    np.testing.assert_allclose(errors, [0, expected], rtol=1e-3)

    h0 = np.random.default_rng(0).normal(56, 5.6, len(result.samples))
    fitted = replace(
        result,
        summary={"parameters": {"h0": {"value": 56.0}}},
        tables={"parameter_samples": {"h0": h0}},
    )
    longer, errors = fitted.time_delays(x, 0, Z, sigma=0.1, errors=True)
    np.testing.assert_allclose(longer, 1.25 * delays)
    assert errors[1] / longer[1] == pytest.approx(0.1, rel=0.25)


def test_error_ellipses_hold_what_they_claim(model, system):
    """Other lenses from the samples' distribution, each with a source seen at one place."""
    rng, seen, sigma = np.random.default_rng(1), system[0], 0.1
    table = model.counter_images(seen.real, seen.imag, Z, sigma=sigma)
    assert table["given"].tolist() == [True] + [False] * len(system)
    assert (table["x"][0], table["major"][0]) == pytest.approx((seen.real, sigma))
    predicted, halo = table["x"] + 1j * table["y"], model.maps.components[0]
    strength, level = 1 + halo.offsets[:, 0, 4] / 24, model.psi_samples[:, 0, 0] / 3600

    def source_of(theta):
        alpha = model.maps.deflection(theta.real, theta.imag)
        own = alpha - model.maps.grid.deflection(theta.real, theta.imag)
        return theta - EFFICIENCY * (alpha + (strength - 1) * own + level * theta)

    source = source_of(seen + rng.normal(0, sigma, (200, 2)) @ [1, 1j])
    for row in range(1, len(system)):
        theta = np.full(200, predicted[row])
        for _ in range(6):
            a, b = ((source_of(theta + h) - source_of(theta - h)) / 2e-3 for h in (1e-3, 1e-3j))
            miss = source - source_of(theta)
            theta += ((miss.conj() * b).imag + 1j * (a.conj() * miss).imag) / (a.conj() * b).imag
        offset = theta + rng.normal(0, sigma, (200, 2)) @ [1, 1j] - predicted[row]
        offset *= np.exp(-1j * np.radians(table["angle"][row]))
        squares = (offset.real / table["major"][row]) ** 2 + (
            offset.imag / table["minor"][row]
        ) ** 2
        assert np.mean(squares < 2.3) == pytest.approx(0.68, abs=0.09)


def test_a_system_gives_its_redshift_and_strangers_do_not(model, system):
    best = model.best_redshift(system.real, system.imag)
    assert best.z == pytest.approx(Z, rel=0.01)
    assert best.low < Z < best.high < 1.5 * Z
    assert (best.chi_square < 0.01, best.degrees_of_freedom) == (True, 2 * len(system) - 3)
    assert model.best_redshift([30, -5, 20], [20, -35, -40]).chi_square > 1000


def test_questions_without_an_answer_are_refused(model):
    no_redshift = replace(model, distances=None)
    for ask, message in (
        (lambda: model.counter_images(25, 8, 0.2), "not behind the lens"),
        (lambda: model.counter_images(250, 8, 2), "outside the field"),
        (lambda: model.counter_images(25, 8, 2, sigma=0), "positive"),
        (lambda: model.time_delays(25, 8, 2), "2 or more images"),
        (lambda: model.time_delays([25, -20], 8), "source's redshift"),
        (lambda: no_redshift.best_redshift([25, -20], 8), "--z-lens"),
        (lambda: no_redshift.export("nowhere"), "--z-lens"),
        (lambda: model.export("nowhere", pixel=0.001), "a side"),
        (lambda: model.export("nowhere", name="../x"), "file's name"),
    ):
        with pytest.raises(InputError, match=message):
            ask()


def test_the_command_lists_counter_images(saved, system, tmp_path, capsys):
    out = tmp_path / "images.ecsv"
    asked = ("predict", saved, "--image", on_sky(system[0]), "--z", Z, "--out", out)
    assert (run(*asked), run(*asked)) == (0, 2)
    table = Table.read(out)
    assert table["major"].unit == "arcsec"
    assert (
        abs(np.subtract.outer(system, np.array(table["x"] + 1j * table["y"]))).min(axis=1).max()
        < 1e-3
    )
    assert "--overwrite" in capsys.readouterr().err
    assert run("predict", saved, "--image", on_sky(system[0])) == run("predict", saved) == 2


def test_the_command_gives_magnifications_in_the_tables_order(saved, tmp_path, capsys):
    places, z = np.array([40 + 5j, -8 + 33j, 300, 10 - 50j, 20 + 30j]), [3, 0, 2, 0.1, 1]
    lines = [f"gal{i},{on_sky(place)},{z[i]}" for i, place in enumerate(places)]
    (tmp_path / "sources.csv").write_text("\n".join(["id,ra,dec,z", *lines]))
    assert (
        run("predict", saved, "--sources", tmp_path / "sources.csv", "-o", tmp_path / "mu.fits")
        == 0
    )
    table = fits.getdata(tmp_path / "mu.fits")
    mu, error = Result.load(saved).magnification_at(
        places.real, places.imag, [3, 1, 2, 0.1, 1], errors=True
    )
    mu[1] = error[1] = np.nan
    np.testing.assert_allclose(
        [table["magnification"], table["magnification_error"]], [mu, error], 1e-5
    )
    assert (table["name"][4], mu[3]) == ("gal4", 1)
    warnings = capsys.readouterr().err
    assert "1 of 5 sources have no redshift" in warnings
    assert "1 of 5 sources lie outside" in warnings


def test_the_command_finds_redshifts_and_doubts_strangers(saved, system, tmp_path, capsys):
    lines = [f"1,{on_sky(place)}" for place in system] + [
        f"2,{on_sky(p)}" for p in (30 + 20j, 20 - 40j)
    ]
    (tmp_path / "new.csv").write_text("\n".join(["system,ra,dec", *lines]))
    assert (
        run("predict", saved, "--candidates", tmp_path / "new.csv", "-o", tmp_path / "z.csv") == 0
    )
    assert Table.read(tmp_path / "z.csv")["z"][0] == pytest.approx(Z, rel=0.01)
    assert "one source: system 2." in capsys.readouterr().err


def test_the_command_doubts_strangers_at_a_given_redshift(saved, system, capsys):
    given = [word for place in system[:2] for word in ("--image", on_sky(place))]
    for z, doubted in ((Z, False), (Z / 2, True)):
        assert run("predict", saved, *given, "--z", z, "--sigma", 0.05) == 0
        assert ("not make these the images of one source" in capsys.readouterr().err) == doubted
    assert run("predict", saved, *given[:2], *given[:2]) == 2
    assert "the same position" in capsys.readouterr().err


def test_exported_maps_are_for_a_distance_ratio_of_one_and_work_in_lenstronomy(tmp_path):
    from lenstronomy.LensModel.lens_model import LensModel
    from lenstronomy.LensModel.Solver.lens_equation_solver import LensEquationSolver

    result = result_of(lens_of(main_halo(), grid=BUMP), distances=Distances(0.3, z_map=1.0))
    paths = result.export(tmp_path, name="a1", center=(4, -3), size="100arcsec", pixel=0.5)
    maps = {path.stem.removeprefix("a1_"): fits.getdata(path).astype(float) for path in paths}
    header = fits.getheader(tmp_path / "a1_kappa.fits")
    assert (header["CDELT1"] < 0, maps["kappa"].shape, "ZSOURCE" in header) == (
        True,
        (201, 201),
        False,
    )
    assert SKY.to_plane(WCS(header).pixel_to_world(100, 100)) == pytest.approx((4, -3))
    cosmos = FlatLambdaCDM(70, 0.3)
    ratio = float(1 - cosmos.comoving_distance(0.3) / cosmos.comoving_distance(4))
    inverse = abs((1 - ratio * maps["kappa"]) ** 2 - (ratio * maps["gamma"]) ** 2)
    # In the core κ is the mean of a pixel, and μ the value at its centre.
    np.testing.assert_allclose(1 / maps["z04-magnif"], inverse, rtol=0.01, atol=1e-4)
    np.testing.assert_allclose(maps["x-pixels-deflect"], 2 * maps["x-arcsec-deflect"])

    axis = 0.5 * np.arange(-100, 101)
    kwargs = {
        "f_": maps["psi"],
        "f_x": maps["x-arcsec-deflect"],
        "f_y": maps["y-arcsec-deflect"],
        "f_xx": maps["kappa"] + maps["gamma1"],
        "f_yy": maps["kappa"] - maps["gamma1"],
        "f_xy": maps["gamma2"],
    }
    kwargs = {key: ratio * image for key, image in kwargs.items()}
    kwargs |= {"grid_interp_x": axis + 4, "grid_interp_y": axis - 3}
    lens = LensModel(["INTERPOL"])
    x, y = LensEquationSolver(lens).image_position_from_source(
        3, -2, [kwargs], min_distance=1, search_window=80
    )
    places, mu = result.predict_images(3, -2, 4)
    np.testing.assert_allclose(np.sort(x + 1j * y), places, atol=0.02)
    order = np.argsort(x)
    np.testing.assert_allclose(lens.magnification(x, y, [kwargs])[order], mu, rtol=0.02)
    with pytest.raises(InputError, match="exists"):
        result.export(tmp_path, name="a1")
