import json
import shutil
import tomllib
from html.parser import HTMLParser

import numpy as np
import pytest
from result_examples import even, on_grid, result_of, strong_result, weak_result

from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.results.measure.measurements import measured
from lensframe.results.plots import figures
from lensframe.results.result import Result
from lensframe.results.storage import fits_file
from lensframe.results.storage.saving import DATA_FILES, OUTPUT_FILES, OutputWarning, save

NO_ROWS = ("halos", "parameters")
HOSTILE = "<script>alert('é $x^$')</script>\n&amp;"


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "new" / "folder"
    tables = {**strong_result().tables, HOSTILE: {"x": [0.0], "y": [1.0], "nll": [2.0]}}
    summary = {"warnings": [HOSTILE], "terms": {HOSTILE: {"goodness_of_fit": np.nan}}}
    config = {"name": HOSTILE, "mask": None, "apertures": ["1,60,5arcsec"]}
    measured(strong_result(tables=tables, summary=summary, config=config)).save(folder)
    return folder


@pytest.fixture
def folder(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "run")


def test_the_files_of_a_critical_lens(first_run):
    files = contents(first_run)
    absent = {"significance.reg", *(f"tables/{n}.{k}" for n in NO_ROWS for k in ("ecsv", "tex"))}
    assert set(files) == set(OUTPUT_FILES) - absent
    assert files["map.pdf"].startswith(b"%PDF") and b"/Type3" not in files["map.pdf"]
    summary = json.loads(files["summary.json"], parse_constant=pytest.fail)
    assert summary["terms"] == {HOSTILE: {"goodness_of_fit": None}}
    assert summary["apertures"][0]["mass"] is None
    config = tomllib.loads(files["config.toml"].decode())
    assert config == {"name": HOSTILE, "apertures": ["1,60,5arcsec"]}


def test_the_report_is_self_contained_and_text_stays_text(first_run):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda name, attributes: tags.append((name, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((first_run / "report.html").read_text(encoding="utf-8"))
    assert not {"script", "link", "a"} & {name for name, _ in tags}
    assert {a["src"][:15] for name, a in tags if name == "img"} == {"data:image/png;"}
    assert {HOSTILE, "α 1", "Multiple images", "Profile", "Settings"} <= set(texts)


def test_nothing_is_overwritten_unasked(folder):
    (folder / "result.fits").unlink()
    before = contents(folder)
    with pytest.raises(InputError, match="--overwrite"):
        weak_result().save(folder)
    assert contents(folder) == before


def test_a_failure_leaves_the_earlier_run_whole(folder, monkeypatch):
    def full_disk(record, path):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(fits_file, "write_fits", full_disk)
    before = contents(folder)
    with pytest.raises(InputError, match="No space"):
        weak_result().save(folder, overwrite=True)
    assert contents(folder) == before


@pytest.mark.filterwarnings("error")
def test_a_blank_map_replaces_a_run_and_leaves_no_stale_file(folder):
    (folder / "notes.txt").write_text("mine")
    blank = on_grid(lambda x, y: [0 * x] * 6, even(150, 21), even(15, 3))
    measured(result_of(blank, frame=Frame(), distances=None)).save(folder, overwrite=True)
    pictures = {"map.png", "map.pdf", "map.tex", "report.html"}
    rest = {"notes.txt", "tables/profile.ecsv", "tables/profile.tex"}
    assert set(contents(folder)) == {*DATA_FILES, *pictures, *rest}


def test_without_a_report_the_old_one_goes_and_the_users_own_files_stay(folder):
    (folder / "overlay.png").write_text("mine")
    save(weak_result(), folder, overwrite=True, report=False)
    assert {path.name for path in folder.iterdir()} == {*DATA_FILES, "overlay.png"}


def test_a_failure_in_drawing_loses_only_the_picture(folder, monkeypatch):
    monkeypatch.setattr(figures, "map_figure", lambda record: 1 / 0)
    result = weak_result()
    with pytest.warns(OutputWarning, match="The map could not be written. ZeroDivisionError"):
        result.save(folder, overwrite=True)
    assert np.array_equal(Result.load(folder).kappa, result.kappa, equal_nan=True)
    assert {"map.png", "map.pdf", "report.html"} & set(contents(folder)) == {"report.html"}
