import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given, settings
from hypothesis import strategies as st

from lensframe.results.notation import Estimate, decade_steps, even_steps, sky_position


@pytest.mark.parametrize(
    ("estimate", "unit", "text"),
    [
        (Estimate(6.234e14, 1.13e14), "M☉", "(6.2 ± 1.1) × 10¹⁴ M☉"),
        (Estimate(1.3e15, 2e14, (1.17e15, 1.59e15)), "M☉", "(13.0 +2.9/−1.3) × 10¹⁴ M☉"),
        (Estimate(4.0, 0.5, (3.5, 4.55)), "", "4.00 ± 0.50"),
        (Estimate(4.0, 1.0, (4.2, 6.1)), "", "4.00 [4.20, 6.10]"),
        (Estimate(1234.0, 321.0), "km/s", "1230 ± 320 km/s"),
        (Estimate(-0.0004, 0.0999), "″", "0.00″ ± 0.10″"),
        (Estimate(-0.12345), "", "−0.123"),
        (Estimate(float("nan"), 1.0), "", "–"),
    ],
)
def test_a_value_is_rounded_to_its_error(estimate, unit, text):
    assert estimate.text(unit) == text


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0, 360), st.floats(-90, 90))
def test_astropy_reads_a_position_back(ra, dec):
    text = " ".join(sky_position(ra, dec)).replace("−", "-")
    read = SkyCoord(text, unit=("hourangle", "deg"))
    assert read.separation(SkyCoord(ra, dec, unit="deg")).arcsec < 0.1


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(1e-6, 1e6), st.floats(1.01, 1e9))
def test_steps_are_few_and_within_their_limits(low, ratio):
    for steps in (even_steps, decade_steps):
        found = steps(low, low * ratio, 6)
        assert 1 <= len(found) <= 7
        assert low * (1 - 1e-6) - 1e-8 * low * ratio <= min(found)
        assert max(found) <= low * ratio * (1 + 1e-6)
