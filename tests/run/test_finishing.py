from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from result_examples import DISTANCES, SKY

from lensframe import (
    Clumps,
    DataField,
    LikelihoodTerm,
    MassComponent,
    Parameter,
    Reconstruction,
    Report,
    ReportImage,
    Result,
)
from lensframe.fit.objective.problem import Problem
from lensframe.lens.maps import FIELDS
from lensframe.results.measure.variations import changes_at, psi_samples_on_sheet
from lensframe.results.storage.fits_file import write_fits
from lensframe.run.fitted_lens import Draws, lens_maps, lens_samples, table_warnings
from lensframe.run.fitted_numbers import fitted_numbers
from lensframe_plugins import Graded, NoRegularizer, Shear

X, Y = np.random.default_rng(0).uniform(-50, 50, (2, 60))


def declared(**starts):
    return {k: v if isinstance(v, Parameter) else Parameter(v) for k, v in starts.items()}


class Probe(LikelihoodTerm):
    fixes_sheet, quantities, x, y = False, FIELDS, X, Y
    parameters = declared(level=Parameter(1.0, low=0.9), gains=Parameter(np.zeros(12)))

    def nll(self, lens):
        return lens.kappa**2


class Blob(MassComponent):
    """Known by its potential alone."""

    parameters = declared(b=9.0, x=7.0, y=-4.0, core=2.0)

    def potential(self, x, y, p):
        return p["b"] * np.sqrt(p["core"] ** 2 + 0.7 * (x - p["x"]) ** 2 + (y - p["y"]) ** 2)


class Ellipse(MassComponent):
    parameters = declared(x=-20.0, y=9.0, ln_b=1.0, turn=1.57)

    def clumps(self, p):
        shape = 0.4 * np.exp(2j * p["turn"])
        return Clumps("isothermal", [p["x"], p["y"], shape.real, shape.imag, np.exp(p["ln_b"]), 1])

    def potential(self, x, y, p):
        return self.clumps(p).evaluate(["psi"], x, y)[0]

    def derived(self, p):
        return {
            "m200": np.exp(p["ln_b"]),
            "angle": (np.degrees(p["turn"]) + 90) % 180 - 90,
            "note": "text",
        }


def posed(*components, terms=(Probe(),), draws=12, scatter=0.3):  # noqa: B008
    geometry = Graded(pixel=12, core_pixel=5)
    corners = np.array([-80.0, 80.0])
    geometry.setup(
        DataField(np.r_[X, corners], np.r_[Y, corners], np.arange(62) < 8, separation=12)
    )
    problem = Problem.of(geometry, terms, NoRegularizer(), components=components)
    rng, best = np.random.default_rng(1), problem.flat(0.1)
    drawn = best + scatter * rng.standard_normal((draws, len(best)))
    drawn[:, : problem.psi_count] += np.outer(rng.normal(0, 100, draws), geometry.psi_x)
    return problem, best, drawn


def result_of(problem, best, draws):
    maps = lens_maps(problem, best, draws)
    samples, psi = lens_samples(problem, best, draws, maps)
    return Result(maps=maps, frame=SKY, distances=DISTANCES, samples=samples, psi_samples=psi)


def as_the_terms_see_it(problem, unknowns):
    psi = unknowns[: problem.psi_count]
    grid = np.array([problem.geometry.operator(name, X, Y) @ psi for name in FIELDS])
    return grid + problem.components.evaluate(FIELDS, X, Y, unknowns)


def without_gauge(changes):
    """(quantities, samples, points), with α and ψ referred to the first point."""
    psi, alpha1, alpha2, *rest = (
        changes - np.array([1, 0, 0, 0, 0, 0])[:, None, None] * changes[..., :1]
    )
    psi = psi - alpha1[:, :1] * (X - X[0]) - alpha2[:, :1] * (Y - Y[0])
    return np.array([psi, alpha1 - alpha1[:, :1], alpha2 - alpha2[:, :1], *rest])


@pytest.mark.parametrize("linear", [True, False], ids=["gaussian", "refitted"])
def test_a_saved_result_holds_the_lens_and_samples_that_the_terms_saw(linear, tmp_path):
    problem, best, drawn = posed(Blob(), Ellipse())
    write_fits(result_of(problem, best, Draws(drawn, linear)), tmp_path / "result.fits")
    result, fitted = Result.load(tmp_path), as_the_terms_see_it(problem, best)
    np.testing.assert_allclose([result.maps.at(name, X, Y) for name in FIELDS], fitted, atol=1e-4)
    assert table_warnings(problem, best, result.maps) == []

    step = 1e-4 if linear else 1.0
    expected = [
        (as_the_terms_see_it(problem, best + step * (one - best)) - fitted) / step for one in drawn
    ]
    expected, found = (
        without_gauge(np.swapaxes(expected, 0, 1)),
        without_gauge(changes_at(result, FIELDS, X, Y)),
    )
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=0.05 * theirs.std())
    exact, by_cells = (
        r.aperture_mass((0, 0), 50) for r in (result, replace(result, psi_samples=None))
    )
    assert by_cells.mass_error == pytest.approx(exact.mass_error, rel=0.01)


def test_a_potential_that_no_table_can_hold_is_named():
    class Rough(Blob):
        def potential(self, x, y, p):
            return super().potential(x, y, p) + 0.01 * np.sin(40 * x) * np.sin(37 * y)

    problem, best, _ = posed(Rough())
    (warning,) = table_warnings(problem, best, lens_maps(problem, best))
    assert "'rough'" in warning


def test_samples_of_the_potential_follow_a_new_sheet():
    problem, best, drawn = posed()
    result = result_of(problem, best, Draws(drawn, True))
    scales = np.linspace(0.6, 1.0, len(drawn))[:, None]
    psi = psi_samples_on_sheet(result, np.array([0.8]), scales, 1.2)
    moved = replace(result, maps=result.maps.with_sheet(0.8, 1.2), psi_samples=psi)
    kappa = moved.kappa_at(X, Y) + changes_at(moved, ["kappa"], X, Y)[0]
    before = result.maps.interpolate(result.samples, X, Y)
    np.testing.assert_allclose(kappa, 1.2 + scales * (before - 1.2), atol=1e-4)


def test_every_fitted_number_has_a_name_an_error_and_samples():
    heavy = Ellipse().replace(
        name="halo2", parameters=Ellipse.parameters | {"ln_b": Parameter(3.0)}
    )
    other = Probe().replace(
        name="other", parameters={"level": Parameter(2.0), "h0": Parameter(70.0)}
    )
    problem, best, drawn = posed(
        Ellipse().replace(name="halo1"), heavy, terms=(Probe(), other), draws=400, scatter=0.1
    )
    found = fitted_numbers(problem, best, drawn[:, problem.psi_count :], SKY, False)
    named, samples = found.parameters, found.tables["parameter_samples"]
    assert {"probe.level", "other.level", "h0", "halo1.m200", "halo2.ra"} <= named.keys()
    assert (named["h0"]["value"], named["h0"]["error"]) == pytest.approx((70, 0.1), rel=0.1)
    assert named["h0"]["interval"] == pytest.approx([69.9, 70.1], abs=0.02)
    assert (samples["probe.level"].min(), named["halo1.note"]["value"]) == (0.9, "text")
    assert ("gains" in named, len(found.tables["probe_gains"]["error"])) == (False, 12)
    np.testing.assert_array_equal(samples["halo1.x"], drawn[:, problem.components.first])

    main = found.halos[0]
    assert (main["label"], main["profile"], main["concentration"]) == ("halo2", "ellipse", None)
    # Its major axis lies along y, so that half the samples would jump from 90° to −90°.
    assert main["angle_error"] == pytest.approx(np.degrees(0.1), rel=0.1)
    assert main["ra_error"] == pytest.approx(main["x_error"] / 3600 / 0.5, rel=0.01)
    assert fitted_numbers(problem, best, None, SKY, True).halos[0]["m200_error"] is None


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: 1j, lambda: 3 * u.km])
def test_a_fault_in_derived_costs_only_a_warning(fault):
    faulty = Blob().replace(derived=lambda p: {"size": fault()})
    problem, best, drawn = posed(faulty)
    found = fitted_numbers(problem, best, drawn[:, problem.psi_count :], SKY, False)
    assert (found.parameters["blob.b"]["value"], "blob.size" in found.parameters) == (9, False)
    assert "`derived` of 'blob' failed" in found.warnings[0]


def test_a_run_keeps_both_shear_tables_and_a_terms_image(tmp_path):
    from lensframe.simulate import MockOptions, simulate

    class Pictured(Shear):
        def report(self, lens, maps):
            image = ReportImage(np.eye(3), np.arange(3.0), np.arange(3.0)[:, None])
            (table,) = super().report(lens, maps).tables.values()
            return Report(tables={"shear": table}, images={"view": image})

    first, second = (simulate(MockOptions(seed=n, number=n)).table for n in (300, 100))
    terms = {"shear": Shear(), "space": Pictured(catalog=second)}
    result = Reconstruction(first, terms=terms, weight=30, pixel=30, errors="none").run()
    assert result.summary["table_roles"] == {"shear": "shear", "space": "shear"}
    assert result.profile(bins=[0, 1000])["galaxies"].tolist() == [400]
    assert (list(result.images), result.summary["normalisation"]["modelled"]) == (["view"], False)


@pytest.mark.parametrize("lens", ["nfw", "blank"])
def test_a_mass_on_the_modelled_sheet_needs_a_halo(lens):
    from lensframe.simulate import MockOptions, simulate

    mock = simulate(MockOptions(lens=lens, number=500, z_lens=0.3, z_source=1))
    options = {"weight": 30, "pixel": 20, "samples": 20, "apertures": ["0,0,90arcsec"]}
    result = Reconstruction(mock.table, z_lens=0.3, b_mode=False, **options).run()
    (aperture,), found = result.summary["apertures"], lens == "nfw"
    assert (len(result.summary["halos"]), result.summary["normalisation"]["assumed"]) == (
        found,
        True,
    )
    assert any("No halo is significant" in text for text in result.warnings) != found
    if found:
        x, y = np.meshgrid(*[np.linspace(-90, 90, 200)] * 2)
        truth = mock.truth(x, y)[np.hypot(x, y) < 90].mean()
        error = aperture["modelled_mean_kappa_error"]
        assert abs(aperture["modelled_mean_kappa"] - truth) < 2.5 * error < 0.5 * truth
    else:
        assert (aperture["modelled_mass"], result.modelled) == (None, None)
