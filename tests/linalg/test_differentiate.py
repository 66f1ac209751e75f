import numpy as np
import pytest

from lensframe.linalg.differentiate import absolute_power, pointwise_derivatives


def test_derivatives_agree_with_closed_forms_at_pointwise_cost():
    a, b, c = values = np.random.default_rng(0).uniform(-2, 2, (3, 50))
    calls = []

    def function(v):
        calls.append(v)
        return np.sin(v[0]) * v[1] ** 2 + v[0] * np.exp(v[2])

    gradient, hessian = pointwise_derivatives(function, values)
    sin, cos, exp = np.sin(a), np.cos(a), np.exp(c)
    assert gradient == pytest.approx(np.array([cos * b**2 + exp, 2 * sin * b, a * exp]), abs=1e-6)
    rows = [[-sin * b**2, 2 * cos * b, exp], [2 * cos * b, 2 * sin, 0 * a], [exp, 0 * a, a * exp]]
    assert hessian == pytest.approx(np.array(rows), abs=1e-5)
    assert len(calls) == 13


def test_the_step_grows_with_large_values():
    gradient, hessian = pointwise_derivatives(lambda v: v[0] ** 2, np.array([[1e7, -3e5]]))
    assert gradient[0] == pytest.approx([2e7, -6e5])
    assert hessian[0, 0] == pytest.approx([2, 2])


def test_the_absolute_power_flips_negative_eigenvalues():
    matrices = np.array([[[1.0, 2], [2, 1]], [[4, 0], [0, 9]]]).transpose(1, 2, 0)
    assert absolute_power(matrices, 1)[..., 0] == pytest.approx(np.array([[2, 1], [1, 2]]))
    assert absolute_power(matrices, -0.5)[..., 1] == pytest.approx(np.diag([1 / 2, 1 / 3]))
