import numpy as np
import pytest
from scipy import sparse

from lensframe.linalg.cholesky import Cholesky, Dissection, PatternError

SHAPES = {
    "one leaf": lambda x, y: (x < 8) & (y < 8),
    "square": lambda x, y: x >= 0,
    "holes": lambda x, y: (np.hypot(x - 9, y - 14) > 5) & (np.hypot(x - 21, y - 6) > 3),
    "pieces": lambda x, y: (abs(x - 14) > 2) & (abs(y - 20) > 2),
    "strip": lambda x, y: y < 6,
}


def system(shape, parameters=0, ties=0):
    """A random definite matrix on a grid, with dense last rows and ties between far points."""
    rng = np.random.default_rng(0)
    x, y = (part.ravel() for part in np.meshgrid(np.arange(30.0), np.arange(28.0)))
    x, y = x[SHAPES[shape](x, y)], y[SHAPES[shape](x, y)]
    pattern = np.pad(abs(x - x[:, None]) + abs(y - y[:, None]) <= 2, (0, parameters))
    pattern[len(x) :] = rng.random((parameters, len(pattern))) < 0.3
    pattern[tuple(rng.integers(len(x), size=(2, ties)))] = True
    dense = pattern * rng.normal(size=pattern.shape)
    dense += dense.T
    np.fill_diagonal(dense, abs(dense).sum(axis=1) + 0.1)
    return sparse.csr_array(dense), x, y


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("parameters", "ties"), [(0, 0), (3, 0), (2, 12)])
def test_solutions_and_draws_agree_with_the_dense_inverse(shape, parameters, ties):
    matrix, x, y = system(shape, parameters, ties)
    dissection = Dissection(matrix, x, y)
    assert sorted(dissection.order) == list(range(matrix.shape[0]))
    factor, identity = Cholesky(matrix, dissection), np.eye(matrix.shape[0])
    inverse, root = np.linalg.inv(matrix.toarray()), factor.backward(identity)
    assert abs(factor.solve(identity) - inverse).max() < 1e-12
    assert abs(factor.solve(identity[5]) - inverse[5]).max() < 1e-12
    assert abs(root @ root.T - inverse).max() < 1e-12
    assert np.array_equal(identity, np.eye(len(identity)))


def test_a_grid_is_split_into_small_fronts():
    matrix, x, y = system("square")
    assert max(len(front.members) for front in Dissection(matrix, x, y).fronts) < len(x) / 3


def test_a_dissection_serves_any_pattern_that_it_covers():
    (wide, x, y), narrow = system("holes", ties=12), system("holes")[0]
    with pytest.raises(PatternError):
        Cholesky(wide, Dissection(narrow, x, y))
    dissection = Dissection(wide, x, y)
    assert Cholesky(narrow, dissection).solve(narrow @ x) == pytest.approx(x, abs=1e-10)


def test_an_indefinite_matrix_is_refused():
    matrix, x, y = system("square")
    matrix[400, 400] = -1
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(matrix, Dissection(matrix, x, y))
