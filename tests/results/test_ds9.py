import numpy as np
from regions import Regions
from result_examples import CRITICAL, SKY, TWIN, even, on_grid, result_of, weak_result

from lensframe.frame import Frame
from lensframe.results.storage.ds9 import contour_regions, critical_regions


def test_the_curve_of_a_round_lens_is_a_circle_on_the_sky():
    result = result_of(on_grid(CRITICAL, even(40, 41), even(40, 41)))
    shapes = Regions.parse(critical_regions(result, None), format="ds9")
    assert [shape.meta["tag"][0] for shape in shapes] == ["critical"] * 2 + ["caustic"] * 2
    x, y = SKY.to_plane(shapes[0].vertices.ra.deg, shapes[0].vertices.dec.deg)
    np.testing.assert_allclose(np.hypot(x - 10, y + 5), 8 * np.sqrt(8), atol=0.02)


def test_a_cut_curve_stays_open_and_xy_maps_use_pixels():
    result = result_of(on_grid(CRITICAL, even(24, 25), even(40, 41)), frame=Frame())
    shapes = Regions.parse(critical_regions(result, None), format="ds9")
    lines = [shape for shape in shapes if shape.meta["tag"] == ["critical", "tangential"]]
    x, y = 2 * np.array([line.start.xy for line in lines]).T - [[24], [40]]
    np.testing.assert_allclose(np.hypot(x - 10, y + 5), 8 * np.sqrt(8), atol=0.02)


def test_contours_lie_on_the_level_of_their_tag():
    result = weak_result()
    for name, unit in (("kappa", 1), ("significance", 0.03)):
        shapes = Regions.parse(contour_regions(result, name), format="ds9")
        closed = [shape for shape in shapes if hasattr(shape, "vertices")]
        assert len(closed) > 3
        for shape in closed:
            x, y = SKY.to_plane(shape.vertices.ra.deg, shape.vertices.dec.deg)
            level = float(shape.meta["tag"][1].split()[1])
            np.testing.assert_allclose(TWIN(x, y)[3], level * unit, atol=2e-3)
