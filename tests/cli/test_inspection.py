import numpy as np
import pytest
from inputs import test_distribution, test_image_lists, test_members
from inputs.skies import CENTER, as_text, galaxies, shapes

from lensframe.cli import main
from lensframe.frame import Frame


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, **files):
        for name, text in files.items():
            (tmp_path / name).write_text(text, "utf-8")
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        printed = capsys.readouterr()
        return stop.value.code, " ".join(printed.out.split()), printed.err

    return run


def lensed():
    table = galaxies(1200)
    x, y = Frame(CENTER).to_plane(table["ra"], table["dec"])
    place = x + 1j * y
    e = 0.4 * shapes(table) - 12 / np.hypot(abs(place), 30) * place / place.conj()
    return table | {"e1": e.real, "e2": e.imag}


def test_galaxies(run):
    table = lensed()
    text = as_text(table | {"e2": -table["e2"], "R11": [0.7] * 1200, "ok": [1, 1, 0] * 400})
    code, out, err = run("inspect", "cat", "--where", "ok", cat=text)
    assert code == 0
    for fact in ("as galaxies", "ra ra deg 150.05", "400 dropped", "R11, ok"):
        assert fact in out
    assert float(out.split(" rows per arcmin²")[0].split()[-1]) == pytest.approx(800 / 36, rel=0.1)
    assert "--flip-e2" in err
    assert "--response R11" in err
    code, out, err = run("inspect", "cat", "--flip-e2", "--response", "R11")
    assert (code, err) == (0, "")
    assert "nothing against the signs" in out


@pytest.mark.parametrize(
    ("text", "fact"),
    [
        (test_image_lists.LISTS["grale, z once"], "7 images belong to 3 systems"),
        (test_image_lists.LISTS["glafic"], "7 images belong to 3 systems"),
        (test_members.LISTS["redshift in column 7"], "magnitude column 8 mag 18 19 20.5"),
        (test_members.LISTS["east of north"], "as members"),
        (as_text({"z": test_distribution.Z, "nz": test_distribution.N}), "mean of 0.9"),
    ],
    ids=range(5),
)
def test_other_tables_are_recognised(run, text, fact):
    code, out, _ = run("inspect", "table", table=text)
    assert (code, fact in out) == (0, True)


def test_a_refused_table_shows_its_columns(run):
    code, out, err = run("inspect", "t", "--as", "galaxies", t="u v\n1 2\n3 8\n")
    assert (code, "2 v 2 5 8" in out, "--columns ra=NAME" in err) == (2, True, True)


def test_advice_about_the_images_reaches_the_images(run):
    text = test_image_lists.lines("{s}.{n},{ra},{dec},{z},3.3", "ID,RA,Dec,z_best,z_final\n")
    fit = ["reconstruct", "cat", "--images", "list", "-o", "out", "--z-lens", "0.3"]
    fit += ["--z-source", "1"]
    code, _, err = run(*fit, cat=as_text(lensed()), list=text)
    assert code == 2
    advice = err.split("Choose with ")[1].strip().removesuffix(".").split()
    code, _, err = run(*fit, advice[0], advice[1].replace("NAME", "z_bset"))
    assert (code, "list has no column 'z_bset'" in err) == (2, True)
