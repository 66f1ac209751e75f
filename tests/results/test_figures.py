import re
from itertools import combinations

import numpy as np
import pytest
from astropy.coordinates import Angle
from astropy.wcs import WCS
from matplotlib.figure import Figure
from matplotlib.text import Text
from result_examples import (
    DISTANCES,
    TWIN,
    even,
    halos,
    on_grid,
    result_of,
    strong_result,
    weak_result,
)

from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.results.answer import map_caption
from lensframe.results.findings import UNCONVERGED
from lensframe.results.measure.pixels import to_wcs, wcs_cards
from lensframe.results.plots.drawing import draw_map
from lensframe.results.plots.figures import map_figure, plot
from lensframe.results.plots.pages import png
from lensframe.results.plots.sky_ticks import label_sky
from lensframe.studies.panels import weight_curves


def brightest(ax):
    image = ax.images[-1]
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    up, across = (np.array(np.unravel_index(values.argmax(), values.shape)) + 0.5) / values.shape
    return left + across * (right - left), bottom + up * (top - bottom)


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def test_the_map_has_a_true_scale_bar_numbered_peaks_and_no_banner():
    result = weak_result(summary={"normalisation": {"assumed": True}})
    figure = map_figure(result)
    ax = figure.axes[0]
    np.testing.assert_allclose(brightest(ax), (45, 37.5), atol=1.5)
    assert ax.get_xlim() == (-150, 150)
    assert [text.get_text() for text in ax.texts] == ["1", "2", "200 kpc"]
    np.testing.assert_allclose(ax.texts[1].xy, (-52.5, -45), atol=1)
    bar = np.ptp(ax.lines[-1].get_xdata())
    assert bar * 300 * DISTANCES.kpc_per_arcsec == pytest.approx(200)
    assert not figure.texts
    assert "level assumed" in figure.axes[1].get_ylabel()
    assert "assumed, not measured" in map_caption(result)


def test_a_fit_that_did_not_converge_says_so_in_the_picture():
    result = weak_result(summary={"converged": False})
    assert UNCONVERGED in texts(map_figure(result))
    assert UNCONVERGED in texts(result.plot(Figure().add_subplot()).figure)


def test_a_peak_that_noise_could_make_is_not_marked():
    maps = on_grid(halos((-90, 0, 0.4, 10), (90, 0, 0.5, 10)), even(), even())
    figure = map_figure(result_of(maps, significance=maps.kappa * np.where(maps.xs > 0, 20, 2)))
    ax = figure.axes[0]
    assert [text.get_text() for text in ax.texts] == ["1", "200 kpc"]
    (dotted,) = (line for line in ax.lines if line.get_linestyle() == ":")
    assert np.nanmax(abs(dotted.get_xdata() + 90)) < 30
    assert "not significant" in texts(figure)


@pytest.mark.parametrize(
    ("center", "half"),
    [((0.02, 60.0), 150), ((104.6, -0.01), 200), ((359.0, -75.0), 9000), ((8, 8), 2)],
)
def test_sky_ticks_stand_where_astropy_puts_their_labels(center, half):
    ax, frame = Figure().add_subplot(xlim=(-half, half), ylim=(-half, half)), Frame(center)
    label_sky(ax, frame)
    wcs = to_wcs(wcs_cards(frame))
    for axis, units, scale in ((ax.xaxis, "ʰᵐˢ", 15), (ax.yaxis, "°′″", 1)):
        fields = dict.fromkeys(units, "0")
        assert 2 <= len(axis.get_ticklocs()) <= 7
        for place, label in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True):
            found = re.findall(f"([^{units}]+)([{units}])", label.get_text().replace("−", "-"))
            fields |= {unit: number for number, unit in found}
            angle = Angle(":".join(fields.values()), unit="deg").deg * scale
            ra, dec = wcs.pixel_to_world_values(*((place, -half) if scale > 1 else (-half, place)))
            miss = (angle - (ra if scale > 1 else dec) + 180) % 360 - 180
            assert abs(miss) * 3600 < 1e-3 * half


def test_around_a_pole_the_axes_keep_arcsec():
    ax = label_sky(Figure().add_subplot(xlim=(-99, 99), ylim=(-99, 99)), Frame((10.0, 89.99)))
    assert ax.get_xlabel() == "x (arcsec west)"


def test_plot_draws_contours_alone_in_other_colours_and_the_magnification():
    result = weak_result()
    ax = plot(result, Figure().add_subplot(), "kappa", image=False, levels=[0.3], marks=False)
    (line,) = ax.lines
    x, y = (values[np.isfinite(values)] for values in line.get_data())
    np.testing.assert_allclose(TWIN(x, y)[3], 0.3, atol=1e-3)
    assert (len(ax.images), len(ax.figure.axes), line.get_color()) == (0, 1, "black")
    ax = plot(result, Figure().add_subplot(), "magnification", z=1, cmap="gray")
    *_, kappa, gamma1, gamma2 = DISTANCES.efficiency(1) * TWIN(45.0, 37.5)
    assert ax.images[0].get_cmap().name == "gray"
    largest = 1 / ((1 - kappa) ** 2 - gamma1**2 - gamma2**2)
    assert ax.images[0].get_array().max() == pytest.approx(largest, rel=0.01)
    with pytest.raises(InputError, match="Did you mean 'magma'"):
        plot(result, Figure().add_subplot(), "kappa", cmap="magna")


def test_the_tick_labels_of_a_short_weight_curve_do_not_touch():
    figure = weight_curves({"entropy": (np.array([0.4, 1, 2.5]), np.array([30.0, 0, 4]))})
    figure.draw_without_rendering()
    for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis):
        boxes = [label.get_window_extent() for label in axis.get_ticklabels(which="both")]
        assert len(boxes) >= 3
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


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
