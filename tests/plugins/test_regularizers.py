"""Operators, sums, wavelets and supplied maps."""

import numpy as np
import pytest
from astropy.io import fits
from mocks import fit, mass_ratio, mock, rms_error
from scipy import ndimage, sparse
from scipy.sparse.linalg import aslinearoperator

from lensframe import InputError, Reconstruction, Regularizer
from lensframe.fit.objective.prior_curvature import sparse_curvature
from lensframe.frame import Frame
from lensframe.testing.specimens import grids
from lensframe_plugins import Entropy, Gradient, Starlet, Tikhonov, TotalVariation
from lensframe_plugins.regularizers.wavelets import StarletTransform, noise_levels

GRIDS = grids(Frame())


class Bare(Regularizer):
    """`gradient`, with no curvature at all."""

    def setup(self, geometry):
        self.first = geometry.differences(1)

    def value(self, kappa):
        return np.sum((self.first @ kappa) ** 2)

    def gradient(self, kappa):
        return 2 * self.first.T @ (self.first @ kappa)


def test_a_regularizer_without_curvature_gives_the_same_map_and_errors():
    options = {"weight": 0.3, "errors": "laplace", "b_mode": False}
    own, built_in = (
        fit(mock(density=12).table, regularizer=r, **options) for r in (Bare, Gradient)
    )
    assert own.maps.kappa == pytest.approx(built_in.maps.kappa, abs=1e-3, nan_ok=True)
    errors = [np.nanmean(np.std(result.samples, axis=0)) for result in (own, built_in)]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)


@pytest.mark.parametrize("grid", GRIDS.values())
@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_stand_in_follows_an_operator_over_the_field(grid, order):
    first = grid.differences(1)
    laplacian, stiffness = first.T @ first, np.exp(grid.x / 100)
    matrix = [
        sparse.diags_array(stiffness * grid.area),
        first.T @ sparse.diags_array(abs(first.sign()) @ stiffness) @ first,
        laplacian @ sparse.diags_array(stiffness / grid.area) @ laplacian,
    ][order]
    regularizer = Bare().replace(curvature=lambda kappa: aslinearoperator(matrix))
    near = sparse_curvature(regularizer, grid.x, grid)
    noise = np.random.default_rng(0).standard_normal(len(grid.x))
    for side in (grid.x < -50, grid.x > 50):
        for step in (noise * side, grid.smooth(noise * side, 1.5)):
            assert 0.4 < (step @ near @ step) / (step @ matrix @ step) < 2.5


def test_a_subclass_inherits_no_stale_derivative():
    class Quartic(Gradient):
        def value(self, kappa):
            return np.sum(kappa**4)

    class Complete(Quartic):
        def gradient(self, kappa):
            return 4 * kappa**3

    with pytest.raises(InputError, match="inherits the `gradient`"):
        fit(mock(density=12).table, regularizer=Quartic)
    assert Complete().response(np.ones(2), np.eye(2)) == pytest.approx(12 * np.eye(2), rel=1e-4)


def test_a_sum_ignores_the_scales_of_its_parts_and_its_config_repeats_it():
    class Huge(Tikhonov):
        def setup(self, geometry):
            super().setup(geometry)
            self.matrix = 1e6 * self.matrix

    table = mock(density=12).table
    named = {"name": "entropy+tikhonov", "tikhonov": {"share": 0.5, "order": 1}}
    results = [fit(table, regularizer=r) for r in (named, Entropy() + 0.5 * Huge(order=1))]
    results.append(fit(table, regularizer=dict(results[0].config["regularizer"])))
    for result in results[1:]:
        assert result.maps.kappa == pytest.approx(results[0].maps.kappa, abs=1e-4, nan_ok=True)
    assert np.nanmax(results[0].maps.kappa) < np.nanmax(fit(table).maps.kappa)


@pytest.mark.parametrize(
    ("regularizer", "words"),
    [
        ("entropy+entropy", "Two parts"),
        ("entropy+none", "its own weight"),
        ("entropy+starlit", "starlet"),
        ({"name": "entropy+gradient", "share": 1}, "regularizer.gradient.share"),
        ({"name": "entropy+gradient", "gradient": {"share": 0}}, "above 0"),
    ],
)
def test_a_bad_sum_is_explained(regularizer, words):
    with pytest.raises(InputError, match=words):
        Reconstruction(mock(density=12).table, regularizer=regularizer).run()


def test_the_starlet_transform_is_the_usual_one_away_from_edges():
    grid = GRIDS["an even grid"]
    spike = np.zeros((15, 15))
    spike[7, 7] = 1
    smooth, expected = spike, []
    for taps in ([1, 4, 6, 4, 1], [1, 0, 4, 0, 6, 0, 4, 0, 1]):
        sharp, smooth = (
            smooth,
            ndimage.convolve(smooth, np.outer(taps, taps) / 256, mode="constant"),
        )
        expected.append(sharp - smooth)
    found = StarletTransform(grid, 2).forward(spike.ravel()).reshape(2, 15, 15)
    assert found[:, 4:11, 4:11] == pytest.approx(np.array(expected)[:, 4:11, 4:11], abs=1e-12)
    assert noise_levels(2) == pytest.approx(np.linalg.norm(expected, axis=(1, 2)))


@pytest.mark.parametrize("grid", GRIDS.values())
def test_the_starlet_transform_keeps_pieces_apart_and_has_its_adjoint(grid):
    transform = StarletTransform(grid, 3)
    values, *coefficients = np.random.default_rng(0).standard_normal((4, len(grid.x)))
    assert abs(transform.forward(grid.piece + 1.0)).max() < 1e-12
    product = np.sum(transform.forward(values) * coefficients)
    assert product == pytest.approx(values @ transform.adjoint(np.array(coefficients)))


def test_starlet_takes_its_threshold_unless_a_weight_is_given():
    cusp = mock("nfw", shape_noise=0.26)
    sparse_map, linear = (fit(cusp.table, regularizer=r, weight="cv") for r in (Starlet, Gradient))
    assert sparse_map.summary["weight"] == 6
    assert rms_error(sparse_map, cusp.lens.kappa) < 0.9 * rms_error(linear, cusp.lens.kappa)
    assert fit(cusp.table, regularizer=Starlet, weight=20).summary["weight"] == 20


@pytest.mark.parametrize("angle", [0, 0.4, np.pi / 4])
def test_total_variation_is_the_integral_of_the_slope_in_any_direction(angle):
    grid, regularizer = GRIDS["a graded grid"], TotalVariation()
    regularizer.setup(grid)
    ramp = 2 * (np.cos(angle) * grid.x + np.sin(angle) * grid.y)
    assert regularizer.value(ramp) == pytest.approx(2 * grid.area.sum(), rel=1e-5)


def test_a_prior_map_in_any_units_gives_its_shape(tmp_path):
    twin = mock()
    twin.save(tmp_path)
    truth, header = fits.getdata(tmp_path / "truth.fits", header=True)

    def with_prior(image, **options):
        fits.writeto(tmp_path / "prior.fits", image, header, overwrite=True)
        prior = {"prior": "map", "file": tmp_path / "prior.fits", **options}
        return fit(twin.table, regularizer=prior, center=twin.frame.center)

    plain, as_kappa = fit(twin.table), with_prior(truth)
    larger, smaller = with_prior(10 * truth), with_prior(1e-4 * truth)
    shifted = with_prior(truth - 1, use="shape")
    assert not as_kappa.warnings + shifted.warnings
    assert "only its shape" in larger.warnings[0]
    assert "only its shape" in smaller.warnings[0]
    for other in (smaller, shifted):
        assert other.maps.kappa == pytest.approx(larger.maps.kappa, abs=1e-3, nan_ok=True)
    mean, emptiest = truth.mean(), np.quantile(truth, 0.05)
    on_assumed_sheet = (mean - emptiest) / (1 - emptiest) / mean
    assert mass_ratio(larger, twin.lens.kappa) == pytest.approx(on_assumed_sheet, rel=0.15)
    assert rms_error(larger, twin.lens.kappa) < 0.8 * rms_error(plain, twin.lens.kappa)
    assert "used as κ" in with_prior(1.5 * truth, use="kappa").warnings[0]
