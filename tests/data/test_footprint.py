import numpy as np
import pytest

from lensframe.data.footprint import find_footprint


def scattered(count, seed=0, width=300):
    return np.random.default_rng(seed).uniform(-1, 1, (2, count)) * [[width / 2], [150]]


@pytest.mark.parametrize(("count", "width"), [(30, 300), (1250, 300), (1250, 3000), (10000, 300)])
def test_rectangles_stay_whole(count, width):
    found = [find_footprint(*scattered(count, seed, width)) for seed in range(12)]
    assert not any(each.void.any() or each.estimated for each in found)
    assert np.mean([each.area for each in found]) == pytest.approx(300 * width, rel=2 / count)
    assert found[0].separation == pytest.approx(np.sqrt(found[0].area / count))


def test_a_shallow_rim_is_no_void():
    x, y = np.hstack([scattered(1000), scattered(1500, 1) / 2])
    assert not find_footprint(x, y).void.any()


@pytest.mark.parametrize(
    ("region", "area", "empty"),
    [
        (lambda x, y: (x < 0) | (y < 0), 67500, (75, 75)),
        (lambda x, y: abs(x) + abs(y) < 150, 45000, (-100, 100)),
        (lambda x, y: np.hypot(x, y) > 60, 90000 - np.pi * 60**2, (0, 0)),
    ],
    ids=["L", "rotated square", "hole"],
)
def test_shapes_are_found(region, area, empty):
    x, y = scattered(5000)
    x, y = x[region(x, y)], y[region(x, y)]
    found = find_footprint(x, y)
    assert found.estimated
    assert found(x, y).all()
    assert not found(*np.array(empty, float)[:, None])[0]
    assert found.area == pytest.approx(area, rel=0.04)


def test_a_masked_hole_is_exact_and_no_void():
    def mask(x, y):
        return (abs(x) > 50) | (abs(y) > 50)

    x, y = scattered(5000)
    found = find_footprint(x[mask(x, y)], y[mask(x, y)], mask)
    assert not found.estimated
    assert found.area == pytest.approx(80000, rel=0.005)
    assert found.masked_area == pytest.approx(10000, rel=0.03)
    assert found(np.array([0.0, 60, 160]), np.zeros(3)).tolist() == [False, True, False]
