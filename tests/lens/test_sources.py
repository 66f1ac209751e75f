import numpy as np
import pytest

from lensframe.lens.sources import Sources

RNG = np.random.default_rng(0)
SAMPLES, WEIGHTS = np.r_[np.zeros(40), RNG.beta(5, 2, 400)], RNG.uniform(1, 2, 440)
LENS = RNG.uniform(0, 0.4, (3, 3))


def reduced_shear(lens):
    focus = 1 - lens[0]
    return (lens[1] / focus)[None], np.array([[lens[1] / focus**2, 1 / focus, 0 * focus]])


def test_the_quadrature_keeps_nine_moments():
    sources = Sources.with_distribution(np.array([0.5, np.nan]), SAMPLES, WEIGHTS)
    for power in range(1, 10):
        expected = [0.5**power, np.average(SAMPLES**power, weights=WEIGHTS)]
        assert sources.moment(power) == pytest.approx(expected)


def test_few_planes_are_kept_as_they_are():
    two = Sources.with_distribution(np.array([np.nan]), np.array([0.2, 0.8, 0.8]), np.ones(3))
    assert (*two.levels, *two.probabilities) == pytest.approx((0.2, 0.8, 1 / 3, 2 / 3))
    one = Sources.with_distribution(np.array([np.nan, 0.1]), np.full(3, 0.7), np.ones(3))
    assert one.known == pytest.approx([0.7, 0.1])


@pytest.mark.parametrize("known", [[1, 1, 1], [0, 0.4, 0.9], [np.nan, 0.4, np.nan], [np.nan] * 3])
def test_a_model_and_its_slope_are_averaged_over_the_unknown_sources(known):
    sources = Sources.with_distribution(np.array(known, float), SAMPLES, WEIGHTS)

    def direct(lens):
        each = [reduced_shear(lens * np.where(np.isnan(known), w, known))[0] for w in SAMPLES]
        return np.average(each, axis=0, weights=WEIGHTS)

    value, slope = sources.average(reduced_shear, LENS)
    assert value == pytest.approx(direct(LENS), abs=1e-8)
    for row, step in enumerate(1e-5 * np.eye(3)[..., None]):
        change = (direct(LENS + step) - direct(LENS - step)) / 2e-5
        assert slope[:, row] == pytest.approx(change, abs=1e-6)
