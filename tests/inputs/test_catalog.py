import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from numpy.testing import assert_allclose, assert_array_equal

from lensframe.errors import InputError
from lensframe.frame import Frame


def plane(count=200, width=300, height=300, **more):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-0.5, 0.5, (2, count)) * [[width], [height]]
    e1, e2 = rng.normal(0, 0.2, (2, count))
    return {"x": x, "y": y, "e1": e1, "e2": e2} | more


def sky(center=(0.01, 60.0), **given):
    table = plane(**given)
    table["ra"], table["dec"] = Frame(center).to_sky(table.pop("x"), table.pop("y"))
    return table


def in_file_order(catalog, role):
    return catalog[role][np.argsort(catalog.rows)]


def assert_identical(one, other):
    assert one.frame == other.frame
    for role in ("x", "y", *one.values):
        assert_array_equal(one[role], other[role])


def test_x_is_west_with_cos_dec(load):
    catalog = load({"ra": [359.99, 0.01], "dec": [60.0, 60.0]}, required=())
    assert_allclose(in_file_order(catalog, "x"), [18, -18], atol=1e-3)


def test_shapes_are_turned_into_the_plane(load):
    # A galaxy stretched along local north, far enough from the centre for north to have turned.
    galaxy, frame = SkyCoord(20, 80, unit="deg"), Frame((10.0, 80.0))
    x, y = frame.to_plane([20, 20], [80, 80.0001])
    expected = 0.3 * np.exp(2j * np.arctan2(y[1] - y[0], x[1] - x[0]))
    catalog = load({"position": galaxy.reshape(1), "e1": [-0.3], "e2": [0.0]}, frame=frame)
    assert abs(expected.imag) > 0.05
    assert catalog["e1"][0] + 1j * catalog["e2"][0] == pytest.approx(expected, abs=5e-4)


def test_row_order_and_zero_weights_leave_no_trace(load):
    table = sky(weight=np.linspace(1, 2, 200), m=np.linspace(-0.1, 0.2, 200))
    table["dec"][:20] = table["dec"][20]
    shuffled = {name: np.random.default_rng(1).permutation(v) for name, v in table.items()}
    junk = {"ra": 170, "dec": -3, "e1": 0.9, "e2": 0, "weight": 0, "m": 0.5}
    padded = {name: np.r_[junk[name], values] for name, values in table.items()}
    for other in (shuffled, padded):
        assert_identical(load(table, multiplicative="m"), load(other, multiplicative="m"))
    assert (np.diff(load(table).y) >= 0).all()


def test_cleaning_counts_by_reason_and_only_for_the_roles_asked(load):
    table = plane(weight=np.ones(200), z=np.ones(200), size=np.ones(200))
    for row, (name, value) in enumerate(
        [
            ("e1", np.nan),
            ("e2", -99),
            ("e1", 40),
            ("weight", 0),
            ("weight", -99),
            ("weight", 99),
            ("x", -999),
            ("y", np.inf),
            ("e1", 1.3),
            ("x", 99),
            ("size", np.nan),
            ("z", 0),
            ("z", 99),
            ("z", np.nan),
        ]
    ):
        table[name][row] = value
    table["x"][-1] = table["y"][-1] = -99
    catalog = load(table)
    assert catalog.dropped == {
        "missing value in e1": 1,
        "sentinel value in e2": 1,
        "impossible |ε| > 3": 1,
        "weight ≤ 0": 1,
        "sentinel value in weight": 2,
        "sentinel value in x": 1,
        "missing value in y": 1,
        "sentinel value in the position": 1,
    }
    assert sorted(catalog.rows) == list(range(9, 200))
    assert sorted(catalog.rows[np.isnan(catalog["z"])]) == [12, 13, 14]
    assert load(table, ellipticity="chi").dropped["impossible |χ| ≥ 1"] == 2
    assert {1, 11} & set(load(table, required=["size"], optional=()).rows) == {1}


def test_select(load):
    catalog = load(plane())
    half = catalog.select(catalog.x > 0, "masked")
    assert half.dropped == {"masked": (catalog.x <= 0).sum()}
    assert_array_equal(half["e1"], catalog["e1"][catalog.x > 0])
    assert catalog.dropped == {}
    assert "weight" not in half
    assert half.get("weight") is None


def test_calibration_comes_before_the_flips(load):
    table = {"x": [0, 1], "y": [0, 1], "e1": [0.3, 0.1], "e2": [0.2, 0.0], "w": [3, 1]}
    table |= {"m": [0.5, -0.5], "c": [0.05, 0.1], "sigma": [0.25, 0.5]}
    catalog = load(
        table, optional=("weight", "sigma"), multiplicative="m", additive=("c", 0.1), flip_e2=True
    )
    assert_allclose([catalog["e1"], catalog["e2"]], [[0.2, 0], [-0.08, 0.08]], atol=1e-12)
    assert_allclose(catalog["sigma"], [0.2, 0.4])
    with pytest.raises(InputError, match=r"not 1 \+ m"):
        load(table, multiplicative=1.02)


def test_ranges(load):
    table = plane(MAG=np.arange(200, dtype="f4") / 10, z_phot=np.linspace(0.01, 2, 200))
    assert sorted(load(table, ranges=["mag::0.3"]).rows) == [1, 2, 3, 4]
    assert load(table, ranges=["z:1.005:"]).dropped == {"outside z:1.005:": 100}
    with pytest.raises(InputError, match="Did you mean 'MAG'"):
        load(table, ranges=["magn:1:2"])
    with pytest.raises(InputError, match="no usable row"):
        load(table, ranges=["mag:30:"])


def test_names(load):
    one = np.ones(200)
    table = sky(RA=one, x_image=one, Y_IMAGE=one, W=one, e1_err=one, Mu_SN=2 * one, zphot=one)
    catalog = load(table, required=["mu_sn"], optional=["weight", "sigma", "z"])
    assert set(catalog.values) == {"mu_sn", "weight", "z"}
    assert catalog.frame.center[1] == pytest.approx(60, abs=0.01)
    assert "weight" not in load(table, columns="weight=none")
    assert "z" not in load(plane(r=one, i=one, z=23 * one))
    for given, more, message in [
        ({}, {"z_spec": 2 * one}, "several columns could be z"),
        ({}, {"z": 23 * one}, "no redshift"),
        ({"columns": "weight=wieght"}, {}, "no column 'wieght'"),
        ({"columns": "e1=e1,e2=e1"}, {}, "both e1 and e2"),
        ({"columns": "e1=e1_err"}, {}, "pair"),
        ({"columns": "x=x_image"}, {}, "--xy-unit"),
    ]:
        with pytest.raises(InputError, match=message):
            load(table | more, **given)


def test_units(load):
    assert load({"x (arcmin)": [2], "y_deg": [1]}, required=()).y.tolist() == [3600]
    assert load({"x": [2], "y": [1]}, required=(), xy_unit="0.2arcsec").x.tolist() == [0.4]
    radians = load({"RA [rad]": [np.pi], "Dec [rad]": [-np.pi / 4]}, required=())
    assert radians.frame.center == pytest.approx((180, -45))
    with pytest.raises(InputError, match="kpc"):
        load({"x (kpc)": [2], "y (kpc)": [1]}, required=())
    assert "--xy-unit" in load(plane(width=0.1, height=0.1)).warnings[0]


def test_hours_are_noticed_and_mosaics_are_not(load):
    table = sky((104.6, -56.0), width=600)
    table["ra"] /= 15
    assert "--ra-unit hour" in load(table).warnings[0]
    assert load(table, ra_unit="hour").warnings == ()
    assert load(sky((3.6, -30.0), height=900)).warnings == ()
    table = sky()
    table["ra"] /= 15
    assert "--ra-unit hour" in load(table).warnings[0]  # across 0h


def test_stray_is_refused_with_a_cure_that_works(load):
    for table, name in ((sky((150, 2)), "dec"), (plane(), "x")):
        table[name][41] = 2.5 if name == "dec" else 1e5
        with pytest.raises(InputError, match=rf"row 42.*--range {name}:") as caught:
            load(table)
        assert len(load(table, ranges=[str(caught.value).split()[-1].rstrip(".")])) == 199


def test_two_fields_are_fine_until_the_plane_is_too_wide(load):
    table = sky((150, 2))
    table["ra"][:40] += 1
    assert len(load(table)) == 200
    table["ra"][:40] += 30
    with pytest.raises(InputError, match="too wide"):
        load(table)


def test_frames(load):
    assert load(plane()).frame == Frame()
    tied = load(plane(), center=(10, 20))
    assert (tied.frame, tied.xy_unit, tied.warnings) == (Frame((10, 20)), 1, ())
    assert_allclose(load(sky((10, 20)), center=(10, 20)).x, tied.x, atol=1e-6)
    assert "--center" in load(plane(), frame=tied.frame).warnings[0]
    with pytest.raises(InputError, match="--center"):
        load(sky(), frame=Frame())


@pytest.mark.parametrize(
    ("file", "given", "count", "roles"),
    [
        ("bullet/1e0657.release1.shear.dat", {"ra_unit": "hour"}, 2838, {"weight", "z"}),
        ("a520/cat_A520_j14.fits", {}, 4953, {"weight", "z"}),
        ("a2744/abell2744_galaxies.fits", {"ellipticity": "chi"}, 5266, set()),
        ("grale/shearcatalog_redshifs.txt", {}, 12000, {"z"}),
        ("darkworlds/Training_Sky3.csv", {}, 578, set()),
    ],
)
def test_public_catalogues(data, load, file, given, count, roles):
    catalog = load(data / file, optional=("weight", "z", "sigma", "size"), **given)
    assert len(catalog) == count
    # Abell 2744's moments converged on one galaxy from several detections.
    assert ["near-duplicates" in text for text in catalog.warnings] == [True] * ("a2744" in file)
    assert set(catalog.values) == {"e1", "e2"} | roles


def test_public_catalogues_warn_without_their_flags(data, load):
    assert "--ra-unit hour" in load(data / "bullet/1e0657.release1.shear.dat").warnings[0]
    assert "e1 = 0, e2 = 1" in load(data / "a2744/abell2744_galaxies.fits").warnings[0]


@pytest.mark.parametrize(
    ("file", "peak", "radii", "shear"),
    [
        ("macs0416/background_galaxies_main.lenstool", (64.036, -24.071), (20, 150), 0.090),
        ("niemiec/arclet.dat", (8.8589068, -20.2622895), (10, 50), 0.186),
    ],
)
def test_lenstool_shapes_lie_tangentially(data, load, file, peak, radii, shear):
    catalog = load(data / file, center=peak)
    place = catalog.x + 1j * catalog.y
    ring = (abs(place) > radii[0]) & (abs(place) < radii[1])
    tangential = -(catalog["e1"] + 1j * catalog["e2"]) * place.conj() / place
    assert tangential[ring].real.mean() == pytest.approx(shear, abs=0.002)
    assert any("read as degrees" in note for note in catalog.warnings) == ("macs" in file)
