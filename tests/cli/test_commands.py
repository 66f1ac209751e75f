"""The command line, as a user types it."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from astropy.io import fits

from lensframe import Result
from lensframe.cli import app, main
from lensframe.cli.flags import BUILT_IN
from lensframe.registry import Registry

QUICK = "--weight 25 --errors none --pixel 15arcsec"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.out + printed.err

    run("simulate --out mock --center 0.02,60 --seed 3")
    return run


def test_demo(run):
    assert "Against the truth" in run("demo")
    folder = Path("lensframe-demo")
    expected = {"demo.png", "map.png", "result.fits", "summary.json", "config.toml", "report.html"}
    assert expected <= {path.name for path in folder.iterdir()}
    assert Result.load(folder).summary["normalisation"]["mean_kappa"] == pytest.approx(
        0.2, abs=0.03
    )
    assert "--overwrite" in run("demo", 2)


def test_reconstruct_writes_what_its_config_repeats(run):
    masses = "--z-lens 0.3 --z-source 1 --aperture 0.02,60,200kpc --set regularizer.smoothing=1"
    assert "M☉" in run(
        f"reconstruct mock/catalog.csv --out a {QUICK} --flip-e1 --range size:0.2: {masses}"
    )
    summary = json.loads(Path("a/summary.json").read_text(encoding="utf-8"))
    assert (summary["converged"], summary["weight"], summary["regularizer"]) == (
        True,
        25,
        "entropy",
    )
    assert summary["galaxies_used"] + sum(summary["dropped"].values()) == 1250
    assert "--flip-e1" in " ".join(summary["warnings"])
    assert fits.getheader("a/result.fits")["CDELT1"] == pytest.approx(-15 / 3600)
    run("reconstruct a/config.toml --no-report --out b")
    assert np.array_equal(fits.getdata("a/result.fits"), fits.getdata("b/result.fits"))
    run("reconstruct a/config.toml --out c --regularizer gradient --weight 0.1 --no-report")
    assert Result.load("c").config["regularizer"] == {"name": "gradient"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nowhere.csv", "nowhere.csv"),
        ("nowhere.toml", "nowhere.toml"),
        ("empty.csv", "empty.csv"),
        ("mock/catalog.csv --columns e1=shape1", "shape1"),
        ("mock/catalog.csv --regularizer entropi", "Did you mean 'entropy'"),
        ("mock/catalog.csv --set solver.tolerence=1", "Did you mean 'tolerance'"),
        ("mock/catalog.csv --set weight", "KEY=VALUE"),
        ("mock/catalog.csv --mask nowhere.reg", "nowhere.reg"),
        ("mock/catalog.csv --plugin nowhere.py", "nowhere.py"),
        ("typo.toml", "Did you mean 'weight'"),
        ("", "nothing to fit"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, arguments, cause):
    Path("empty.csv").write_text("ra,dec,e1,e2\n")
    Path("typo.toml").write_text('catalog = "mock/catalog.csv"\nwieght = 3\n')
    assert cause in run(f"reconstruct {arguments} --out out", 2)
    assert not Path("out").exists()


def test_an_unconverged_fit_is_saved_and_exits_with_1(run):
    stop = "--set solver.max_steps=1 --set solver.tolerance=1e-12"
    assert "NOT CONVERGED" in run(f"reconstruct mock/catalog.csv --out a {QUICK} {stop}", 1)
    assert not Result.load("a").converged


def test_rescale(run):
    run(f"reconstruct mock/catalog.csv --out a {QUICK}")
    run("rescale a/result.fits mock/catalog.csv --terms size --out b")
    before, after = (Result.load(name).summary["normalisation"] for name in "ab")
    assert (before["assumed"], after["assumed"]) == (True, False)
    assert after["mean_kappa"] == pytest.approx(0.2, abs=0.035)


def test_compare(run):
    options = "--regularizers entropy,gradient --truth mock/truth.fits --workers 1 --errors none"
    assert "finite-field" in run(f"compare mock/catalog.csv --out a {options}")
    rows = json.loads(Path("a/comparison.json").read_text(encoding="utf-8"))["methods"]
    assert rows[0]["method"] == "entropy"
    assert rows[0]["rms"] < 0.025


def test_batch(run):
    line = f"batch mock/catalog.csv lost.csv --out a --workers 1 {QUICK} --no-report"
    assert "lost: failed" in run(line, 1)
    assert not Path("a/catalog/map.png").exists()
    assert "already done" in run(line, 1)


def test_plugins(run):
    assert "log-curvature" in run("plugins")
    assert "per square arcminute" in run("plugins counts")
    assert "z_lens" in json.loads(run("plugins --schema"))["properties"]
    assert "Did you mean 'counts'" in run("plugins count", 2)


def test_help_loads_no_numerics():
    code = "import sys, lensframe.cli; print(sorted({'numpy', 'pydantic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_no_report_loads_no_drawing_and_report_makes_up_for_it(run):
    line = f"reconstruct mock/catalog.csv --out a {QUICK} --no-report -q".split()
    code = "import atexit, sys, lensframe.cli as c; atexit.register(lambda: print(*sys.modules))"
    code += "; c.main()"
    loaded = set(subprocess.check_output([sys.executable, "-c", code, *line], text=True).split())
    assert not loaded & {"matplotlib", "astropy.coordinates", "astropy.wcs", "scipy.optimize"}
    assert sorted(p.name for p in Path("a").iterdir()) == [
        "config.toml",
        "result.fits",
        "summary.json",
    ]
    run("report a --name 'Abell <1>'")
    assert "<h1>Abell &lt;1&gt;</h1>" in Path("a/report.html").read_text(encoding="utf-8")
    assert "--overwrite" in run("report a", 2)


def test_help_has_examples_that_parse_and_values_in_place_of_types(run):
    commands = typer.main.get_command(app).commands
    for name, command in commands.items():
        page = run(f"{name} --help")
        assert not re.search("<(bool|str|int|float|path)>", page)
        flags = {flag for each in command.params for flag in each.opts if flag.startswith("--")}
        assert flags == set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", page, re.MULTILINE)) - {"--help"}
        assert set(re.findall(r"--[\w-]+", command.epilog or "")) <= flags
    assert "Measure masses:" in run("reconstruct --help")


def test_a_tilde_is_the_home_folder(run, monkeypatch):
    monkeypatch.setenv("HOME", str(Path("mock").absolute()))
    run(f"reconstruct ~/catalog.csv --out=~/map {QUICK} --no-report")
    assert Path("mock/map/result.fits").exists()


def test_help_lists_every_built_in_choice():
    classes = Registry().classes
    for flag, kind in (("terms", "term"), ("regularizer", "regularizer"), ("geometry", "geometry")):
        built_in = {n for n, p in classes[kind].items() if "lensframe_plugins" in p.__module__}
        assert set(BUILT_IN[flag].split()) == built_in
    assert set(BUILT_IN["halo_profile"].split()) < set(classes["component"])
