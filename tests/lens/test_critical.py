import numpy as np
import pytest
from result_examples import CRITICAL, TWIN, Elliptical, even, graded, halos, on_grid

from lensframe.lens.critical import caustics, critical_curves, einstein_radius, is_critical


def farthest(points, line):
    """The largest distance from any of the points to the polygon."""
    start, side = line[:-1], np.diff(line)
    start, side = start[side != 0], side[side != 0]
    along = np.clip(((points[:, None] - start) / side).real, 0, 1)
    return abs(points[:, None] - start - along * side).min(axis=1).max()


@pytest.mark.parametrize("axis", [even(60, 121), graded(150, 91)], ids=["even", "graded"])
def test_curves_agree_with_lenstronomy(axis):
    from lenstronomy.LensModel.lens_model_extensions import LensModelExtensions

    lens, maps = Elliptical(0.9), on_grid(Elliptical().fields, axis, axis[2:])
    x, y, source_x, source_y = LensModelExtensions(lens.model).critical_curve_caustics(
        lens.kwargs, compute_window=70, grid_scale=0.25
    )
    curves, traced = critical_curves(maps, 0.9), caustics(maps, 0.9)
    assert [(c.kind, c.closed) for c in curves] == [("tangential", True), ("radial", True)]
    for ours, theirs in enumerate(np.argsort([-len(line) for line in x])):
        assert farthest(x[theirs] + 1j * y[theirs], curves[ours].points) < 0.03
        assert farthest(source_x[theirs] + 1j * source_y[theirs], traced[ours].points) < 0.03


def test_the_einstein_radius_of_a_round_lens():
    maps = on_grid(CRITICAL, graded(), graded())
    assert einstein_radius(maps, 0.8) == pytest.approx(8 * np.sqrt(2.4**2 - 1), rel=1e-3)


def test_a_weak_lens_has_no_curves():
    maps = on_grid(TWIN, even(), even())
    assert (is_critical(maps), critical_curves(maps), einstein_radius(maps)) == (False, [], 0)


def test_a_small_curve_does_not_stand_in_for_one_that_the_edge_cuts():
    maps = on_grid(halos((50, 0, 3, 8), (-35, 0, 2, 3)), even(60, 81), even(60, 81))
    assert {c.closed for c in critical_curves(maps) if c.kind == "tangential"} == {True, False}
    assert np.isnan(einstein_radius(maps))
