import numpy as np
import pytest
from result_examples import CRITICAL, Elliptical, even, graded, on_grid
from scipy.optimize import brentq

from lensframe.lens.lens_equation import find_images, match_images, predict_images

SOURCES = {2 + 0.3j: 5, 7 - 3j: 3, -3 + 4j: 3, 22 + 9j: 1}


@pytest.fixture(scope="module")
def reference():
    from lenstronomy.LensModel.Solver.lens_equation_solver import LensEquationSolver

    lens, images = Elliptical(0.9), {}
    for source in SOURCES:
        x, y = LensEquationSolver(lens.model).image_position_from_source(
            source.real, source.imag, lens.kwargs, search_window=110, min_distance=0.4
        )
        order = np.argsort(x)
        images[source] = (x + 1j * y)[order], lens.model.magnification(x, y, lens.kwargs)[order]
    return images


@pytest.mark.parametrize("axis", [even(60, 121), graded(150, 91)], ids=["even", "graded"])
def test_images_on_a_grid_agree_with_lenstronomy(axis, reference):
    maps = on_grid(Elliptical().fields, axis, axis[2:])
    for source, (expected, magnifications) in reference.items():
        positions, mu = predict_images(maps, source, 0.9)
        assert len(positions) == SOURCES[source]
        np.testing.assert_allclose(positions, expected, atol=0.005)
        np.testing.assert_allclose(mu, magnifications, rtol=0.01)


def test_an_analytic_lens_needs_only_a_coarse_grid(reference):
    lens = Elliptical(0.9)
    for source, (expected, _) in reference.items():
        found = find_images(lens.deflection, lens.jacobian, source, even(60, 21), even(60, 21))
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("offset", [0.3, 0.03, 0.003])
def test_fold_pairs_far_closer_than_a_cell_are_split(offset):
    maps = on_grid(Elliptical().fields, even(60, 41), even(60, 41))

    def determinant(radius, direction):
        a11, a12, a21, a22 = maps.jacobian((radius * direction).real, (radius * direction).imag)
        return (1 - a11) * (1 - a22) - a12 * a21

    for direction in np.exp(1j * np.array([0.4, 2.1, 3.7, 5.3])):
        image = (brentq(determinant, 14, 45, args=(direction,)) + offset) * direction
        source = image - maps.deflection(image.real, image.imag)
        positions, mu = predict_images(maps, source)
        assert abs(positions - image).min() < 1e-5
        assert sorted(np.sign(mu)) == [-1, -1, 1, 1, 1]


def test_a_singular_centre_is_no_image():
    def deflection(x, y):
        return 10 * (x + 1j * y) / np.hypot(x, y)

    def jacobian(x, y):
        return 10 * np.array([y * y, -x * y, -x * y, x * x]) / np.hypot(x, y) ** 3

    direction = np.exp(0.7j)
    found = find_images(deflection, jacobian, 9.5 * direction, even(30, 31), even(30, 31))
    np.testing.assert_allclose(found, np.array([-0.5, 19.5]) * direction, atol=1e-8)


def test_images_outside_the_field_are_left_out():
    piece = np.where(even(60, 61) > 20, -1, np.zeros((61, 1), int))
    whole, cut = (on_grid(CRITICAL, even(60, 61), even(60, 61), p) for p in (None, piece))
    everywhere = predict_images(whole, 13 - 5j)[0]
    assert len(everywhere) == 3
    np.testing.assert_allclose(predict_images(cut, 13 - 5j)[0], everywhere[:2], atol=1e-6)
    assert predict_images(cut, 500 + 0j)[0].size == 0


def test_matching_keeps_good_pairs_and_names_the_rest():
    partner, extra = match_images([0, 10, 5j], [20 + 1j, 5.1j, 10.1, -90], within=5)
    assert (partner.tolist(), extra.tolist()) == ([-1, 2, 1], [0, 3])
    assert match_images([0, 10], [20 + 1j, 10]).partner.tolist() == [0, 1]
    assert match_images([0, 0.2], [0.15]).partner.tolist() == [-1, 0]
    assert match_images([0, 1], []).partner.tolist() == [-1, -1]
