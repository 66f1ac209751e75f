import numpy as np
import pytest
from inputs.skies import as_text
from numpy.testing import assert_allclose

from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.catalogs.members import read_members
from lensframe.inputs.options import CatalogOptions

CENTER = (40.0, 0.0)
X, Y = np.array([10.0, -30, 55]), np.array([20.0, 5, -40])
RA, DEC = Frame(CENTER).to_sky(X, Y)
MAG, THETA = np.array([18.0, 19, 20.5]), np.array([30.0, -60, 80])
A, B = np.array([2.0, 1, 4]), np.array([1.0, 0.8, 1])
IDS, ZERO, LUM = [1, 2, 3], np.zeros(3), 10 ** (-0.4 * MAG)


def rows(*columns):
    return as_text(dict(enumerate(columns)), header=False)


OFFSETS = "#REFERENCE 3 40 0\n"
LISTS = {
    "offsets": OFFSETS + rows(IDS, X, Y, A, B, THETA, MAG, ZERO),
    "degrees": "# REFERENCE 0\n" + rows(IDS, RA, DEC, A, B, THETA, MAG, ZERO + 1),
    "no reference": rows(IDS, RA, DEC, A, B, THETA, MAG),
    "degrees under offsets": OFFSETS + rows(IDS, RA, DEC, A, B, THETA, MAG, ZERO + 0.5),
    "redshift in column 7": OFFSETS + rows(IDS, X, Y, A, B, THETA, ZERO + 0.308, MAG),
    "luminosity alone": OFFSETS + rows(IDS, X, Y, A, B, THETA, ZERO, LUM),
    "header": OFFSETS + "# id x y a b theta mag lum\n" + rows(IDS, X, Y, A, B, THETA, MAG, ZERO),
    "b over a": OFFSETS + rows(IDS, X, Y, B, A, THETA + 90, MAG, ZERO),
    "east of north": "RA Dec F160W q PA\n" + rows(RA, DEC, MAG, B / A, THETA - 90),
    "luminosity": "x y lum a b theta\n" + rows(X, Y, LUM, A, B, THETA),
    "sextractor": "ALPHA_J2000 DELTA_J2000 MAG_AUTO MAGERR_AUTO A_WORLD B_WORLD THETA_J2000\n"
    + rows(RA, DEC, MAG, ZERO + 0.1, A, B, THETA + 90),
}
WARNINGS = {
    "degrees under offsets": "read as degrees",
    "redshift in column 7": "from column 8",
    "luminosity alone": "luminosities in column 8",
}


@pytest.mark.parametrize("layout", LISTS)
def test_layouts(write, layout):
    members = read_members(write(LISTS[layout]), CatalogOptions(), center=CENTER)
    assert_allclose([members.x, members.y], [X, Y], atol=1e-3)
    assert_allclose([members["magnitude"], members["axis_ratio"]], [MAG, B / A])
    assert_allclose(np.degrees(members["angle"]), THETA, atol=1e-3)
    assert_allclose(members.epsilon, (A - B) / (A + B) * np.exp(2j * np.radians(THETA)), atol=1e-5)
    assert [WARNINGS[layout] in text for text in members.warnings] == [True] * (layout in WARNINGS)


def test_bad_magnitudes_cost_the_row_and_bad_shapes_do_not():
    table = {"x": np.arange(9.0), "y": np.arange(9.0) ** 2, "a": np.full(9, 2.0), "b": np.ones(9)}
    table |= {"theta": np.full(9, 40), "mag": [20, 20, 21, 21, 22, 22, 99, np.nan, 0]}
    table["b"][0] = 0
    members = read_members(table, CatalogOptions())
    assert (members.rows.tolist(), sum(members.dropped.values())) == ([1, 2, 3, 4, 5, 6], 3)
    assert_allclose(members["axis_ratio"], [1] + [0.5] * 5)


@pytest.mark.parametrize(
    ("z", "row"), [([0.3, 0.05, 0.33], 2), ([0.3, -1, 0.36], None), ([17, 19, 24], None)]
)
def test_a_redshift_far_from_the_others_is_pointed_out(z, row):
    members = read_members({"x": X, "y": Y, "mag": MAG, "z": np.array(z)}, CatalogOptions())
    assert len(members) == 3
    assert [f"being row {row}." in text for text in members.warnings] == [True] * bool(row)


def test_without_shapes_and_with_a_galaxy_twice(write):
    members = read_members(write(2 * rows(RA, DEC, MAG)), CatalogOptions())
    assert "axis_ratio" not in members
    assert "counts twice" in members.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ra dec z\n" + rows(RA, DEC, ZERO + 0.3), "no column for a magnitude"),
        ("ra dec mag_r mag_i\n" + rows(RA, DEC, MAG, MAG - 1), "--columns magnitude=NAME"),
        (OFFSETS + rows(IDS, X, Y, A, B, THETA, ZERO + 0.3, ZERO), "no galaxy's magnitude"),
    ],
)
def test_faults(write, text, message):
    with pytest.raises(InputError, match=message):
        read_members(write(text), CatalogOptions())


@pytest.mark.parametrize(
    ("file", "count", "brightest"),
    [
        ("a2744/new_member.cat", 220, 17.9),
        ("a370/galsortcutI_mosaicBright_noBCGsV2.5.cat", 122, 18.75),
        ("macs0416/CM_cat_MACSJ0416.cat", 212, 17.0166),
        ("macs1149/DERIVED_members.cat", 231, 18.858355),
    ],
)
def test_public_lists(data, file, count, brightest):
    members = read_members(data / file, CatalogOptions())
    assert (len(members), members["magnitude"][0]) == (count, brightest)
    assert 100 < np.ptp(members.x) < 300
