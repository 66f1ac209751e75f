import numpy as np
import pytest
from astropy.table import MaskedColumn, Table

from lensframe.errors import InputError

TOP = 2**63
TEXT = f"""\
x,y,mag,step,primary,MASK,big,odd name,z_phot
1,1,23.5,noshear,True,0,{TOP + 1},1,0.5
2,4,25,1p,False,4,{TOP},2,1.5
3,9,,noshear,true,2,1,3,
4,2,26.5,2m,,8192,0,4,0.9
"""
CUTS = {
    "mag < 25": [1],
    "23 < mag <= 25": [1, 2],
    "not mag < 25": [2, 4],
    "mag < 25 or MASK == 2": [1, 3],
    "missing(mag)": [3],
    "step == 'noshear'": [1, 3],
    'step != "1p"': [1, 3, 4],
    "step == noshear": [1, 3],
    "step in ('1p', '2m')": [2, 4],
    "step not in ['1p']": [1, 3, 4],
    "primary": [1, 3],
    "not primary": [2],
    "primary == true": [1, 3],
    "~primary": [2],
    "MASK & 28668 == 0": [1, 3],
    "(MASK & 28668) = 0 AND mag > 0": [1],
    "not MASK & 28668": [1, 3],
    "MASK & 0x2004": [2, 4],
    "MASK & ~2 == 0": [1, 3],
    "MASK >> 13 & 1": [4],
    "big & 1": [1, 3],
    "big & (1 << 63) != 0": [1, 2],
    "(x > 1) & (y < 5)": [2, 4],
    "x > 3 || !primary && y > 3": [2, 4],
    "`odd name` % 2 == 0": [2, 4],
    "hypot(x - 2, y - 2) < 2.1": [1, 2, 4],
    "abs(-x) ** 2 / y >= 1 and log10(mag) > 1.4": [4],
    "z > 0.6": [2, 4],
}


@pytest.mark.parametrize("cut", CUTS)
def test_cuts_on_text_and_on_typed_columns(write, load, cut):
    typed = Table.read(TEXT, format="ascii.csv", converters={"big": np.uint64})
    typed["primary"] = MaskedColumn([True, False, True, False], mask=[0, 0, 0, 1])
    typed["step"] = typed["step"].astype("S")
    for source in (write(TEXT), typed):
        catalog = load(source, required=(), where=cut)
        assert sorted(catalog.rows) == CUTS[cut]
        assert catalog.cuts == tuple(catalog.dropped)
        assert sum(catalog.dropped.values()) == 4 - len(CUTS[cut])


def test_several_cuts_all_hold(write, load):
    assert load(write(TEXT), required=(), where=["x < 3 or x > 3", "y > 3"]).rows.tolist() == [2]


def test_single_precision_vectors_and_flags_by_number(load):
    flags = np.zeros((3, 40), bool)
    flags[1, 35] = True
    table = {"x": [1, 2, 3], "y": [1, 4, 9], "s": np.float32([0.1, 0.2, 0.3]), "flags": flags}
    table["v"] = np.eye(3)
    assert sorted(load(table, required=(), where="s <= 0.2 and not flags[35]").rows) == [1]
    assert sorted(load(table, required=(), where="v[2] == 0").rows) == [1, 2]


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        ("mgn < 25", "Did you mean 'mag'"),
        ("mag", "not true or false"),
        ("step == 1p", "not an expression"),
        ("step > 3", r"row 1 \(line 2\): step = 'noshear' is not a number"),
        ("step < 'a'", "text has no order"),
        ("x > 1 & y < 5", "bind before comparisons"),
        ("mag & 1", "has no bits"),
        ("1 < 2", "names no column"),
        ("mag > 30", "no usable row"),
        ("mag < 25 # bright", "not an expression"),
        ("len(step) > 2", "not allowed"),
        ("step.upper() == 'A'", "not allowed"),
        ("[m for m in mag]", "not allowed"),
        ("x" + " + x" * 900 + " > 0", "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_faults(write, load, cut, message):
    with pytest.raises(InputError, match=message):
        load(write(TEXT), required=(), where=cut)
