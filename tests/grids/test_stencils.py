import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lensframe.grids import stencils

GAPS = st.lists(st.floats(0.1, 10), min_size=3, max_size=3).map(lambda g: np.array(g)[:, None])
PARABOLA = np.polynomial.Polynomial([0.3, -1.1, 0.7])


@given(GAPS, st.floats(0, 1))
def test_every_stencil_is_exact_for_a_parabola(gaps, fraction):
    points, t = np.r_[0, np.cumsum(gaps)], np.array([fraction])
    values, at, slope = PARABOLA(points), points[1] + t * gaps[1], PARABOLA.deriv()
    assert stencils.first_difference(*gaps[:2]) @ values[:3] == pytest.approx([slope(points[1])])
    assert stencils.second_difference(*gaps[:2]) @ values[:3] == pytest.approx([1.4])
    assert stencils.value_weights(gaps, t) @ values == pytest.approx(PARABOLA(at), abs=1e-9)
    assert stencils.slope_weights(gaps, t) @ values == pytest.approx(slope(at), abs=1e-9)


@given(GAPS)
def test_values_and_slopes_join_up_with_the_next_cell(gaps):
    end = np.ones(1)
    assert stencils.value_weights(gaps, end)[0] == pytest.approx([0, 0, 1, 0])
    following = np.r_[0, stencils.first_difference(*gaps[1:])[0]]
    assert stencils.slope_weights(gaps, end)[0] == pytest.approx(following, abs=1e-10)
