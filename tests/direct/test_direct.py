import numpy as np
import pytest

from lensframe.direct.inversions import (
    DIRECT_METHODS,
    default_smoothing,
    finite_field,
    kaiser_squires,
)
from lensframe.errors import InputError
from lensframe.simulate import PRESETS, MockOptions, simulate

XS, YS = np.linspace(-150, 150, 101), np.linspace(-120, 120, 97)
X, Y = np.meshgrid(XS, YS)
ALL = np.ones(X.shape, bool)


def noise_free(kappa, gamma):
    """One round galaxy on each grid point."""
    return X.ravel(), Y.ravel(), (gamma / (1 - kappa)).ravel(), np.ones(X.size), XS, YS


def galaxies(mock):
    return mock.x, mock.y, mock.table["e1"] + 1j * mock.table["e2"], np.ones(len(mock.x))


def compact_lens(height):
    """κ and γ of a Gaussian ψ, whose shear vanishes at the edge of the field."""
    z = (X - 15 + 1j * (Y + 10)) / 35
    bell = height * np.exp(-(abs(z) ** 2))
    return (1 - abs(z) ** 2) * bell, -(z**2) * bell


def test_kaiser_squires_inverts_weak_shear_and_sees_a_turned_field_as_b_mode():
    kappa, gamma = compact_lens(1e-3)
    result = kaiser_squires(*noise_free(kappa, gamma), ALL, 1)
    np.testing.assert_allclose(result, kappa, atol=5e-6)
    turned = kaiser_squires(*noise_free(kappa, 1j * gamma), ALL, 1)
    np.testing.assert_allclose(turned, 1j * kappa, atol=5e-6)


def test_iteration_accounts_for_reduced_shear():
    kappa, gamma = compact_lens(0.5)
    arguments = (*noise_free(kappa + 0.1, gamma), ALL, 1, 0.1)
    assert abs(DIRECT_METHODS["kaiser-squires-iterated"](*arguments) - kappa - 0.1).max() < 0.005
    assert abs(DIRECT_METHODS["kaiser-squires"](*arguments) - kappa - 0.1).max() > 0.05


def test_finite_field_needs_no_shear_from_outside_and_gives_each_piece_the_mean():
    kappa, gamma = PRESETS["twin"].kappa(X, Y), PRESETS["twin"].gamma(X, Y)
    left, right = (X < -20) & (np.hypot(X + 80, Y) > 25), (X > 0) & (Y < X)
    lone = (XS[48] == X) & (Y == 0)
    inside = left | right | lone
    result = finite_field(*noise_free(kappa, gamma), inside, 1, 0.15)
    assert np.array_equal(np.isfinite(result), inside)
    for piece in (left, right, lone):
        rest = 1 - kappa[piece]
        np.testing.assert_allclose(result[piece], 1 - 0.85 * rest / rest.mean(), atol=0.003)


def test_smoothing_has_the_stated_width():
    kappa, gamma = compact_lens(1e-3)
    result = kaiser_squires(*noise_free(kappa, gamma), ALL, 15).real
    assert result.max() == pytest.approx(1e-3 / (1 + 2 * 15**2 / 35**2) ** 2, rel=0.02)


@pytest.mark.parametrize("name", DIRECT_METHODS)
def test_noisy_twin_with_default_smoothing(name):
    mock = simulate(MockOptions())
    truth, data = mock.truth(X, Y), galaxies(mock)
    result = DIRECT_METHODS[name](*data, XS, YS, ALL, default_smoothing(*data), truth.mean())
    assert result.mean() == pytest.approx(truth.mean())
    assert np.std(result - truth) < (0.028 if name == "finite-field" else 0.04)


@pytest.mark.parametrize("name", DIRECT_METHODS)
def test_zero_weight_deletes_a_row_and_a_critical_lens_stays_finite(name):
    x, y, epsilon, weight = galaxies(simulate(MockOptions(lens="critical", intrinsic=0)))
    kept, inside = x < 60, Y < 100
    grid = (XS, YS, inside, 4, 0.2)
    zeroed = DIRECT_METHODS[name](x, y, epsilon, 7 * weight * kept, *grid)
    deleted = DIRECT_METHODS[name](x[kept], y[kept], epsilon[kept], weight[kept], *grid)
    np.testing.assert_allclose(zeroed, deleted, atol=1e-9)
    assert np.array_equal(np.isfinite(zeroed), inside)


def test_default_smoothing_follows_density_and_noise_but_not_the_mask():
    options = MockOptions(intrinsic=0, measurement_error=0.3, number=5000)
    expected = 0.3 / 0.02 / np.sqrt(4 * np.pi * 5000 / 300**2)
    for observed in (None, lambda x, y: x * y > 0):
        found = default_smoothing(*galaxies(simulate(options, observed=observed)))
        assert found == pytest.approx(expected, rel=0.06)


def test_bad_grids_and_sheets_are_refused():
    data = galaxies(simulate(MockOptions()))
    with pytest.raises(InputError, match="even steps"):
        finite_field(*data, XS**3, YS, ALL, 10)
    with pytest.raises(InputError, match="shape"):
        finite_field(*data, XS, YS, ALL.T, 10)
    with pytest.raises(InputError, match="mean_kappa"):
        kaiser_squires(*data, XS, YS, ALL, 10, 1.0)
