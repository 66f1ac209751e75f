"""The parsers give a result or an InputError, whatever they are fed."""

import csv
import io
import os
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from inputs import test_image_lists, test_members, test_tables
from numpy.testing import assert_array_equal

from lensframe.errors import InputError
from lensframe.inputs.catalogs.building import build_catalog
from lensframe.inputs.catalogs.distribution import read_distribution
from lensframe.inputs.catalogs.guessing import guess_content
from lensframe.inputs.catalogs.images import read_images
from lensframe.inputs.catalogs.members import read_members
from lensframe.inputs.catalogs.where import rows_where
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.reading import read_table
from lensframe.inputs.tables.roles import Roles

PLAIN = CatalogOptions()
many = settings(
    max_examples=int(os.environ.get("LENSFRAME_EXAMPLES", "100")),
    suppress_health_check=list(HealthCheck),
)
SAMPLES = [
    *test_tables.DIALECTS.values(),
    *test_image_lists.LISTS.values(),
    *test_members.LISTS.values(),
]
PIECES = st.sampled_from(
    [
        *" \t\n,;|&#%\"'-+.:{}[]$\\^*0123456789−²٣",
        *[
            "nan",
            "inf",
            "1e999",
            "-99",
            "ra",
            "dec",
            "x",
            "y",
            "z",
            "e1",
            "e2",
            "id",
            "system",
            "mag",
            "theta",
            "a",
            "b",
            "RAh",
            "10:00:00",
        ],
        *("#REFERENCE 0\n", "#REFERENCE 3 10 20\n", "#REFERENCE 2 1 1\n", "\\\\\n", "\n\n"),
    ]
)
SCRAPS = st.lists(PIECES | st.text(max_size=2), max_size=4).map("".join)


@st.composite
def damaged_tables(draw):
    text = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        end = start + draw(st.sampled_from([0, 0, 1, 3, 20, 1000]))
        text = text[:start] + draw(SCRAPS) + text[end:]
    return text


@many
@given(damaged_tables() | st.lists(PIECES, max_size=40).map("".join))
def test_any_text_is_read_or_refused(write, text):
    path = write(text.encode("utf-8", "replace"))
    for read in (
        lambda: build_catalog(read_table(path), PLAIN, (), ("e1", "e2", "weight", "z")),
        lambda: read_images(path, PLAIN, optional=("delay",)),
        lambda: read_members(path, PLAIN),
    ):
        with suppress(InputError):
            catalog = read()
            assert len(catalog) > 0
            assert np.isfinite(catalog.x + catalog.y).all()
    with suppress(InputError):
        assert read_distribution(path).weights.sum() == pytest.approx(1)
    with suppress(InputError):
        assert guess_content(read_table(path, ragged=True), PLAIN)


NOTES = st.lists(st.sampled_from([*'\n ,;|\t"#12.a', "0.5", "\n\n"]), max_size=12).map("".join)


@many
@given(
    st.lists(st.tuples(*[st.integers(-4000, 4000)] * 2, NOTES), min_size=3, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL]),
    st.integers(0, 2),
)
def test_what_the_csv_module_writes_is_read_back(write, rows, delimiter, quoting, place):
    def with_note(x, y, note):
        return [*(x, y)[:place], note, *(x, y)[place:]]

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerow(with_note("x", "y", "note"))
    writer.writerows(with_note(x / 16, y / 16, f"a{note}") for x, y, note in rows)
    raw = read_table(write(text.getvalue()))
    found = [raw.numbers(raw.find(name)) for name in "xy"]
    assert_array_equal(found, np.array([row[:2] for row in rows]).T / 16)


IDS = st.lists(st.text("0129.abA_-* ²", max_size=5) | st.text(max_size=3), min_size=1, max_size=8)


@many
@given(IDS, st.sampled_from(["id", "image", "system"]))
def test_any_ids_are_grouped_or_refused(ids, name):
    places = np.arange(len(ids)) * 5.0
    with suppress(InputError):
        images = read_images({name: ids, "x": places, "y": places**2 % 17}, PLAIN)
        assert len(set(images["image"])) == len(images) == len(ids)
        assert np.unique(images["system"], return_counts=True)[1].min() > 1


TABLE = {
    "n": np.array([0, 3, -2, 2**62]),
    "u": np.uint8([0, 1, 128, 255]),
    "f": np.float32([0.5, np.nan, 2, np.inf]),
    "b": np.array([True, False, True, False]),
    "t": np.array(["a", "", "1p", "7"]),
    "empty": np.array(["", "", "", ""]),
    "v": np.zeros((4, 40)),
    "c": np.array([1j, 0, 0, 0]),
}
ATOMS = st.sampled_from(
    [*TABLE, "v[1]", "`t`", "nobody", "0", "1", "64", "2.5", "1e999", "'a'", "True", "9" * 19, "()"]
)
SIGNS = st.sampled_from(
    [
        "+",
        "-",
        "*",
        "/",
        "%",
        "**",
        "&",
        "|",
        "^",
        "<<",
        ">>",
        "<",
        "<=",
        "==",
        "!=",
        "=",
        "and",
        "or",
        "&&",
        "in",
        ",",
        "is",
    ]
)
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.tuples(inner, SIGNS, inner).map(" ".join)
        | st.tuples(st.sampled_from(["", "-", "~", "not ", "abs", "missing"]), inner).map(
            lambda parts: "{}({})".format(*parts)
        )
    ),
    max_leaves=6,
)


@many
@given(EXPRESSIONS | st.text(max_size=12) | st.tuples(EXPRESSIONS, SCRAPS).map("".join))
def test_any_cut_selects_rows_or_is_refused(expression):
    with suppress(InputError):
        rows = rows_where(expression, Roles(read_table(TABLE), {}))
        assert (rows.dtype, rows.shape) == (bool, (4,))


CONDITIONS = st.recursive(
    st.tuples(
        st.sampled_from(["n", "u", "n & 6", "u >> 1", "n + u", "n % 3"]),
        st.sampled_from(["<", "<=", "==", "!=", ">"]),
        st.sampled_from(["0", "2", "u"]),
    ).map(" ".join),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["and", "or"]), inner).map(" ".join)
        | inner.map("not ({})".format)
    ),
    max_leaves=5,
)


@given(CONDITIONS)
def test_a_cut_means_what_it_does_in_python(expression):
    table = {"n": [0, 3, -2, 6, 5], "u": [0, 1, 4, 2, 5]}
    expected = [eval(expression, {"n": n, "u": u}) for n, u in zip(*table.values(), strict=True)]
    assert rows_where(expression, Roles(read_table(table), {})).tolist() == expected
