import numpy as np
import pytest
from inputs.skies import CENTER, assert_same, ellipses, galaxies, in_file_order, positions
from numpy.testing import assert_allclose

from lensframe.errors import InputError
from lensframe.frame import Frame


@pytest.mark.parametrize(("center", "width"), [(CENTER, 1800), ((0.01, -60.0), 360)])
def test_positions_in_radians(load, center, width):
    clean = galaxies(1500, width, center)
    table = clean | {name: np.radians(clean[name]) for name in ("ra", "dec")}
    noticed, stated = load(table), load(table, ra_unit="rad")
    for catalog in (noticed, stated):
        assert_same(catalog, load(clean))
        assert catalog.columns["dec"]["unit"] == "rad"
    assert "read as radians" in noticed.warnings[0]
    assert stated.warnings == ()


def test_degrees_near_the_origin_stay_degrees(load):
    for center in ((1.0, 0.5), (3.586, -1.2)):
        assert load(galaxies(3000, 200, center)).frame.center == pytest.approx(center, abs=0.01)
    crowded = load(galaxies(3000, 40, (1.0, 0.5)), ra_unit="deg")
    assert crowded.frame.center == pytest.approx((1.0, 0.5), abs=0.01)
    assert "per arcmin²" in crowded.warnings[0]


def test_a_sparse_field_in_radians_raises_a_doubt(load):
    table = galaxies(1000, 3600)
    table |= {name: np.radians(table[name]) for name in ("ra", "dec")}
    assert "--ra-unit rad" in load(table).warnings[0]


def test_a_second_table_in_radians_is_known_by_the_field(load):
    table = {"ra": np.radians([150.1, 150.11]), "dec": np.radians([2.2, 2.2])}
    assert_allclose(sorted(load(table, required=(), frame=Frame(CENTER)).x), [-35.97, 0], atol=0.01)


def test_an_impossible_density_in_x_and_y(load):
    x, y = np.random.default_rng(0).uniform(0, 30, (2, 3000))  # a field of 30′, in arcmin
    assert "--xy-unit" in load({"x": x, "y": y}, required=()).warnings[0]


def test_theta_in_radians(load):
    clean = galaxies()
    a, b, theta = ellipses(clean)
    table = positions(clean) | {"a": a, "b": b, "theta": np.radians(theta)}
    assert_same(load(table), load(clean))
    assert "read as radians" in load(table).warnings[0]
    assert load(table, theta_unit="rad").warnings == ()
    assert load(table, theta_unit="deg").columns["theta"]["unit"] == "deg"


def sextractor(turn, mirrored=False):
    """An image whose x axis lies `turn` degrees from west towards north."""
    clean = galaxies(center=(150.1, 0.0))
    a, b, theta = ellipses(clean)
    west, north = Frame((150.1, 0.0)).to_plane(clean["ra"], clean["dec"])
    pixels = (west + 1j * north) * np.exp(-1j * np.radians(turn)) / 0.2
    sign = -1 if mirrored else 1
    table = {"ALPHA_J2000": clean["ra"], "DELTA_J2000": clean["dec"], "A_IMAGE": a, "B_IMAGE": b}
    table |= {"X_IMAGE": pixels.real + 2000, "Y_IMAGE": sign * pixels.imag + 2000}
    table |= {"THETA_IMAGE": sign * (theta - turn), "THETA_J2000": theta - 90}
    return table | {"THETA_WORLD": -theta}, clean


AXES = "a=A_IMAGE,b=B_IMAGE,theta="


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turn", [0, 45, -110])
def test_sextractor_angles(load, turn, mirrored):
    table, clean = sextractor(turn, mirrored)
    for angle in ("THETA_J2000", "THETA_WORLD"):
        catalog = load(table, columns=AXES + angle)
        assert_same(catalog, load(clean))
        assert catalog.warnings == ()
    for lacking in ("", "X_IMAGE", "THETA_J2000"):
        part = {name: values for name, values in table.items() if name != lacking}
        catalog = load(part, columns=AXES + "THETA_IMAGE")
        assert_same(catalog, load(clean), 1e-4)
        assert len(catalog.warnings) == (turn != 0 or mirrored)


def test_flips_that_describe_the_angle_are_not_applied_twice(load):
    table, clean = sextractor(0, mirrored=True)
    assert_same(load(table, columns=AXES + "THETA_J2000", flip_e1=True, flip_e2=True), load(clean))
    assert_same(load(table, columns=AXES + "THETA_IMAGE", flip_e2=True), load(clean))
    with pytest.raises(InputError, match="flips do not describe"):
        load(table, columns=AXES + "THETA_IMAGE", flip_e1=True)


def test_frames_that_cannot_be_reconciled(load):
    table, clean = sextractor(45)
    with pytest.raises(InputError, match="angle on the sky, but the positions are x and y"):
        load(table, columns=AXES + "THETA_J2000,x=X_IMAGE,y=Y_IMAGE", xy_unit=0.2)
    assert "turned by 45.0°" in load(table | {"e1": clean["e1"], "e2": clean["e2"]}).warnings[0]
    del table["X_IMAGE"], table["THETA_J2000"]
    assert "north up" in load(table, columns=AXES + "THETA_IMAGE").warnings[0]


FILE_AXES = {  # the directions of the file's first and second axes, as steps east and north
    (False, False): ((-1, 0), (0, 1)),
    (False, True): ((1, 0), (0, 1)),
    (True, False): ((0, 1), (-1, 0)),
    (True, True): ((0, 1), (1, 0)),
}


@pytest.mark.parametrize("flips", FILE_AXES)
def test_shear_and_flexion_turn_with_their_spins(load, flips):
    """All three point 20° from the file's first axis, far enough out for north to have turned."""
    frame, angle = Frame((10.0, 80.0)), np.radians(20)
    east, north = 1e-5 * np.array([np.cos(angle), np.sin(angle)]) @ FILE_AXES[flips]
    x, y = frame.to_plane([20, 20 + east / np.cos(np.radians(80))], [80, 80 + north])
    on_plane = np.arctan2(y[1] - y[0], x[1] - x[0])
    pairs = {1: ("f1", "f2"), 2: ("e1", "e2"), 3: ("g_flex1", "g_flex2")}
    table = {"ra": [20.0], "dec": [80.0]}
    for spin, (one, other) in pairs.items():
        table |= {one: [0.3 * np.cos(spin * angle)], other: [0.3 * np.sin(spin * angle)]}
    catalog = load(table, list(table)[2:], frame=frame, flip_e1=flips[0], flip_e2=flips[1])
    for spin, (one, other) in pairs.items():
        expected = 0.3 * np.exp(1j * spin * on_plane)
        assert catalog[one][0] + 1j * catalog[other][0] == pytest.approx(expected, abs=1e-3)


def test_flexion_units(load):
    table = {"x": [0], "y": [0], "f1 [1/arcmin]": [0.6], "f2 [arcsec-1]": [0.02]}
    catalog = load(table | {"f_error (1/deg)": [36]}, required=("f1", "f2", "f_error"))
    assert_allclose([catalog[role][0] for role in ("f1", "f2", "f_error")], [0.01, 0.02, 0.01])
    with pytest.raises(InputError, match="no column for f2"):
        load({"x": [0], "y": [0], "f1": [0.1]}, required=(), optional=("f1", "f2"))


@pytest.mark.parametrize("length", [5, 40])
@pytest.mark.parametrize("kind", ["fits", "ascii.ecsv", "hdf5", "parquet", "columns", "lists"])
def test_vectors_stay_with_their_rows(tmp_path, write, load, kind, length):
    from astropy.table import Table

    table = galaxies(30) | {"n": np.arange(30)}
    pz = 1.0 + np.add.outer(np.arange(30), np.arange(length))
    pz[7, 2] = np.nan
    source, name = tmp_path / "table", "pz"
    if kind == "columns":
        source, name = table | {f"p_{i:02}": pz[:, i] for i in range(length)}, "p_*"
    elif kind == "lists":
        Table(table | {"pz": [";".join(map(str, row)) for row in pz]}).write(source, format="csv")
    else:
        pytest.importorskip({"hdf5": "h5py", "parquet": "pyarrow"}.get(kind, "astropy"))
        Table(table | {"pz": pz}).write(
            source, format=kind, **{"path": "a"} if kind == "hdf5" else {}
        )
    catalog = load(source, optional=["pz"], columns={"pz": name}, where="n % 3 != 0")
    pz[7] = np.nan
    assert_allclose(in_file_order(catalog, "pz"), pz[np.arange(30) % 3 != 0])
    half = catalog.select(catalog.x > 0, "masked")
    assert_allclose(half["pz"], pz[half.rows - 1])


def test_redshift_errors_and_membership_cost_no_rows(load):
    table = {"x": [0, 1, 2], "y": [0, 1, 2], "z_err": [0.1, -99, np.nan]}
    catalog = load(table | {"p_mem": [0.3, np.nan, 1]}, required=("z_error", "membership"))
    assert_allclose(
        [catalog["z_error"], catalog["membership"]], [[0.1, np.nan, np.nan], [0.3, 0, 1]]
    )
    with pytest.raises(InputError, match=r"row 2: p_mem = 30 is no probability"):
        load(table | {"p_mem": [0, 30, 1]}, required=["membership"])
