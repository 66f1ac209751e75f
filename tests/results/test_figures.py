import numpy as np
import pytest
from astropy.wcs import WCS
from matplotlib.figure import Figure
from result_examples import DISTANCES, strong_result, weak_result

from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.results.plots.drawing import draw_map
from lensframe.results.plots.figures import map_figure
from lensframe.results.plots.pages import png


def brightest(ax):
    image = ax.images[-1]
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    up, across = (np.array(np.unravel_index(values.argmax(), values.shape)) + 0.5) / values.shape
    return left + across * (right - left), bottom + up * (top - bottom)


def test_the_map_has_east_left_a_true_scale_bar_and_its_caveats():
    result = weak_result(summary={"converged": False, "normalisation": {"assumed": True}})
    figure = map_figure(result)
    ax = figure.axes[0]
    position = ax.wcs.pixel_to_world_values(*brightest(ax))
    np.testing.assert_allclose(result.frame.to_plane(*position), (45, 37.5), atol=1)
    assert ax.get_xlim() == (-150, 150)
    assert ax.wcs.wcs.cdelt[0] < 0
    assert ax.texts[0].get_text() == "200 kpc"
    assert np.ptp(ax.lines[0].get_xdata()) * 300 * DISTANCES.kpc_per_arcsec == pytest.approx(200)
    assert "not converge" in figure.texts[0].get_text()
    assert "assumed" in figure.texts[0].get_text()


def test_a_graded_grid_gets_a_zoom_that_holds_the_images():
    result = strong_result()
    left, right = map_figure(result).axes[1].get_xlim()
    x = result.tables["images"]["x"]
    assert -60 < left < x.min() < x.max() < right < 60


def test_plot_follows_a_foreign_turned_and_mirrored_wcs():
    result, wcs = weak_result(), WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [0.0, 60.01]
    wcs.wcs.cd = np.array([[0.8, -0.6], [0.6, 0.8]]) / 3600
    ax = Figure().add_subplot(projection=wcs)
    ax.imshow(np.zeros((50, 60)))
    result.plot(ax)
    position = wcs.pixel_to_world_values(*brightest(ax))
    np.testing.assert_allclose(result.frame.to_plane(*position), (45, 37.5), atol=1.5)
    assert ax.get_xlim() == (-0.5, 59.5)


@pytest.mark.parametrize("frame", [Frame(), Frame((10.0, -30.0))])
def test_plot_on_plain_axes_and_on_the_own_wcs(frame):
    result = weak_result(frame=frame)
    plain = result.plot(Figure().add_subplot(), "significance")
    np.testing.assert_allclose(brightest(plain), (45, 37.5), atol=1)
    own = result.plot(Figure().add_subplot(projection=result.wcs))
    np.testing.assert_allclose(brightest(own), (26, 25), atol=0.15)


def test_what_cannot_be_drawn_is_refused():
    result = strong_result()
    with pytest.raises(InputError, match="Did you mean 'kappa'"):
        result.plot(Figure().add_subplot(), "kapa")
    with pytest.raises(InputError, match="no sigma map"):
        result.plot(Figure().add_subplot(), "sigma")
    with pytest.raises(InputError, match="do not fit"):
        strong_result(frame=Frame()).plot(Figure().add_subplot(projection=result.wcs))


def test_a_shared_scale_and_a_title_that_is_not_mathematics():
    figure = Figure((2, 2))
    image = draw_map(figure.add_subplot(), weak_result().maps, vmin=0, vmax=2, title=r"$\nope^$")
    assert image.get_clim() == (0, 2)
    assert png(figure).startswith(b"\x89PNG")
