"""One list of images, as other programs and the journals write it."""

import json
import re

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from numpy.testing import assert_allclose

from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.catalogs.images import read_images
from lensframe.inputs.options import CatalogOptions

CENTER = (150.1, -0.2)  # where a declination begins with -00
X = np.array([-13.5, 4.25, 20.0, -9.0, 15.5, -22.0, 7.75])
Y = np.array([-7.0, 25.5, 13.0, 28.5, -17.25, -3.5, -30.0])
SYSTEM, NUMBER = [1, 1, 1, 2, 2, 3, 3], [1, 2, 3, 1, 2, 1, 2]
Z = np.array([1.416, 1.416, 1.416, 2.5, 2.5, 0.965, 0.965])
RA, DEC = Frame(CENTER).to_sky(X, Y)
SKY = SkyCoord(RA, DEC, unit="deg").to_string("hmsdms", sep=" ", precision=4)


def lines(template, head="", tail="", gap=""):
    text = head
    for i, (s, n) in enumerate(zip(SYSTEM, NUMBER, strict=True)):
        h, m, sec, d, am, asec = SKY[i].split()
        cells = {"s": s, "n": n, "x": X[i], "y": Y[i], "z": Z[i], "ra": RA[i], "dec": DEC[i]}
        cells |= {"hms": f"{h} {m} {sec}", "dms": f"{d} {am} {asec}", "south": -DEC[i]}
        cells |= {"parts": ",".join([h, m, sec, d[0], d[1:], am, asec]), "letter": " abc"[n]}
        cells |= {"tex_ra": rf"{h}$^{{\rm h}}${m}$^{{\rm m}}${sec.replace('.', chr(92) + 'fs')}"}
        cells |= {"tex_dec": f"$-${d[1:]}:{am}:{asec}"}
        cells |= {"z1": Z[i] if n == 1 else "", "s1": s if n == 1 else ""}
        opening = gap.format(s=s, count=SYSTEM.count(s), z=Z[i]) if n == 1 else ""
        text += opening + template.format(**cells) + "\n"
    return text + tail


def autolens(wrap):
    return [
        {
            "name": f"point_{s}",
            "positions": wrap(np.c_[Y, X][rows].tolist()),
            "redshift": Z[rows][0],
        }
        | {"positions_noise_map": wrap([0.2] * rows.sum()), "fluxes": None}
        for s in (1, 2, 3)
        for rows in [np.equal(SYSTEM, s)]
    ]


def wrapped(values):
    return {"type": "instance", "arguments": {"values": {"type": "ndarray", "array": values}}}


LENSTOOL = "{s}.{n} {ra} {dec} 0.1 0.1 0 {z} 25"
LATEX_ROWS = lines(r"{s}.{n} & {ra} & --{south} & {z} \\")
LISTS = {
    "grale, z once": lines("{x}\t{y}\t{z1}", gap="\n"),
    "z once": lines("{s}.{n} {ra} {dec} {z1}", "ID RA Dec z\n"),
    "z once, no header": lines("{s}{letter} {x} {y} {z1}"),
    "system once": lines("{s1},{n},{ra},{dec},{z1}", "System,Image,RA,Dec,z\n"),
    "id and letter": lines("{s},{letter},{ra},{dec},{z}", "ID,Image,RA,Dec,z\n"),
    "ids name the source": lines("A{s} {ra} {dec} 0.1 0.1 0 {z} 25", "#REFERENCE 0\n"),
    "ids name the knot": lines("7.{s},{ra},{dec},{z}", "id,ra,dec,z\n"),
    "row numbers and blank lines": lines("{s}{n}00{n} {x} {y} {z}", "id x y z\n", gap="\n"),
    "vizier, sources only": lines("{s};{ra};{dec};{z}", "ImgS;RAJ2000;DEJ2000;zsp\n"),
    "vizier": lines("{s}.{n};{ra};{dec};{z1};9", "ImgS;RAJ2000;DEJ2000;zsp;recno\n"),
    "spectra beat photometry": lines("{s}.{n},{ra},{dec},0.5,{z}", "ID,ra,dec,zphot,zsp\n"),
    "sexagesimal": lines("{s}.{n} {hms} {dms} {z}"),
    "sexagesimal, z once": lines("{s}.{n} {hms} {dms} {z1}"),
    "sexagesimal under two names": lines("{s}.{n} {hms} {dms} {z}", "# ID R.A. Decl. z\n"),
    "sexagesimal under six": lines("{s}.{n} {hms} {dms} {z}", "# id h m s d m s z\n"),
    "sexagesimal with a sign": lines("{s}.{n},{parts},{z}", "ID,RAh,RAm,RAs,DE-,DEd,DEm,DEs,z\n"),
    "header over lenstool": lines(
        "{s}.{n} {ra} {dec} {z} 0.2 25 3", "#REFERENCE 0\n# id ra dec z sigma mag flag\n"
    ),
    "unusual lenstool header": lines(LENSTOOL, "#REFERENCE 0\n# n RA delta A B PA zs m\n"),
    "remark over lenstool": lines(
        LENSTOOL, "#REFERENCE 0\n# positions are RA and Dec in decimal degrees\n"
    ),
    "remark without reference": lines(
        LENSTOOL, "# MACS gold image sample checked twice last May\n"
    ),
    "remark over a list": lines("{s}.{n} {x} {y} {z}", "# image list from 2019\n"),
    "remarks like headers": lines("{s}.{n} {x} {y} {z}", gap="# System A{s} b z\n"),
    "notes after lenstool rows": lines(LENSTOOL, "#REFERENCE 0\n").replace("25\n", "25 gold\n", 2),
    "remarks between systems": lines("{x} {y} {z}", gap="\n# source {s} z={z}\n"),
    "error column": lines("{s}.{n} {ra} {dec} 0.2 {z}", "id ra dec err z\n"),
    "named error column": lines("{s}.{n} {ra} {dec} {z} 200", "id ra dec z pos_err(mas)\n"),
    "glafic": lines(
        "{x} {y} 0.0 0.2 0.0 0.0 0.0 0 # {n}", "# made up\n", gap="{s} {count} {z} 0\n"
    ),
    "autolens csv": lines("point_{s},{y},{x},0.2,{z}", "name,y,x,positions_noise,redshift\n"),
    "autolens json": json.dumps(autolens(list)),
    "autolens classes": json.dumps([{"arguments": each} for each in autolens(wrapped)], indent=1),
    "tabular": lines(
        r"{s}.{n} & {ra} & $-${south} & {z1} \\",
        "\\begin{table}\\caption{Smith \\& Jones}\n\\begin{tabular}{lccc}\n\\toprule\n"
        "ID & R.A. (J2000) & Decl. & $z_{\\rm spec}$\\tablenotemark{a} \\\\ % from MUSE\n"
        " & (deg) & (deg) & \\\\\n(1) & (2) & (3) & (4) \\\\ \\hline\n",
        "\\bottomrule\n\\end{tabular}\\end{table}\n",
    ),
    "deluxetable": lines(
        r"{s}{letter} & {tex_ra} & {tex_dec} & ${z}$ & \nodata \\",
        "\\begin{deluxetable}{lllll}\n\\tablehead{\\colhead{ID} & \\colhead{$\\alpha$} &\n"
        "\\colhead{$\\delta$} & \\colhead{$z$} & \\colhead{Notes}}\n\\startdata\n",
        "\\enddata\n\\end{deluxetable}\n",
    ),
    "latex rows on one line": LATEX_ROWS.replace("\n", " ", 1),
    "latex rows alone": LATEX_ROWS,
}


def read(source, optional=(), **given):
    return read_images(source, CatalogOptions.parse(given), center=CENTER, optional=optional)


def groups(images):
    return np.unique(images["system"], return_inverse=True)[1].tolist()


@pytest.mark.parametrize("layout", LISTS)
def test_layouts(write, layout):
    images = read(write(LISTS[layout]))
    assert_allclose([images.x, images.y], [X, Y], atol=2e-3)
    assert_allclose(images["z"], Z)
    assert (groups(images), len(set(images["image"]))) == ([0, 0, 0, 1, 1, 2, 2], 7)
    assert images.warnings == ()
    if re.search("error|glafic|autolens|header over", layout):
        assert_allclose(images["sigma"], 0.2)
    else:
        assert "sigma" not in images


def test_a_machine_readable_table(tmp_path):
    ids = [f"{s}.{n}" for s, n in zip(SYSTEM, NUMBER, strict=True)]
    table = Table({"ID": ids, "z": Z, "place": SkyCoord(RA, DEC - 30, unit="deg")})
    table.write(tmp_path / "table.mrt", format="ascii.mrt")
    images = read_images(tmp_path / "table.mrt", CatalogOptions())
    assert_allclose(images.frame.to_sky(images.x, images.y), [RA, DEC - 30], atol=1e-7)
    assert images.columns["ra"]["column"] == "RAh RAm RAs"


def test_a_sign_apart_from_its_degrees():
    parts = {"RAh": 2, "RAm": 39, "RAs": 52.1, "DEd": 0, "DEm": 30, "DEs": 0, "z": 2, "DE-": "-"}
    table = {name: [value] * 2 for name, value in parts.items()} | {"id": [1, 1], "RAs": [5, 6.5]}
    assert read_images(table, CatalogOptions()).frame.center[1] == pytest.approx(-0.5)


def test_short_lists_in_a_wrong_unit_raise_a_doubt():
    table = {"system": SYSTEM, "ra": np.radians(RA), "dec": np.radians(DEC)}
    assert "--ra-unit rad" in read_images(table, CatalogOptions()).warnings[0]
    assert "RA and Dec" in read({"system": SYSTEM, "x": RA, "y": DEC}).warnings[0]


def listed(ids, head="#REFERENCE 3 150.1 -0.2\n"):
    places = np.random.default_rng(0).uniform(-40, 40, (len(ids), 2))
    return head + "".join(f"{i} {x} {y} 1 1 0 2 0\n" for i, (x, y) in zip(ids, places, strict=True))


@pytest.mark.parametrize(
    ("ids", "sizes", "warning"),
    [
        ("1.11 1.12 1.21 1.22 2.1 2.2", [2, 2, 2], "3 systems in place of 2"),
        ("1.1 1.2 1.21 1.22 1.23", [2, 3], "2 systems in place of 1"),
        ("1.a1 1.a2 1.b1 1.b2", [2, 2], "different knots"),
        ("1.11 1.12 1.13", [3], ""),
        ("1.1a 1.1b 1.2a 1.2b 10a 10b", [2, 2, 2], ""),
        (" ".join(f"1.{n}" for n in range(1, 13)), [12], "Lenstool, which goes by the last"),
        (" ".join(f"1.{n:02}" for n in range(1, 13)), [12], "would make 2"),
        ("101 102 103 201 202", [3, 2], "grouped as Lenstool does"),
        ("1.1 1.2 1.3*", [3], "carry a mark"),
    ],
)
def test_ids_and_lenstools_grouping(write, ids, sizes, warning):
    images = read(write(listed(ids.split())))
    assert np.bincount(groups(images)).tolist() == sizes
    assert [warning in text for text in images.warnings] == [True] * bool(warning)


def test_knots_in_a_column_or_in_the_wrong_place_of_an_id(write):
    table = {"system": [1, 1, 1, 1], "x": [0, 30, 0.5, 30.4], "y": [0, 9, 0.2, 9.3]}
    assert groups(read(table | {"knot": list("aabb")})) == [0, 0, 1, 1]
    assert "system=none" in read(table | {"id": ["1.1a", "1.1b", "1.2a", "1.2b"]}).warnings[0]
    del table["system"]
    assert (
        "knots of one image" in read(table | {"id": ["1.1a", "1.2a", "1.1b", "1.2b"]}).warnings[0]
    )


def test_a_cut_that_leaves_one_image_drops_its_system(write):
    path = write(lines("{s}.{n},{ra},{dec},{z1},{n}", "ID,RA,Dec,z,QF\n"))
    images = read(path, ranges="QF:2:")
    assert (images["image"].tolist(), images["z"].tolist()) == (["1.2", "1.3"], [1.416] * 2)
    assert images.dropped == {"outside QF:2:": 3, "left alone by a cut": 2}
    assert "system 2, 3" in images.warnings[0]
    assert read(path, where="z > 1")["image"].tolist() == ["1.1", "1.2", "1.3", "2.1", "2.2"]


def test_delays_and_fluxes(write):
    text = "system,x,y,delay (yr),delay_error,flux\na,1,2,0,,1\na,-9,4,2,5.5,\n"
    images = read(write(text), ("delay", "delay_error", "flux", "flux_error"))
    found = [images[role] for role in ("delay", "delay_error", "flux")]
    assert_allclose(found, [[0, 730.5], [np.nan, 5.5], [1, np.nan]])
    assert "flux_error" not in images
    assert "delay" not in read(write(text))
    text = "1 2 2.0 0.3\n1 2 -0.9 0.01 0.1 0 0 0\n-9 4 1 0.01 0 30 0.3 0\n"
    images = read(write(text), ("delay", "flux"))
    assert_allclose([images["delay"], images["flux"]], [[np.nan, 30], [0.9, np.nan]])
    assert "held at the values given" in images.warnings[0]


def test_ids_under_an_unknown_name(write):
    images = read(write(lines("{s}.{n} {ra} {dec}", "Tag ra dec\n")))
    assert groups(images) == [0, 0, 0, 1, 1, 2, 2]
    assert "--columns image=Tag" in images.warnings[0]


def test_unused_redshifts_and_errors_are_named(write):
    text = lines("{s}.{n},{ra},{dec},{z},0.3", "ID,RA,Dec,z_model,rms\n")
    assert [text.split("'")[1] for text in read(write(text)).warnings] == ["z_model", "rms"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LISTS["glafic"].replace("1 3 1.416", "1 4 1.416"), "announces 4 images, but 3 follow"),
        (LISTS["glafic"].replace("1 3 1.416", "1 2 1.416"), "line 5, is not a source's"),
        (LISTS["z once"].replace(f" {DEC[1]}", ""), r"line 3\) has 2 fields"),
        (LISTS["z once"].replace("2.5", "[2.5]"), "is not a number"),
        (LISTS["tabular"].replace("2.5 ", "2.5$^a$ "), "is not a number"),
        (lines("{s}.{n} {z} {ra} {dec}", "# src zred alpha delta\n"), "--columns"),
        (2 * lines("{s} {ra} {dec}", "Tag ra dec\n"), "Its columns are: Tag, ra, dec"),
        (lines(r"{s}.{n} & {x} & {y} \\", "ID & $\\Delta$RA & $\\Delta$Dec \\\\\n"), "no column"),
        ('{"positions": [[1, 2, 3]]}', "PyAutoLens"),
    ],
    ids=lambda value: value[:12],
)
def test_faults(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))
