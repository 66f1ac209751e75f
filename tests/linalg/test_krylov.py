import numpy as np
import pytest

from lensframe.linalg.krylov import gmres


def system(size=120, spread=300):
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(size, size)))[0]
    symmetric = turn * np.geomspace(1, spread, size) @ turn.T
    return symmetric, symmetric + 0.02 * rng.normal(size=(size, size)), rng.normal(size=(size, 3))


def test_it_solves_an_unsymmetric_system_across_restarts():
    _, matrix, targets = system()
    found = gmres(matrix.__matmul__, np.copy, targets, 1e-10, 1000)
    assert found.converged
    assert found.iterations > 50
    assert found.columns == pytest.approx(np.linalg.solve(matrix, targets), abs=1e-8)


@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-7])
@pytest.mark.parametrize("scale", [1, 1e-8, 1e8])
def test_it_stops_at_the_tolerance_in_the_norm_of_the_preconditioner(tolerance, scale):
    symmetric, matrix, targets = system()
    inverse, targets = np.linalg.inv(symmetric + 5 * np.eye(120)), scale * targets

    def worst(found):
        sizes = [np.sum(r * (inverse @ r), 0) for r in (targets - matrix @ found.columns, targets)]
        return np.sqrt(np.max(sizes[0] / sizes[1]))

    found = gmres(matrix.__matmul__, inverse.__matmul__, targets, tolerance, 100)
    early = gmres(matrix.__matmul__, inverse.__matmul__, targets, tolerance, found.iterations - 1)
    assert (found.converged, early.converged) == (True, False)
    assert worst(found) <= tolerance < worst(early)


def test_an_exact_preconditioner_needs_one_iteration():
    matrix, _, targets = system()
    found = gmres(matrix.__matmul__, np.linalg.inv(matrix).__matmul__, targets, 1e-8, 10)
    assert (found.iterations, found.converged) == (1, True)
    assert matrix @ found.columns == pytest.approx(targets)


def test_each_column_has_its_own_matrix_and_may_be_empty_or_solved_early():
    diagonals = np.c_[np.linspace(1, 9, 40), np.ones(40), np.linspace(2, 3, 40)]
    targets = np.ones((40, 1)) * [1, 1, 0]
    found = gmres(diagonals.__mul__, np.copy, targets, 1e-10, 100)
    assert found.converged
    assert found.columns == pytest.approx(targets / diagonals, abs=1e-8)
