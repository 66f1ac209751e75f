import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import ndimage

from lensframe import GridGeometry, InputError, LikelihoodTerm
from lensframe.fit.objective.problem import Problem
from lensframe.fit.strategy.smoothness import Smoothness
from lensframe.grids.raster import Raster
from lensframe.testing import grid_properties
from lensframe.testing.specimens import Bump


class Grid(GridGeometry):
    def setup(self, field):
        pass


class Nothing(LikelihoodTerm):
    fixes_sheet = False

    def nll(self, lens):
        return 0 * self.x


def grid(*layout):
    made = Grid()
    made.lay_out(*layout)
    return made


def drawn(*rows, uneven=True):
    cells = np.array([[mark == "#" for mark in row] for row in rows])
    return on_axes(cells, np.random.default_rng(0), uneven)


def on_axes(cells, rng, uneven):
    ys, xs = (np.cumsum(rng.uniform(2 - uneven, 2 + uneven, n + 1)) - n for n in cells.shape)
    return grid(xs, ys, cells)


@st.composite
def random_grids(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    cells = rng.random(rng.integers(2, 10, 2)) < draw(st.floats(0.2, 0.95))
    cells[0, 0] = True
    return on_axes(cells, rng, draw(st.booleans()))


def any_grid(test):
    for rows in (
        ["#"],
        ["###..###", "########", "###..###"],  # a one-cell neck
        ["##..", "##..", "..##", "..##"],  # cells that meet at a point
        ["###", "#.#", "###"],
        ["##.##", "##.##"],  # pieces whose boundary points overlap
        ["#####", "#....", "#.###", "#.#.#", "#...#", "#####"],
    ):
        test = example(drawn(*rows))(example(drawn(*rows, uneven=False))(test))
    return given(random_grids())(test)


def points_on(geometry):
    xs, ys = geometry.axes
    x, y = np.random.default_rng(0).uniform((xs[0], ys[0]), (xs[-1], ys[-1]), (300, 2)).T
    inside = geometry.contains(x, y)
    return np.r_[x[inside], geometry.x], np.r_[y[inside], geometry.y]


@any_grid
def test_operators_are_exact_for_a_quadratic_potential_in_each_piece(geometry):
    def fields(x, y, piece):
        a, b, c = 0.3 + piece, -0.8 * (piece + 1), 0.5 - piece
        return {
            "psi": a * x**2 / 2 + b * x * y + c * y**2 / 2 + 2 * x - y + 5,
            "alpha1": a * x + b * y + 2,
            "alpha2": b * x + c * y - 1,
            "kappa": (a + c) / 2,
            "gamma1": (a - c) / 2,
            "gamma2": b,
        }

    x, y = points_on(geometry)
    psi = fields(geometry.psi_x, geometry.psi_y, geometry.psi_piece)["psi"]
    for name, true in fields(x, y, geometry.interpolation(x, y) @ geometry.piece).items():
        assert abs(geometry.operator(name, x, y) @ psi - true).max() < 1e-9, name


@any_grid
def test_every_unknown_enters_kappa_and_pieces_share_none(geometry):
    grid_properties.check_unknowns(geometry)


@any_grid
def test_kappa_and_the_edge_prior_leave_only_a_plane_free_in_each_piece(geometry):
    problem = Problem.of(geometry, [Nothing().replace(x=geometry.x, y=geometry.y)], Smoothness())
    kappa = geometry.node_operator("kappa")
    roots = np.linalg.eigvalsh((kappa.T @ kappa + problem.shear_curvature).toarray())
    planes = 3 * (geometry.piece.max() + 1)
    assert abs(roots[:planes]).max() < 1e-13 * roots[-1]
    assert roots[planes] > 1e-11 * roots[-1]


@any_grid
def test_areas_and_differences_integrate_exactly(geometry):
    xs, ys = geometry.axes
    x, y = np.meshgrid(xs[1:] - np.diff(xs) / 2, ys[1:] - np.diff(ys) / 2)
    cells = geometry.contains(x.ravel(), y.ravel()).reshape(x.shape)
    area = np.sum(cells * np.outer(np.diff(ys), np.diff(xs)))
    plane = 3 * geometry.x - 4 * geometry.y
    assert geometry.piece.max() + 1 == ndimage.label(cells, np.ones((3, 3)))[1]
    assert geometry.area.sum() == pytest.approx(area)
    assert np.sum((geometry.differences(1) @ plane) ** 2) == pytest.approx(25 * area)
    assert abs(geometry.differences(2) @ (plane + geometry.piece)).max() < 1e-10


@any_grid
def test_smoothing_conserves_each_piece_and_makes_no_new_extremes(geometry):
    values = np.random.default_rng(0).random(len(geometry.x)) * (geometry.piece == 0)
    smooth = geometry.smooth(values, 1.3)
    assert geometry.share @ smooth == pytest.approx(geometry.share @ values)
    assert not smooth[geometry.piece > 0].any()
    assert 0 <= smooth.min() <= smooth.max() < values.max()


def test_no_difference_crosses_a_slit_within_one_piece():
    geometry = drawn("##.##", "##.##", "#####", uneven=False)
    xs, ys = geometry.axes
    left_tip = (geometry.x <= xs[2]) & (geometry.y == ys[0])
    for order in (1, 2):
        matrix = abs(geometry.differences(order))
        assert not (matrix.T @ (matrix @ left_tip))[geometry.x >= xs[3]].any()


def test_second_differences_reach_every_row_and_column():
    geometry = grid(np.arange(5.0), np.arange(4.0))
    assert geometry.differences(2).shape[0] == 3 * 4 + 5 * 2 + 4 * 3


def test_smoothing_has_the_stated_width():
    geometry = grid(*[np.arange(-15.0, 16) * 3] * 2)
    smooth = geometry.smooth(1.0 * (np.hypot(geometry.x, geometry.y) == 0), 2.0)
    assert smooth @ geometry.x**2 == pytest.approx(6**2)


def test_the_shear_at_a_corner_follows_the_appendix():
    geometry = grid(*[np.arange(5.0) * 2] * 2)
    assert len(geometry.psi_x) == 7 * 7 - 4
    row = geometry.node_operator("gamma2").toarray()[0]
    used = {(geometry.psi_x[i] / 2, geometry.psi_y[i] / 2): row[i] for i in np.flatnonzero(row)}
    sides = dict.fromkeys([(1, 0), (0, 1), (-1, 0), (0, -1)], 1)
    weights = sides | {(0, 0): -2, (1, -1): -1, (-1, 1): -1}
    assert used == pytest.approx({place: weight / (2 * 2**2) for place, weight in weights.items()})


@pytest.mark.parametrize("stretch", [1e-6, 1.5])
@pytest.mark.parametrize("name", ["psi", "alpha1", "alpha2", "kappa", "gamma1", "gamma2"])
def test_errors_fall_with_the_square_of_the_cell(name, stretch):
    lens, errors = Bump(0.5, 60), []
    x, y = np.random.default_rng(0).uniform(-100, 100, (2, 2000))
    for count in (24, 48):
        axis = 100 * np.sinh(stretch * np.linspace(-1, 1, count + 1)) / np.sinh(stretch)
        geometry = grid(axis, axis, ~np.outer(axis[1:] > 1e-9, axis[1:] > 1e-9))
        inside = geometry.contains(x, y)
        found = geometry.operator(name, x, y) @ lens(geometry.psi_x, geometry.psi_y)["psi"]
        errors.append(np.sqrt(np.mean((found - lens(x, y)[name])[inside] ** 2)))
    assert errors[0] / errors[1] > 3.6


def test_the_stored_maps_deflect_as_the_operators_do():
    axis = 100 * np.sinh(np.linspace(-1.5, 1.5, 41)) / np.sinh(1.5)
    geometry, lens = grid(axis, axis), Bump(1.5, 20)
    psi, (x, y) = lens(geometry.psi_x, geometry.psi_y)["psi"], points_on(geometry)
    own = geometry.operator("alpha1", x, y) @ psi + 1j * (geometry.operator("alpha2", x, y) @ psi)
    error = abs(Raster(geometry).maps(psi).deflection(x, y) - own)
    assert error[-len(geometry.x) :].max() < 1e-10
    assert error.max() < 0.01


def test_positions_outside_give_empty_rows():
    geometry = grid(np.arange(4.0), np.arange(4.0), ~np.diag([False, True, False]))
    x, y = np.array([[1.5, 1.0, 3.0, 3.001, -50, np.nan], [1.5, 1.5, 3.0, 1.0, 1, 1]])
    assert geometry.contains(x, y).tolist() == [False, True, True, False, False, False]
    assert geometry.interpolation(x, y).sum(axis=1) == pytest.approx([0, 1, 1, 0, 0, 0])
    assert geometry.operator("psi", x, y).sum(axis=1) == pytest.approx([0, 1, 1, 0, 0, 0])


@pytest.mark.parametrize(
    "layout",
    [
        (np.arange(3.0)[::-1], np.arange(3.0)),
        (np.arange(3.0), np.arange(4.0), np.ones((2, 3), bool)),
        (np.arange(3.0), np.arange(3.0), np.zeros((2, 2), bool)),
    ],
)
def test_a_bad_layout_is_refused(layout):
    with pytest.raises(InputError, match="axes must increase"):
        grid(*layout)
