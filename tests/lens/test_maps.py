import numpy as np
import pytest
from result_examples import TWIN, even, graded, on_grid

from lensframe.errors import InputError

XS, YS = graded(10, 9), graded(6, 8) + 1


def polynomial(x, y):
    """ψ = x³y² + x⁴, whose deflection is bicubic."""
    xx, yy = 6 * x * y**2 + 12 * x**2, 2 * x**3
    alpha = 3 * x**2 * y**2 + 4 * x**3, 2 * x**3 * y
    return x**3 * y**2 + x**4, *alpha, (xx + yy) / 2, (xx - yy) / 2, 6 * x**2 * y


def saddle(x, y):
    return [1 + 2 * x - y + x * y] * 6


def notched():
    piece = np.zeros((YS.size, XS.size), int)
    piece[5:, 5:] = piece[:2, :2] = -1
    return piece


def test_bilinear_fields_come_back_with_the_shape_of_the_positions():
    maps = on_grid(saddle, XS, YS)
    x, y = np.linspace(-10, 10, 7), np.linspace(-5, 7, 5)[:, None]
    np.testing.assert_allclose(maps.at("kappa", x, y), saddle(x, y)[0], atol=1e-12)
    assert maps.at("psi", 1, 2) == pytest.approx(3)
    assert maps.interpolate(np.stack([maps.kappa] * 3), x, y).shape == (3, 5, 7)
    assert np.isnan(maps.at("kappa", [10.001, 0, np.nan, np.inf], [0, -5.001, 0, 0])).all()


@pytest.mark.parametrize("nudge", [0, 1e-11, -1e-11])
def test_the_very_edge_is_inside(nudge):
    maps = on_grid(polynomial, XS, YS, notched())
    x, y = np.meshgrid(XS + nudge, YS + nudge)
    np.testing.assert_allclose(maps.at("kappa", x, y), maps.kappa, atol=1e-6)
    np.testing.assert_allclose(maps.deflection(x, y).real, maps.alpha1, atol=1e-6)
    np.testing.assert_allclose(maps.jacobian(x, y)[1], maps.gamma2, atol=1e-6)
    assert np.isnan(maps.at("kappa", XS[4] + 0.01, YS[4] + 0.01))


def test_the_gap_between_two_pieces_is_outside():
    piece = np.broadcast_to(np.arange(9) > 4, (8, 9)).astype(int)
    maps = on_grid(saddle, XS, YS, piece)
    assert np.isnan(maps.at("kappa", XS[4:6].mean(), 0))
    assert maps.area.sum() == pytest.approx(12 * (20 - XS[5] + XS[4]))


def test_area_weights_integrate_a_bilinear_map():
    maps = on_grid(saddle, XS, YS + 1)
    assert np.sum(maps.area * maps.kappa) == pytest.approx(240 * (1 - 2))


def test_a_bicubic_deflection_and_its_jacobian_are_exact():
    def quadratic_in_x(x, y):
        # Second-order differences give the cross derivatives of ψ = x²y² + x⁴ exactly.
        xx, yy = 2 * y**2 + 12 * x**2, 2 * x**2
        alpha = 2 * x * y**2 + 4 * x**3, 2 * x**2 * y
        return x**2 * y**2 + x**4, *alpha, (xx + yy) / 2, (xx - yy) / 2, 4 * x * y

    maps = on_grid(quadratic_in_x, XS, YS, notched())
    x, y = np.random.default_rng(0).uniform([-10, -5], [10, 7], (300, 2)).T
    inside = np.isfinite(maps.at("kappa", x, y))
    _, alpha1, alpha2, kappa, gamma1, gamma2 = quadratic_in_x(x[inside], y[inside])
    np.testing.assert_allclose(maps.deflection(x, y)[inside], alpha1 + 1j * alpha2, atol=1e-9)
    expected = [kappa + gamma1, gamma2, gamma2, kappa - gamma1]
    np.testing.assert_allclose(np.array(maps.jacobian(x, y))[:, inside], expected, atol=1e-9)
    assert 100 < inside.sum() < 300
    assert np.isnan(maps.deflection(x, y)[~inside]).all()


def test_the_sheet_scales_sources_and_magnifications():
    maps = on_grid(TWIN, even(), even())
    moved = maps.with_sheet(0.8, pivot=1 / 0.7)
    theta = 13.3 - 41.2j
    before, after = (theta - 0.7 * m.deflection(theta.real, theta.imag) for m in (maps, moved))
    assert after == pytest.approx(0.8 * before)
    np.testing.assert_allclose(moved.magnification(0.7), maps.magnification(0.7) / 0.64)
    slope = np.gradient(moved.psi, moved.xs, axis=1)
    np.testing.assert_allclose(slope[:, 1:-1], moved.alpha1[:, 1:-1], atol=0.2)


def test_each_piece_has_its_own_sheet():
    piece = np.broadcast_to([0, 0, 0, 0, -1, 1, 1, 1, 1], (8, 9))
    maps = on_grid(saddle, XS, YS, piece)
    kappa = maps.with_sheet([1, 0.5]).kappa
    np.testing.assert_allclose(kappa, np.where(piece, (1 + maps.kappa) / 2, maps.kappa))
    with pytest.raises(InputError, match="2 pieces"):
        maps.with_sheet([1, 2, 3])


def test_arrays_are_private_and_checked():
    xs = XS.copy()
    maps = on_grid(saddle, xs, YS)
    xs[0] = 99
    assert maps.xs[0] == pytest.approx(-10)
    with pytest.raises(ValueError, match="read-only"):
        maps.kappa[0, 0] = 0
    with pytest.raises(InputError, match="increasing"):
        on_grid(saddle, XS[::-1], YS)
    with pytest.raises(InputError, match="Did you mean 'kappa'"):
        maps.at("kapa", 0, 0)
