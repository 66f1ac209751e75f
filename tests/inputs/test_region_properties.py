"""Whatever a region file holds, it gives a mask that works or an InputError."""

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from lensframe import InputError
from lensframe.frame import Frame
from lensframe.inputs.masks.mask import read_mask
from lensframe.inputs.masks.options import MaskOptions

X, Y = np.random.default_rng(0).uniform(-100, 100, (2, 200))
SYSTEMS = ["", "fk5", "icrs", "fk4", "galactic", "ecliptic", "image", "physical", "j2000", "b1950"]
ODD = [
    *("nan", "inf", "-inf", "1e400", "1e300", "1e-320", "0", "-0", "-5", "91", "361", "1_0", "٣"),
    *("", ".", "-", "e", ":", "::", "1:2", "1:2:3:4", "25:61:61", "10h", "1d2m", "10h0m0s", "²"),
    *('"', "'", '0"', '-1"', 'nan"', '1e300"', "1d", "1r", "1p", "1i", "{", "}", "#", ";", "||"),
]
_usual = st.sampled_from(["10", "20", "10.01", "19.99", "30", '30"', "0.5'", "00:40:00", "5"])
_number = st.one_of(_usual, _usual, _usual, _usual, st.sampled_from(ODD))
_COUNTS = {"circle": [3], "ellipse": [4, 5, 7], "box": [4, 5, 7], "annulus": [4, 5], "polygon": [6]}


@st.composite
def shapes(draw):
    word = draw(st.sampled_from([*_COUNTS, *_COUNTS, "point", "panda", "global", "composite"]))
    count = draw(st.sampled_from(4 * _COUNTS.get(word, [2]) + [0, 1, 8]))
    numbers = draw(st.lists(_number, min_size=count, max_size=count))
    form = draw(st.sampled_from(["({})"] * 6 + [" {}", "({}", "(({}))"]))
    remark = draw(st.sampled_from(["", "", " # include=0", " # text={a;b(}", " ||", ' # text="']))
    return (
        draw(st.sampled_from(["", "-", "+", "!"])) + word + form.format(",".join(numbers)) + remark
    )


_files = st.builds(
    lambda system, lines, end: end.join([system, *lines]),
    st.sampled_from(SYSTEMS),
    st.lists(st.one_of(shapes(), shapes(), shapes(), st.text(max_size=12)), min_size=1, max_size=2),
    st.sampled_from(["\n", "\r\n", "; "]),
)
fuzzed = settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])


def read(path):
    return read_mask(MaskOptions(file=path), Frame((10.0, 20.0)), 1.0)


@fuzzed
@given(_files)
@example("image\ncircle(nan,1,5)")
@example("image\npolygon(1,1,inf,2,3,9)")
@example("image\ncircle(1,1,1e300)")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_text_is_read_or_refused(write, text):
    try:
        mask = read(write(text))
    except InputError:
        return
    outlines = mask.include + mask.exclude
    assert outlines
    assert all(np.isfinite(getattr(each, "outer", each).x).all() for each in outlines)
    assert mask.observed(X, Y).shape == X.shape


@settings(fuzzed, max_examples=25)
@given(
    st.tuples(st.floats(-50, 50), st.floats(-50, 50), st.floats(1, 80)),
    st.sampled_from(["circle({},{},{})", "CIRCLE( {} , {} , {} ) # color=red", "circle {} {} {}"]),
    st.sampled_from(["", "-"]),
)
def test_every_spelling_of_a_circle_is_that_circle(write, numbers, form, sign):
    x, y, radius = numbers
    mask = read(write(f"image\n{sign}{form.format(*numbers)}"))
    assert (mask.observed(X, Y) == (np.hypot(X - x, Y - y) <= radius) ^ bool(sign)).all()
