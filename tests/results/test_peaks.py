import numpy as np
import pytest
from result_examples import TWIN, even, graded, halos, on_grid, result_of


def positions(fields, axis=None, **given):
    axis = even() if axis is None else axis
    return [(p.x, p.y) for p in result_of(on_grid(fields, axis, axis), **given).peaks()]


@pytest.mark.parametrize("axis", [even(), graded(150, 61, 2)], ids=["even", "graded"])
def test_peaks_are_placed_between_the_points_highest_first(axis):
    found = positions(halos((-93, -71, 0.4, 20), (41, 34, 0.5, 20)), axis)
    np.testing.assert_allclose(found, [(41, 34), (-93, -71)], atol=0.6)


def test_sky_positions_follow_the_wcs():
    result = result_of(on_grid(TWIN, even(), even()))
    peak = result.peaks()[0]
    pixel = result.wcs.world_to_pixel_values(peak.ra, peak.dec)
    np.testing.assert_allclose(pixel, np.array([peak.x, peak.y]) / 7.5 + 20, atol=1e-6)


def test_ripples_edges_and_flat_maps_are_no_peaks():
    def rippled(x, y):
        return halos((0, 0, 0.5, 40))(x, y) + 0.005 * np.cos(x / 5) * np.cos(y / 5)

    assert len(positions(rippled)) == 1
    assert positions(halos((170, 0, 0.5, 40))) == []
    assert positions(lambda x, y: [0.2 + 0 * x] * 6) == []


def test_a_flat_top_counts_once():
    assert len(positions(lambda x, y: np.minimum(halos((0, 0, 0.5, 40))(x, y), 0.4))) == 1


def test_insignificant_companions_are_left_out():
    assert len(positions(TWIN, significance=np.full((41, 41), 3.5))) == 2
    assert len(positions(TWIN, significance=np.full((41, 41), 1.5))) == 1


@pytest.mark.parametrize(("significance", "count"), [(12.0, 1), (4.0, 0)])
def test_a_strong_peak_survives_wide_errors_and_a_higher_edge(significance, count):
    fields = halos((0, 0, 0.3, 30), (-170, 170, 0.9, 30))
    kappa = on_grid(fields, even(), even()).kappa
    snr = np.pad(np.full((39, 39), significance), 1)
    samples = kappa + np.array([-0.5, 0.5])[:, None, None]
    assert len(positions(fields, significance=snr, samples=samples)) == count
