import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 9))
def test_each_source_keeps_the_moments_of_its_own_samples(seed, count):
    rng = np.random.default_rng(seed)
    samples = rng.choice([0, 0.3, *rng.random(4)], (3, count))
    weights = rng.random((3, count)) ** 8
    sources = Sources.from_samples(samples, weights)
    for power in range(1, 5):
        expected = np.average(samples**power, 1, weights)
        assert sources.moment(power) == pytest.approx(expected, abs=1e-5)
    value, slope = sources.average(reduced_shear, LENS)
    each = [reduced_shear(LENS * column) for column in samples.T]
    shares = (weights / weights.sum(axis=1, keepdims=True)).T
    assert value[0] == pytest.approx(np.sum(shares * [v[0] for v, _ in each], 0), abs=1e-5)
    slopes = [share * w * s[0] for share, w, (_, s) in zip(shares, samples.T, each, strict=True)]
    assert slope[0] == pytest.approx(np.sum(slopes, 0), abs=1e-5)
