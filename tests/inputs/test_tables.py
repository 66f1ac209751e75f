import gzip

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from numpy.testing import assert_allclose

from lensframe.errors import InputError
from lensframe.inputs.tables import delimited

CSV = "x,y,e1,e2\n10.5,-2.25,0.125,-0.2\n-3.5,1.75,0.3,0.01\n4.25,7.5,-0.4,0.25\n"
SPACES = CSV.replace(",", " ")
ROWS = SPACES.split("\n", 1)[1]
COLUMNS = {
    "x": [10.5, -3.5, 4.25],
    "y": [-2.25, 1.75, 7.5],
    "e1": [0.125, 0.3, -0.4],
    "e2": [-0.2, 0.01, 0.25],
}
DIALECTS = {
    "csv": CSV,
    "spaces": SPACES,
    "tabs": CSV.replace(",", "\t"),
    "aligned tabs": SPACES.replace(" 1.75", "\t\t1.75").replace(" ", "\t"),
    "comma and space": CSV.replace(",", ", "),
    "bars": "|" + CSV.replace(",", " | ").replace("\n", " |\n|"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": SPACES.replace(".", ","),
    "quoted decimal commas": '"'
    + SPACES.replace(".", ",").replace(" ", '","').replace("\n", '"\n"'),
    "title": "Abell 2744, cut at 27 mag, 2020\n\n" + CSV,
    "padded title": "Shapes,,,\n,,,\n" + CSV + ",,,\n",
    "title as wide as the table": "Shapes of my galaxies\n" + SPACES,
    "title with numbers": "Abell 2744 seed 3 of 10\n" + SPACES,
    "commented header": "# made by me today\n# " + SPACES.replace("\n", "\n# a b c d\n", 1),
    "header with other delimiter": "# x y e1 e2\n" + CSV.split("\n", 1)[1],
    "units in the header": "#  x (arcsec)  y [arcsec]  G1  G2\n" + ROWS,
    "units row": CSV.replace("e2\n", "e2\narcsec,arcsec,,\n------,---,--,--\n"),
    "sextractor": "# 1 X Along [arcsec]\n# 2 Y Up [arcsec]\n# 3 E1 One\n# 4 E2 Two\n" + ROWS,
    "fortran": SPACES.replace("0.125", "1.25D-01").replace("-0.2", "-2.0-001"),
    "unicode minus": CSV.replace("-", "−"),
    "remarks": SPACES.replace("0.01\n", "0.01  # near a star\n\n"),
    "trailing delimiters": CSV.replace("\n", ",\n").replace("e2,", "e2"),
    "header with spare delimiters": CSV.replace("e2", "e2,,"),
    "row of dashes": CSV.replace("e2\n", "e2\n,-,-,-\n"),
    "prose that resembles a header": "# 1 x west\n# 2 y north\n# Reference 1 is Smith\n# " + SPACES,
    "joined files": CSV.replace("0.01\n", "0.01\nx,y,e1,e2\n"),
}


def assert_is_the_table(catalog):
    assert catalog.rows.tolist() == [1, 2, 3]
    assert catalog.dropped == {}
    for role, values in COLUMNS.items():
        assert_allclose(catalog[role], values, rtol=1e-12)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_text_dialects(write, load, dialect):
    assert_is_the_table(load(write(DIALECTS[dialect])))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_long_tables_read_like_short_ones(write, load, dialect, monkeypatch):
    monkeypatch.setattr(delimited, "_LONG", 0)
    assert_is_the_table(load(write(DIALECTS[dialect])))


def test_headerless_table_keeps_its_first_row(write, load):
    assert_is_the_table(load(write(ROWS), columns="x=1,y=2,e1=3,e2=4"))
    assert_is_the_table(load(np.array(list(COLUMNS.values())).T, columns="x=1,y=2,e1=3,e2=4"))
    with pytest.raises(InputError, match=r"no header.*NUMBER"):
        load(write(ROWS))
    catalog = load(write("nan nan NA NA\n" + ROWS), columns="x=1,y=2,e1=3,e2=4")
    assert catalog.rows.tolist() == [2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("x,y,e1,e2\n", "empty"),
        (CSV.replace("0.3", "0.3x"), r"row 2 \(line 3\): e1 = '0.3x' is not a number"),
        (CSV.replace("0.3", "0_3"), "not a number"),
        (SPACES.replace(" 0.3", ""), "line 3, has 3 fields"),
        (SPACES.replace(" 0.125", ""), "line 2, has 3 fields"),
        (CSV.replace(".", ","), "4 names, but the rows have 8"),
        (CSV.replace("10.5", '"1,050"'), "ambiguous"),
        (DIALECTS["decimal commas"].replace("10,5", "1.050"), "ambiguous"),
        ("x;y;e1;e2;e1\n1;2;0.1;0.1;0.2\n", "several columns could be e1"),
        ("id,x,y,e1,e2\na,1,2,0.1,0.1\nTotal,1,2,0.1,0.1\n", "line 3, sums up"),
        ("# " + SPACES + "# y x e1 e2\n" + ROWS, "line 5, is a second header"),
        ("<html><body>404</body></html>", "web page"),
    ],
)
def test_faults_name_place_and_cause(write, load, text, message):
    with pytest.raises(InputError, match=message):
        load(write(text))


def test_decimal_option_settles_ambiguity(write, load):
    path = write("x;y\n1,050;2,125\n3,500;4,750\n")
    with pytest.raises(InputError, match="ambiguous"):
        load(path, required=())
    assert load(path, required=(), decimal=",").x.tolist() == [1.05, 3.5]


def test_text_in_an_unused_column_does_no_harm(write, load):
    text = CSV.replace("\n", ',"NGC 1, #2"\n').replace('e2,"NGC 1, #2"', "e2,note")
    assert_is_the_table(load(write(text)))


@pytest.mark.parametrize(
    "row",
    ["06:58:36,-00:30:00", "06 58 36.0,-00 30 00", "6h58m36s,-0d30m00s", "104d39m00s,−0°30′00″"],
)
def test_sexagesimal(write, load, row):
    catalog = load(write(f"ra,dec,e1,e2\n{row},0.1,0.2\n"))
    assert catalog.frame.center == pytest.approx((104.65, -0.5))


def test_sexagesimal_degrees_need_the_option(write, load):
    path = write("ra,dec,e1,e2\n104:39:00,-00:30:00,0.1,0.2\n")
    with pytest.raises(InputError, match="--ra-unit deg"):
        load(path)
    assert load(path, ra_unit="deg").frame.center == pytest.approx((104.65, -0.5))


@pytest.mark.parametrize("kind", ["fits", "ascii.ecsv", "ascii.ipac", "votable", "hdf5", "parquet"])
def test_formats_with_units_and_masked_cells(tmp_path, load, kind):
    if kind in ("hdf5", "parquet"):
        pytest.importorskip({"hdf5": "h5py", "parquet": "pyarrow"}[kind])
    table = Table({name: [*values, 0.0] for name, values in COLUMNS.items()})
    table["x"] = table["x"] / 60 * units.arcmin
    table["weight"] = MaskedColumn([1, 2, 3, 4], mask=[0, 0, 0, 1])
    extra = {"path": "shapes/all", "serialize_meta": True} if kind == "hdf5" else {}
    table.write(tmp_path / "table", format=kind, **extra)
    for source in (tmp_path / "table", table):
        catalog = load(source)
        assert_allclose(catalog.x, COLUMNS["x"])
        assert catalog["weight"].tolist() == [1, 2, 3]
        assert catalog.dropped == {"missing value in weight": 1}


def test_plain_hdf5_and_parquet(tmp_path, load):
    h5py, arrow = pytest.importorskip("h5py"), pytest.importorskip("pyarrow")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, values in COLUMNS.items():
            file[f"one/{name}"], file[f"two/{name}"] = np.zeros(3), values
    with pytest.raises(InputError, match=r"more than one table.*one.*two"):
        load(tmp_path / "a.h5")
    assert_is_the_table(load(tmp_path / "a.h5", hdu="/two"))
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table(COLUMNS), tmp_path / "a.pq")
    assert_is_the_table(load(tmp_path / "a.pq"))


def test_fits_hdus(tmp_path, write, load):
    def save(*names):
        tables = [Table(COLUMNS if name != "LDAC_IMHEAD" else {"card": ["a"]}) for name in names]
        parts = [fits.BinTableHDU(table, name=n) for table, n in zip(tables, names, strict=True)]
        fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(tmp_path / "a.cat", overwrite=True)
        return tmp_path / "a.cat"

    content = save("LDAC_IMHEAD", "LDAC_OBJECTS").read_bytes()
    assert_is_the_table(load(write(gzip.compress(content), "a.fits.gz")))
    with pytest.raises(InputError, match="truncated"):
        load(write(content[:-2850], "short.fits"))
    with pytest.raises(InputError, match=r"hdu: 1 \(STARS\), 2 \(GALAXIES\)"):
        load(save("STARS", "GALAXIES"))
    assert_is_the_table(load(tmp_path / "a.cat", hdu="galaxies"))
    assert_is_the_table(load(tmp_path / "a.cat", hdu=2))
    with pytest.raises(InputError, match="holds no table"):
        load(save())


def test_null_in_a_fits_ascii_table(tmp_path, load):
    columns = [fits.Column(n, "F8.3", array=v, null="0.300") for n, v in COLUMNS.items()]
    fits.TableHDU.from_columns(columns).writeto(tmp_path / "a.fits")
    assert load(tmp_path / "a.fits").dropped == {"missing value in e1": 1}


def test_arrays_in_memory(load):
    assert_is_the_table(load(COLUMNS))
    assert_is_the_table(load(Table(COLUMNS).as_array()))
    pairs = np.c_[COLUMNS["e1"], COLUMNS["e2"]]
    assert_is_the_table(load({"x": COLUMNS["x"], "y": COLUMNS["y"], "g": pairs}))
    with pytest.raises(InputError, match="lengths"):
        load(COLUMNS | {"x": [1, 2]})


def test_lenstool_offsets_and_angles(write, load):
    rows = "1 36 0 3 1 0 0 25\n2 0 72 3 1 45 1.5 25\n"
    for line in ("#REFERENCE 3 150 60", "# REFERENCE 1 10:00:00 +60:00:00"):
        catalog = load(write(f"{line}\n{rows}"), required=("e1", "e2", "ra", "dec"))
        assert catalog.frame.center == (150, 60)
        assert_allclose([catalog["ra"], catalog["dec"]], [[149.98, 150], [60, 60.02]], atol=1e-9)
        assert_allclose([catalog["e1"], catalog["e2"]], [[0.5, 0], [0, 0.5]], atol=1e-3)
        assert_allclose(catalog["z"], [np.nan, 1.5])
    assert load(write(rows), format="lenstool").x.tolist() == [36, 0]
    pixels = write(f"#REFERENCE 2 100 200\n{rows}")
    assert load(pixels, xy_unit=0.5).y.tolist() == [100, 136]
    with pytest.raises(InputError, match="--xy-unit"):
        load(pixels)
    with pytest.raises(InputError, match="cannot read '#REFERENCE 3'"):
        load(write(f"#REFERENCE 3\n{rows}"))


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#REF!", "#NAME?", "#WERT!", '"#VALUE!"'])
@pytest.mark.parametrize("delimiter", [",", " ", "; "])
def test_a_spreadsheet_error_is_a_counted_gap_and_no_comment(write, load, error, delimiter):
    rows = [["x", "y", "e1", "e2"], *([f"{n}.5", f"{n * n}.5", "0.1", "0.2"] for n in range(8))]
    rows[2][0] = rows[4][2] = error
    catalog = load(write("\n".join(map(delimiter.join, rows)) + "\n#NVSS sources end here\n"))
    assert list(catalog.x) == [0.5, 2.5, 4.5, 5.5, 6.5, 7.5]
    assert sum(catalog.dropped.values()) == 2


@pytest.mark.parametrize(
    ("delimiter", "cell"),
    [
        (",", '"two\nlines"'),
        (",", '"a row follows:\n1,2,0.1,0.1,none\n\n# and ""more"""'),
        (" ", '"two\nlines"'),
        (",", "1;2;3;4;5;6;7;8"),
        (",", "0.1|0.2|0.3|0.4|0.5|0.6|0.7"),
        (",", "1 2 3 4 5 6 7 8"),
        (",", '"[1, 2, 3, 4, 5, 6, 7, 8]"'),
        (";", "1.5,2.5,3.5,4.5,5.5,6.5,7.5"),
        ("\t", "1 2 3 4 5 6 7 8"),
        (" ", "1,2,3,4,5,6,7,8"),
    ],
)
@pytest.mark.parametrize("form", ["{row}{delimiter}{cell}\n", "{cell}{delimiter}{row}\n"])
def test_cells_with_line_breaks_and_lists(write, load, delimiter, cell, form):
    rows = CSV.replace(",", delimiter).splitlines()
    cells = ["note", cell, cell, cell]
    text = "".join(
        form.format(row=row, delimiter=delimiter, cell=cell)
        for row, cell in zip(rows, cells, strict=True)
    )
    assert_is_the_table(load(write(text)))
    line = 3 + cell.count("\n")
    with pytest.raises(InputError, match=rf"row 2 \(line {line}\)"):
        load(write(text.replace("1.75", "1.75x")))


def test_ditto_marks_do_not_swallow_rows(write, load):
    text = SPACES.replace("e2", "e2 band").replace("-0.2\n", "-0.2 r\n")
    assert_is_the_table(load(write(text.replace("01\n", '01 "\n').replace("0.25\n", '0.25 "\n'))))


def test_odd_unused_columns_in_parquet(tmp_path, load):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    odd = {
        "ragged": [[1.0], None, [1.0, 2.0]],
        "record": [{"a": 1}, None, {"a": 2}],
        "nothing": [None] * 3,
        "words": [["a"], ["b"], ["c"]],
        "nested": [[[1], [2, 3]]] * 3,
        "raw": [b"\xff\x00"] * 3,
        "when": arrow.array([1, 2, None], arrow.timestamp("ns", "UTC")),
        "pairs": arrow.array([[("a", 1)]] * 3, arrow.map_(arrow.string(), arrow.int8())),
        "step": arrow.array(["a", "b", None]).dictionary_encode(),
        "flags": [2**60 + 1, None, 2**60],
    }
    parquet.write_table(arrow.table(odd | COLUMNS), tmp_path / "a.pq")
    assert_is_the_table(load(tmp_path / "a.pq"))
    assert load(tmp_path / "a.pq", where="flags & 1 or step == 'b'").rows.tolist() == [1, 2]
    with pytest.raises(InputError, match="ragged"):
        load(tmp_path / "a.pq", columns="weight=ragged")


def test_odd_unused_columns_in_hdf5(tmp_path, load):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(COLUMNS | {"z_grid": np.arange(50.0), "stamps": np.zeros((3, 4, 4)), "n": 3})
        file["names"] = ["a", "b", "c"]
        file.create_dataset("ragged", (3,), h5py.vlen_dtype(float))[1] = [1.0, 2.0]
        file.create_dataset("links", (3,), h5py.ref_dtype)
        file["dangling"] = h5py.SoftLink("/nowhere")
    assert_is_the_table(load(tmp_path / "a.h5"))
    kinds = [*((name, float) for name in COLUMNS), ("inner", [("a", int)]), ("cube", float, (2, 2))]
    records = np.zeros(3, kinds)
    for name, values in COLUMNS.items():
        records[name] = values
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["table"] = records
    assert_is_the_table(load(tmp_path / "b.h5"))
