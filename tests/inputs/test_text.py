import gzip
import tomllib

import pytest
import tomli_w

from lensframe.errors import InputError
from lensframe.inputs import limits
from lensframe.inputs.options import CatalogOptions, MaskOptions
from lensframe.inputs.text import read_text
from lensframe.inputs.toml import read_toml
from lensframe.options import descriptions

TEXT = "# Abell é\n\na = 1\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_newlines(write, encoding, newline):
    path = write(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT
    assert read_toml(path) == {"a": 1}


def test_gzip(write):
    assert read_text(write(gzip.compress(TEXT.encode()))) == TEXT
    with pytest.raises(InputError, match="Cannot read"):
        read_text(write(gzip.compress(TEXT.encode())[:-9]))


def test_what_is_not_a_text_file(write, tmp_path):
    for path, cause in [
        (tmp_path / "absent", "does not exist"),
        (tmp_path, "folder"),
        (write(bytes(range(256)), "binary"), "binary"),
        (write(b"PK\x03\x04", "book.xlsx"), "spreadsheet"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(path)


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("file = “a.csv”", "curly quotes"),
        (r'file = "C:\Users\a.csv"', "forward slashes"),
        ("z = 0,3", "decimal point"),
        ("z = .3", "both sides"),
        ("flip = True", "lower case"),
        ("pixel = 7.5arcsec", "in quotes"),
        ("a = 2", "once"),
    ],
)
def test_toml_errors_name_line_and_cure(write, line, cure):
    with pytest.raises(InputError, match=rf"run.toml, line 2.*{cure}"):
        read_toml(write(f"a = 1\n{line}\n", "run.toml"))


def test_windows_path_that_is_valid_toml(write):
    with pytest.raises(InputError, match=r"catalog\.file.*forward slashes"):
        read_toml(write('[catalog]\nfile = "data\\new.csv"'))


def test_options_survive_toml():
    catalog = CatalogOptions.parse(
        {
            "file": "a.fits",
            "columns": "e1=g_final[0], e2=g[1,2],weight=5",
            "hdu": "2",
            "xy_unit": "0.5arcmin",
            "ranges": ["mag:23:"],
            "multiplicative": "-0.02",
            "additive": "c1,0.01",
        }
    )
    assert catalog.columns == {"e1": "g_final[0]", "e2": "g[1,2]", "weight": "5"}
    assert (catalog.hdu, catalog.xy_unit) == (2, 30)
    assert (catalog.multiplicative, catalog.additive) == (-0.02, ("c1", 0.01))
    mask = MaskOptions(file="a.reg", polygons=[[(0, 0), (1, 0), (1, 1)]], extent=(0, 1, 0, 2))
    for options in (catalog, mask, CatalogOptions(), MaskOptions()):
        text = tomli_w.dumps(options.model_dump(mode="json", exclude_none=True))
        assert type(options).parse(tomllib.loads(text)) == options
        assert descriptions(type(options)).keys() == type(options).model_fields.keys()


@pytest.mark.parametrize(
    "given",
    [
        {"ranges": ["mag:23"]},
        {"ranges": ["mag:3:2"]},
        {"columns": "e1"},
        {"columns": "e1=a,e1=b"},
        {"multiplicative": "nan"},
    ],
)
def test_bad_options(given):
    with pytest.raises(InputError, match=next(iter(given))):
        CatalogOptions.parse(given)


def test_limits():
    limits.require_memory(1e6, "This", "")
    with pytest.raises(InputError, match=r"The grid needs about 1000000\.0 GB.*Shrink it\."):
        limits.require_memory(1e15, "The grid", "Shrink it.")
    with pytest.raises(InputError, match="limit is 20,000,000"):
        limits.require_rows(20_000_001, "big.fits")
