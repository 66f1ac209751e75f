import numpy as np
import pytest

from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.simulate import NFW, PRESETS, SoftenedIsothermal

X, Y = np.random.default_rng(0).uniform(-150, 150, (2, 200))


def assert_same_lens(lens, name, parameters, x=X, y=Y, rtol=1e-6):
    from lenstronomy.LensModel.lens_model import LensModel

    model, arguments = LensModel([name]), (x, y, [parameters])
    for ours, theirs in [
        (lens.kappa, model.kappa(*arguments)),
        (lens.gamma, np.dot([1, 1j], model.gamma(*arguments))),
        (lens.alpha, np.dot([1, 1j], model.alpha(*arguments))),
    ]:
        np.testing.assert_allclose(ours(x, y), theirs, rtol=rtol)
    np.testing.assert_allclose(
        1 / lens.magnification(x, y), 1 / model.magnification(*arguments), atol=10 * rtol
    )


def test_nfw_from_mass_agrees_with_lenstronomy():
    from astropy.cosmology import FlatLambdaCDM
    from lenstronomy.Cosmo.lens_cosmo import LensCosmo

    physical = LensCosmo(0.3, 1.5, FlatLambdaCDM(H0=67, Om0=0.32, Ob0=0.05))
    r_s, alpha = physical.nfw_physical2angle(1e15, 4)
    lens = NFW.from_mass(10, -20, 1e15, 4, Distances(0.3, 1.5, h0=67, omega_m=0.32))
    parameters = {"Rs": r_s, "alpha_Rs": alpha, "center_x": 10, "center_y": -20}
    assert_same_lens(lens, "NFW", parameters, rtol=1e-3)


def test_nfw_agrees_with_lenstronomy_from_the_cusp_across_the_scale_radius():
    radii = 60 * np.array([1e-3, 3e-3, 0.1, 0.9996, 0.99, 1.0004, 1.01, 30])
    parameters = {"Rs": 60, "alpha_Rs": 4 * 0.2 * 60 * (1 - np.log(2))}
    assert_same_lens(NFW(0, 0, 0.2, 60), "NFW", parameters, 0.6 * radii, 0.8 * radii, 1e-4)
    assert NFW(0, 0, 0.2, 60).kappa(60, 0) == pytest.approx(0.4 / 3)
    assert np.isfinite(NFW(0, 0, 0.2, 60).magnification(0, 0))


def test_softened_isothermal_follows_from_its_potential():
    def psi(x, y):
        return 0.7 * 30 * np.sqrt(30**2 + (x - 5) ** 2 + (y + 8) ** 2)

    lens, h = SoftenedIsothermal(5, -8, 0.7, 30), 1e-3
    slope = (psi(X + h, Y) - psi(X - h, Y) + 1j * (psi(X, Y + h) - psi(X, Y - h))) / (2 * h)
    np.testing.assert_allclose(lens.alpha(X, Y), slope, rtol=1e-7)
    assert (lens.kappa(5, -8), lens.gamma(5, -8)) == pytest.approx((0.7, 0))


@pytest.mark.parametrize(
    "lens",
    [
        *PRESETS.values(),
        NFW(3, 4, 0.2, 40, axis_ratio=0.1, angle=-70),
        SoftenedIsothermal(3, 4, 5, 0.5, axis_ratio=0.3, angle=100),
    ],
)
def test_kappa_and_gamma_are_the_derivatives_of_alpha(lens):
    h = 1e-3
    along_x = (lens.alpha(X + h, Y) - lens.alpha(X - h, Y)) / (2 * h)
    along_y = (lens.alpha(X, Y + h) - lens.alpha(X, Y - h)) / (2 * h)
    np.testing.assert_allclose((along_x - 1j * along_y) / 2, lens.kappa(X, Y), atol=1e-6)
    np.testing.assert_allclose((along_x + 1j * along_y) / 2, lens.gamma(X, Y), atol=1e-6)


def test_an_ellipse_keeps_the_area_of_each_contour():
    round_halo, halo = NFW(0, 0, 0.2, 40), NFW(0, 0, 0.2, 40, axis_ratio=0.25, angle=30)
    for z in np.exp(1j * np.radians(30)) * np.array([20, 5j]):
        assert halo.kappa(z.real, z.imag) == pytest.approx(round_halo.kappa(10, 0))
    nearly_round = NFW(0, 0, 0.2, 40, axis_ratio=1 - 1e-9)
    np.testing.assert_allclose(nearly_round.alpha(X, Y), round_halo.alpha(X, Y), rtol=1e-7)


def test_sums_and_the_papers_mean():
    first, second = SoftenedIsothermal(0, 0, 0.3, 20), NFW(9, 9, 0.1, 50)
    np.testing.assert_allclose((first + second).gamma(X, Y), first.gamma(X, Y) + second.gamma(X, Y))
    axis = np.linspace(-150, 150, 101)
    assert PRESETS["twin"].kappa(axis, axis[:, None]).mean() == pytest.approx(0.2, abs=0.015)
    assert PRESETS["critical"].magnification(30 * np.sqrt(1.25) + 1e-6, 0) > 1e6


def test_impossible_halos_are_refused():
    with pytest.raises(InputError, match="core"):
        SoftenedIsothermal(0, 0, 1, 0)
    with pytest.raises(InputError, match="axis_ratio"):
        NFW(0, 0, 1, 1, axis_ratio=2)
