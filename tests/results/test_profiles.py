import numpy as np
import pytest
from result_examples import even, galaxies, halos, on_grid, result_of

from lensframe.errors import InputError

HALO = halos((10, -5, 0.5, 30))


@pytest.fixture(scope="module")
def result():
    maps = on_grid(HALO, even(150, 101), even(150, 101))
    return result_of(maps, tables={"shear": galaxies(HALO, 40_000)})


def test_kappa_in_rings_follows_the_enclosed_mass(result):
    profile = result.profile()
    whole = profile["covered"] == 1
    inner, outer = profile["inner"][whole], profile["outer"][whole]
    within = [0.5 * r**2 / np.hypot(1, r / 30) for r in (inner, outer)]
    assert 8 < whole.sum() < 12
    np.testing.assert_allclose(profile["mean_kappa"][whole], within[1] / outer**2, rtol=4e-3)
    ring = (within[1] - within[0]) / (outer**2 - inner**2)
    np.testing.assert_allclose(profile["kappa"][whole], ring, rtol=4e-3)


def test_tangential_shear_is_positive_and_its_errors_fit_the_scatter(result):
    profile = result.profile((10, -5))
    *_, kappa, gamma1, _ = HALO(10 + profile["radius"], -5 + 0 * profile["radius"])
    np.testing.assert_allclose(profile["model_tangential"], -gamma1 / (1 - kappa), atol=0.003)
    pulls = [profile["tangential"] - profile["model_tangential"], profile["cross"]]
    assert 0.6 < np.std(pulls / profile["shear_error"]) < 1.4
    expected = 0.2 / np.sqrt(profile["galaxies"]) * np.sqrt(1.75) / 1.25
    np.testing.assert_allclose(profile["shear_error"], expected, rtol=0.03)


def test_a_far_centre_is_refused(result):
    with pytest.raises(InputError, match="far outside"):
        result.profile((5000, 0))
