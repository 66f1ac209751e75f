from dataclasses import replace

import numpy as np
import pytest
from component_examples import AXIS, BUMP, empty, lens_of, main_halo, members, spheres
from contourpy import contour_generator
from result_examples import even, graded, halos, on_grid

from lensframe.lens.critical import caustics, critical_curves, einstein_radius, is_critical
from lensframe.lens.lens_equation import find_images, predict_images
from lensframe.lens.maps import FIELDS
from lensframe.lens.profiles import Clumps
from lensframe.lens.sampling import sampled
from lensframe.lens.tabulated import Tabulated


@pytest.fixture(scope="module")
def cluster():
    return lens_of(main_halo(), members(25), grid=BUMP)


def test_the_split_into_near_and_far_equals_the_direct_sum():
    mass = members(60)
    x, y = np.random.default_rng(1).uniform(-60, 60, (2, 4000))
    xs, ys = even(60, 70), graded(50, 60)
    for found, direct in (
        (mass.evaluate(FIELDS, x, y), mass.clumps.evaluate(FIELDS, x, y)),
        (mass.image(FIELDS, xs, ys), mass.clumps.evaluate(FIELDS, xs, ys[:, None])),
    ):
        assert 0 < abs(found - direct).max() < 1e-3
        np.testing.assert_allclose(found[1:], direct[1:], atol=1e-4)


def test_every_quantity_is_the_grid_plus_the_components(cluster):
    x, y = np.random.default_rng(2).uniform(-59, 59, (2, 100))
    exact = BUMP(x, y) + sum(mass.clumps.evaluate(FIELDS, x, y) for mass in cluster.components)
    for name, values in zip(FIELDS, exact, strict=True):
        np.testing.assert_allclose(cluster.at(name, x, y), values, atol=2e-3)
    np.testing.assert_allclose(cluster.deflection(x, y), exact[1] + 1j * exact[2], atol=1e-4)
    a11, a12, _, a22 = cluster.jacobian(x, y)
    np.testing.assert_allclose([(a11 + a22) / 2, (a11 - a22) / 2, a12], exact[3:], atol=1e-4)
    assert np.isnan(cluster.at("kappa", [61, np.nan, np.inf], 0)).all()


def test_images_on_axes_equal_the_values_at_their_points():
    piece = np.where((AXIS > 20) & (AXIS[:, None] < -10), -1, 0)
    maps = on_grid(BUMP, AXIS, AXIS, piece)._plus([main_halo()])
    xs, ys = even(64, 65), even(50, 37)
    images = sampled(maps, xs, ys)
    for name in FIELDS:
        np.testing.assert_allclose(images[name], maps.at(name, xs, ys[:, None]), atol=1e-8)


def test_a_cusp_is_held_as_the_mean_of_its_cell():
    maps = lens_of(spheres((8, -12, 1.5, 0)))
    # ∫ θ_E / 2r over a square of side h around the cusp is 2 θ_E h asinh(1).
    assert maps.kappa.max() == pytest.approx(2 * 1.5 * np.arcsinh(1) / 4, rel=1e-6)
    for x in (8.7, 9.95):
        block = lens_of(spheres((x, -12, 1.5, 0))).kappa[10:15, 15:20]
        corners = np.array([10 - (x - 8), 10 + (x - 8)])
        mass = 1.5 * np.sum(corners * np.arcsinh(10 / corners) + 10 * np.arcsinh(corners / 10))
        assert 16 * block.sum() == pytest.approx(mass, rel=1e-6)


def test_a_sheet_scales_the_components_too(cluster):
    moved = cluster.with_sheet(0.8, 1.2)
    x, y = cluster.components[1].centres.real + 0.3, cluster.components[1].centres.imag
    np.testing.assert_allclose(moved.at("kappa", x, y), 0.8 * cluster.at("kappa", x, y) + 0.24)
    np.testing.assert_allclose(moved.kappa, 0.8 * cluster.kappa + 0.24)


@pytest.mark.parametrize("radius", [0.3, 2.0, 17.0])
def test_the_critical_curve_of_a_sphere_far_smaller_than_a_cell(radius):
    maps = lens_of(spheres((33.3, -21.1, 2 * radius, 0)))
    (curve,) = critical_curves(maps, 0.5)
    assert (curve.kind, curve.closed, is_critical(maps, 0.5)) == ("tangential", True, True)
    np.testing.assert_allclose(abs(curve.points - (33.3 - 21.1j)), radius, atol=0.01)
    assert einstein_radius(maps, 0.5) == pytest.approx(radius, abs=0.006)
    assert abs(caustics(maps, 0.5)[0].points - (33.3 - 21.1j)).max() < 0.01


def test_critical_curves_are_those_of_a_filled_fine_lattice(cluster):
    axis = even(59.9, 600)
    lens = sampled(cluster, axis, axis)
    eigenvalue = 1 - lens["kappa"] - np.hypot(lens["gamma1"], lens["gamma2"])
    lines = [line @ [1, 1j] for line in contour_generator(axis, axis, eigenvalue).lines(0.0)]
    ours = [curve for curve in critical_curves(cluster) if curve.kind == "tangential"]
    areas = sorted((abs(np.sum((p[:-1].conj() * p[1:]).imag)) / 2 for p in lines), reverse=True)
    large = [area for area in areas if area > 0.5]
    assert len(large) > 10
    np.testing.assert_allclose([c.area for c in ours[: len(large)]], large, rtol=0.01, atol=0.05)


def test_a_curve_that_the_edge_cuts_is_open_and_gives_no_radius():
    maps = lens_of(spheres((50, 0, 20, 0), (-40, 0, 2, 0)))
    main, small = critical_curves(maps)
    assert (main.closed, small.closed, np.isnan(einstein_radius(maps))) == (False, True, True)
    assert main.points.real.max() == pytest.approx(60, abs=0.2)
    assert not is_critical(lens_of(spheres((0, 0, 2, 5))))


def test_unconstrained_ground_is_kept_out_of_the_einstein_radius():
    axis = even(100, 101)
    maps = on_grid(halos((-50, 0, 2.0, 6), (50, 0, 3.0, 8)), axis, axis)
    marked = replace(maps, unconstrained=np.broadcast_to(axis > 0, maps.kappa.shape))
    smaller = [curve for curve in critical_curves(maps) if curve.kind == "tangential"][1]
    assert einstein_radius(maps) > 22
    assert einstein_radius(marked) == pytest.approx(np.sqrt(smaller.area / np.pi), rel=1e-3)


def test_a_galaxy_splits_an_image_as_in_lenstronomy():
    from lenstronomy.LensModel.lens_model import LensModel
    from lenstronomy.LensModel.Solver.lens_equation_solver import LensEquationSolver

    maps = lens_of(spheres((0, 0, 20, 0), (27, 5, 0.6, 0)))
    model = LensModel(["SIS", "SIS"])
    kwargs = [
        {"theta_E": 20, "center_x": 0, "center_y": 0},
        {"theta_E": 0.6, "center_x": 27, "center_y": 5},
    ]
    source = (27 + 5j) * (1 - 20 / abs(27 + 5j)) + 0.06 + 0.03j
    x, y = LensEquationSolver(model).image_position_from_source(
        source.real,
        source.imag,
        kwargs,
        min_distance=0.05,
        search_window=8,
        x_center=27,
        y_center=5,
    )
    places, mu = predict_images(maps, source)
    order = np.argsort(x)
    assert (len(x), len(places)) == (4, 5)
    np.testing.assert_allclose(places[1:], (x + 1j * y)[order], atol=1e-5)
    np.testing.assert_allclose(mu[1:], model.magnification(x, y, kwargs)[order], rtol=1e-3)


def test_every_point_is_found_among_the_images_of_its_own_source(cluster):
    rng = np.random.default_rng(4)
    beside = cluster.components[1].centres + rng.uniform(0.2, 2, 25) * np.exp(7j * rng.random(25))
    fold = critical_curves(cluster)[0].points[::97] + 0.03
    seen = np.r_[beside, fold, rng.uniform(-50, 50, (40, 2)) @ [1, 1j]]
    efficiency = np.r_[rng.uniform(0.5, 1, 25), np.ones(len(fold)), rng.uniform(0.5, 1, 40)]
    sources = seen - efficiency * cluster.deflection(seen.real, seen.imag)
    for image, (places, _) in zip(seen, predict_images(cluster, sources, efficiency), strict=True):
        assert abs(places - image).min() < 1e-3


def test_the_mesh_finds_what_a_fine_grid_finds():
    maps = lens_of(main_halo(), grid=BUMP)
    for source in (2 + 0.3j, 7 - 3j, 22 + 9j, 500):
        expected = find_images(maps.deflection, maps.jacobian, source, AXIS, AXIS)
        np.testing.assert_allclose(predict_images(maps, source)[0], expected, atol=1e-6)


def test_a_table_finds_any_number_of_cusps():
    clumps = Clumps("isothermal", [(-20, 7, 0.4, 0.1, 12, 0), (31, -18, 0, 0, 0.8, 0)])
    table = Tabulated.of(lambda x, y: clumps.evaluate(["psi"], x, y)[0], 1.1 + 0.3j, 120)
    np.testing.assert_allclose(np.sort(table.centres), [-20 + 7j, 31 - 18j], atol=0.01)
    rng = np.random.default_rng(5)
    offsets = np.geomspace(0.05, 25, 600) * np.exp(7j * rng.random(600))
    places = offsets + rng.choice(table.centres, 600)
    found, exact = (each.evaluate(FIELDS, places.real, places.imag) for each in (table, clumps))
    np.testing.assert_allclose(found[:3], exact[:3], atol=1e-4)
    assert np.all(abs(found[3:] - exact[3:]) < 1e-3 * np.maximum(1, exact[3]))
    maps = on_grid(empty, AXIS, AXIS)
    np.testing.assert_allclose(
        maps._plus([table]).kappa, maps._plus([replace(main_halo(), clumps=clumps)]).kappa, 2e-3
    )


def test_first_order_samples_agree_with_exact_ones_when_small():
    mass = members(30)
    scales = np.array([1, 1, 0.3, 0.3, 1, 0.02, 5]) * 1e-4
    offsets = scales * np.random.default_rng(6).standard_normal((5, 30, 7))
    x, y = np.random.default_rng(7).uniform(-60, 60, (2, 1500))
    moved = (Clumps("dpie", mass.clumps.parameters + own) for own in offsets)
    exact = [
        each.evaluate(FIELDS[:3], x, y) - mass.clumps.evaluate(FIELDS[:3], x, y) for each in moved
    ]
    for linear in (True, False):
        found = replace(mass, offsets=offsets, linear=linear).changes(FIELDS[:3], x, y)
        np.testing.assert_allclose(found, np.swapaxes(exact, 0, 1), atol=5e-6)
