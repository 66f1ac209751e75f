import numpy as np
import pytest

from lensframe_plugins.terms import optics

SHARP = 1e-9
# κ, γ₁, γ₂: weak, strong, between the critical curves, and inside both.
LENSES = np.array([[0.05, 0.03, -0.02], [0.4, -0.2, 0.25], [0.8, 0.3, 0.4], [1.7, 0.1, -0.2]]).T
REDUCED = (LENSES[1] + 1j * LENSES[2]) / (1 - LENSES[0])
CRITICAL = np.array([[0.5, 0.3, 0.4], [1.5, 0.5, 0.0]]).T
MODELS = {
    "epsilon": optics.mean_epsilon,
    "chi": lambda lens, softening: optics.chi_moments(lens, softening, 0.09, 0.016),
    "magnification": optics.log_magnification,
}


def lensed(sources, lens):
    """χ and ε of the images, from the second moments of the sources and the lens's Jacobian."""
    kappa, one, two = lens
    inverse = np.linalg.inv([[1 - kappa - one, -two], [-two, 1 - kappa + one]])
    moments = np.array([[1 + sources.real, sources.imag], [sources.imag, 1 - sources.real]])
    (xx, xy), (_, yy) = np.einsum("ij,jkn,lk->iln", inverse, moments, inverse)
    chi = (xx - yy + 2j * xy) / (xx + yy)
    return chi, chi / (1 + np.sqrt(1 - abs(chi) ** 2))


@pytest.fixture(scope="module", params=[0.2, 0.05])
def sources(request):
    """χ of a narrow population, in rings that cancel the shape noise."""
    size = np.random.default_rng(0).rayleigh(request.param / np.sqrt(2), 5000)
    return np.outer(size, np.exp(2j * np.pi * np.arange(24) / 24)).ravel()


def test_sharp_forms_are_the_textbook_ones():
    epsilon = np.where(abs(REDUCED) < 1, REDUCED, 1 / REDUCED.conj())
    assert [1, 1j] @ optics.mean_epsilon(LENSES, SHARP)[0] == pytest.approx(epsilon)
    round_sources = optics.chi_moments(LENSES, SHARP, 1e-12, 1e-24)[0]
    assert [1, 1j, 0] @ round_sources == pytest.approx(2 * REDUCED / (1 + abs(REDUCED) ** 2))
    determinant = (1 - LENSES[0]) ** 2 - LENSES[1] ** 2 - LENSES[2] ** 2
    assert optics.log_magnification(LENSES, SHARP)[0][0] == pytest.approx(-np.log(abs(determinant)))


@pytest.mark.parametrize("index", range(4))
def test_moments_agree_with_lensed_sources(sources, index):
    lens = LENSES[:, [index]]
    chi, epsilon = lensed(sources, lens[:, 0])
    assert [1, 1j] @ optics.mean_epsilon(lens, SHARP)[0][:, 0] == pytest.approx(epsilon.mean())
    m2, m4 = (np.mean(abs(sources) ** power) for power in (2, 4))
    one, two, variance = optics.chi_moments(lens, SHARP, m2, m4)[0][:, 0]
    # These are expansions in M₂ (the variance in M₂ / (1 − δ²)), so errors must fall with it.
    assert one + 1j * two == pytest.approx(chi.mean(), rel=m2**2 / 2)
    # For narrow sources the variance is M₂(1 − δ²)(1 − δ²/2). The paper's power law tends to
    # M₂(1 − δ²)^(3/2), which agrees to first order in δ² and is too low near critical curves.
    square = (2 * abs(REDUCED[index]) / (1 + abs(REDUCED[index]) ** 2)) ** 2
    shortfall = np.sqrt(1 - square) / (1 - square / 2)
    assert variance == pytest.approx(shortfall * chi.var(), rel=2 * m2 / (1 - square))


@pytest.mark.parametrize("softening", [0.3, 0.02])
@pytest.mark.parametrize("name", MODELS)
def test_slopes_are_the_derivatives_even_on_critical_curves(name, softening):
    lens, model = np.c_[LENSES, CRITICAL, np.zeros(3)], MODELS[name]
    for row, step in enumerate(1e-7 * np.eye(3)[..., None]):
        change = (model(lens + step, softening)[0] - model(lens - step, softening)[0]) / 2e-7
        assert model(lens, softening)[1][:, row] == pytest.approx(change, abs=1e-6, rel=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_softening_keeps_the_mass_sheet_invariance(name):
    lens = np.c_[LENSES, CRITICAL]
    moved = 0.7 * lens + [[0.3], [0], [0]]
    shift = -2 * np.log(0.7) * (name == "magnification")
    assert MODELS[name](moved, 0.3)[0] == pytest.approx(MODELS[name](lens, 0.3)[0] + shift)


@pytest.mark.parametrize("name", MODELS)
def test_softening_leaves_a_weak_lens_alone(name):
    soft, sharp = (MODELS[name](LENSES[:, :1], softening)[0] for softening in (0.1, SHARP))
    assert soft == pytest.approx(sharp, rel=1e-3)


def test_softening_falls_gradually_only_near_critical_curves():
    assert optics.next_softening(LENSES[:, :2], 0.3, 0.02) == 0.02
    assert optics.next_softening(LENSES, 0.3, 0.02) == pytest.approx(0.12)
    assert optics.next_softening(LENSES, 0.03, 0.02) == 0.02
