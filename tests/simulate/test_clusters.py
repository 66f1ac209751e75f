import numpy as np
import pytest
from scipy.integrate import quad

from lensframe.errors import InputError
from lensframe.frame import ARCSEC_PER_RADIAN
from lensframe.simulate import NFW, ImageLens, MockOptions, SoftenedIsothermal, simulate
from lensframe.simulate.line_of_sight import LineOfSight, kappa_variance

X, Y = np.random.default_rng(0).uniform(-150, 150, (2, 30))


def mock_of(**options):
    return simulate(MockOptions.parse(options))


def gradient(function, h=1e-2):
    along_x, along_y = (
        function(X + h, Y) - function(X - h, Y),
        function(X, Y + h) - function(X, Y - h),
    )
    return along_x / (2 * h), along_y / (2 * h)


def test_a_lumpy_lens_derives_from_its_potential():
    lens = mock_of(lens="space", number=10, members=10).lens
    along_x, along_y = gradient(lens.psi)
    np.testing.assert_allclose(along_x + 1j * along_y, lens.alpha(X, Y), atol=1e-3)
    along_x, along_y = gradient(lens.alpha)
    np.testing.assert_allclose((along_x - 1j * along_y) / 2, lens.kappa(X, Y), atol=1e-3)
    np.testing.assert_allclose((along_x + 1j * along_y) / 2, lens.gamma(X, Y), atol=1e-3)


def test_every_lens_has_a_potential():
    halo, axis = NFW(3, 4, 0.2, 40, axis_ratio=0.5, angle=20), np.arange(-160, 161, 2.0)
    image = ImageLens(SoftenedIsothermal(0, 0, 0.5, 30).kappa(axis, axis[:, None]), 2.0)
    for lens, tolerance in ((halo, 1e-4), (image, 0.02)):
        along_x, along_y = gradient(lens.psi)
        np.testing.assert_allclose(along_x + 1j * along_y, lens.alpha(X, Y), atol=tolerance)
    closed_form = 0.7 * 30 * (np.sqrt(30**2 + (X - 5) ** 2 + (Y + 8) ** 2) - 30)
    np.testing.assert_allclose(SoftenedIsothermal(5, -8, 0.7, 30).psi(X, Y), closed_form)


def test_subhalos_take_their_mass_from_the_stated_halo():
    ratios = []
    for seed in range(6):
        mock = mock_of(lens="ground", number=10, line_of_sight=0, seed=seed)
        (halo,) = mock.halos
        smooth = NFW.from_mass(**halo, distances=mock.options.distances)
        circle = (halo["x"], halo["y"], halo["concentration"] * smooth.r_s)
        ratios.append(mock.lens.mean_kappa(*circle) / smooth.mean_kappa(*circle))
    # The smooth halo also has mass beyond r200 along the line of sight, which subhalos lack.
    assert min(ratios) > 0.93 and max(ratios) < 1 and len(set(ratios)) == 6
    plain = mock_of(lens="ground", number=10, line_of_sight=0, seed=5, subhalos=0)
    np.testing.assert_allclose(plain.truth(X, Y), smooth.kappa(X, Y), rtol=3e-4)


def test_the_line_of_sight_has_its_spectrum():
    """The variance of the mean κ in a circle, against the integral over the spectrum."""
    from scipy.special import j1

    radius, rng = 30.0, np.random.default_rng(0)
    axis = np.arange(-3000, 3000, 400.0)
    rim = np.exp(2j * np.pi * np.arange(24) / 24)
    at = (axis + 1j * axis[:, None]).reshape(-1, 1) + radius * rim
    alphas = [LineOfSight(6000, 1, rng).alpha(at.real, at.imag) for _ in range(6)]
    found = np.mean(np.real(alphas * rim.conj()), axis=2) / radius

    def share(ln_ell):
        u = np.exp(ln_ell) * radius / ARCSEC_PER_RADIAN
        return kappa_variance(np.exp(ln_ell)) * (2 * j1(u) / u) ** 2

    assert np.mean(found**2) == pytest.approx(quad(share, 0, 12, limit=200)[0], rel=0.12)


def test_surveys_have_real_noise_and_their_defaults_give_way():
    mock = mock_of(lens="faint")
    assert len(mock.x) == 6250 and mock.table["e1"].std() == pytest.approx(0.26, abs=0.008)
    options = MockOptions(lens="ground", number=50, z_median=0.8, intrinsic=0.2, side=600)
    assert (options.z_source, options.shape_noise, options.side) == (None, None, 600)
    assert MockOptions.parse(options.model_dump(mode="json")) == options


def test_members_follow_their_relation_and_their_table():
    from astropy.cosmology import FlatLambdaCDM
    from lenstronomy.Cosmo.lens_cosmo import LensCosmo

    mock = mock_of(lens="nfw", z_lens=0.3, number=10, members=400)
    halos, table = mock.lens.parts[1].clumps, mock.members
    light = 10 ** (-0.4 * (table["mag"] - np.sort(table["mag"])[2]))
    physical = LensCosmo(0.3, 2, FlatLambdaCDM(70, 0.3))
    theta_e = physical.sis_sigma_v2theta_E(240) * physical.ds / physical.dds
    deviation = np.log(halos["theta_e"] / (theta_e * light**0.5))
    assert (deviation.mean(), deviation.std()) == pytest.approx((0, 0.2), abs=0.03)
    q = np.exp(-np.hypot(halos["e1"], halos["e2"]))
    np.testing.assert_allclose(np.hypot(table["e1"], table["e2"]), (1 - q) / (1 + q))
    assert np.mean(np.hypot(table["x"], table["y"]) < 60) > 2 * np.pi * 60**2 / 300**2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lens": "grund"}, "Did you mean 'ground'"),
        ({"lens": "ground", "z_lens": None}, "needs z_lens"),
        ({"subhalos": 3}, "needs one of the lenses ground"),
        ({"members": 3}, "members needs z_lens"),
        ({"z_lens": 0.3, "arc": True}, "no tangential critical curve"),
        ({"z_lens": 0.3, "systems": 1, "delays": 2}, "as many systems"),
        ({"intrinsic": 0.2, "shape_noise": 0.2}, "exclude"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        mock_of(**options)
