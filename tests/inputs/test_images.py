import numpy as np
import pytest
from numpy.testing import assert_allclose

from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.catalogs.images import read_images, system_of
from lensframe.inputs.options import CatalogOptions

PLAIN = CatalogOptions()
LENSTOOL = """\
2.10  10 -20 0.1 0.1 0 0   25
1.2   30  40 0.1 0.1 0 0   25  # faint
#1.3  31  41 0.1 0.1 0 0   25
2.1  -50  60 0.1 0.1 0 2.5 25
1.1   70 -80 0.1 0.1 0 0   25
"""


@pytest.mark.parametrize(
    ("image", "system"),
    [("1.2", "1"), ("1a", "1"), ("12.3.1", "12.3"), ("C1a", "C1"), ("2.1b", "2.1"), ("A3", "A")],
)
def test_ids(image, system):
    assert system_of(image) == system


def test_lenstool_layout(write):
    images = read_images(write(LENSTOOL), PLAIN)
    assert images["image"].tolist() == ["2.10", "2.1", "1.2", "1.1"]
    assert images["system"].tolist() == ["2", "2", "1", "1"]
    assert images.x.tolist() == [10, -50, 30, 70]
    assert images.rows.tolist() == [1, 3, 2, 4]
    assert_allclose(images["z"], [2.5, 2.5, np.nan, np.nan])
    assert "sigma" not in images


def test_offsets_go_onto_another_frame(write):
    path = write("#REFERENCE 3 10 0\n" + LENSTOOL)
    images = read_images(path, PLAIN, frame=Frame((10.01, 0.0)))
    assert_allclose(images.x, [46, -14, 66, 106], atol=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "1.5 2 3\n# remark\n-4 5 3\n\n\n6 7 0\n8 -9 0\n",
        "# x y z\n1.5 2 3\n-4 5 3\n\n6 7 0\n8 -9 0\n",
        "1a 1.5 2 3\n1b -4 5 3\n2a 6 7 0\n2b 8 -9 0\n",
        "1 1.5 2 3\n1 -4 5 3\n2 6 7 0\n2 8 -9 0\n",
        "ID,x,y,z\n1.1,1.5,2,3\n1.2,-4,5,\n2.1,6,7,\n2.2,8,-9,\n",
        "system,image,x,y,z\n1,1,1.5,2,\n1,2,-4,5,3\n2,1,6,7,\n2,2,8,-9,\n",
    ],
)
def test_lists_and_tables(write, text):
    images = read_images(write(text), PLAIN)
    assert images["system"].tolist() == ["1", "1", "2", "2"]
    assert len(set(images["image"])) == 4
    assert (images.x.tolist(), images.y.tolist()) == ([1.5, -4, 6, 8], [2, 5, 7, -9])
    assert_allclose(images["z"], [3, 3, np.nan, np.nan])


def test_table_in_memory():
    table = {"system": [7.0, 7.0], "ra": [10, 10], "dec": [0, 0.01], "sigma (mas)": [100, 200]}
    images = read_images(table, PLAIN)
    assert images["image"].tolist() == ["7.1", "7.2"]
    assert_allclose([images.y, images["sigma"]], [[-18, 18], [0.1, 0.2]], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LENSTOOL.replace("1.1 ", "3.1 "), r"line 2\): system '1' has only one image"),
        (LENSTOOL.replace("0 0   25", "0 1.5 25", 1), "z = 2.5 here and z = 1.5 in row 1"),
        (LENSTOOL.replace("-50", "nan"), r"line 4\): missing value in x"),
        (LENSTOOL.replace("2.10", "2.1"), "used 2 times"),
        (LENSTOOL.replace("70 -80", "30 40"), "repeats the position"),
        ("image,x,y\na,1,2\nb,3,4\na,5,6\nb,7,8\n", "no column for system"),
        ("x,y\n" + "".join(f"{i},{-i}\n" for i in range(9)), "which images belong together"),
    ],
)
def test_faults(write, text, message):
    with pytest.raises(InputError, match=message):
        read_images(write(text), PLAIN)


@pytest.mark.parametrize(
    ("file", "counts", "center"),
    [
        ("a2744/img_mul_constraints.cat", (83, 29, 0), (3.586, -30.400)),
        ("smacs0723/arcs.dat", (60, 21, 44), (110.827, -73.455)),
        ("grale/images.txt", (75, 25, 0), None),
    ],
)
def test_public_files(data, file, counts, center):
    images = read_images(data / file, PLAIN)
    assert (len(images), len(set(images["system"])), np.isnan(images["z"]).sum()) == counts
    assert images.frame.center == pytest.approx(center, abs=0.01)
    assert images.warnings == ()
