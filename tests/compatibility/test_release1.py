"""Programs, flags and plugins written for release 1.0 give its numbers in every later release."""

import json
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from compatibility.release1 import commands, library
from compatibility.release1.interface import interface
from compatibility.release1.readings import plain

FOLDER = Path(__file__).parent / "release1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
PROGRAMS = {program.__name__: program for program in (*library.PROGRAMS, *commands.PROGRAMS)}
NUMBER = 0.02
ARRAY = 0.005
"""Every element, in units of the largest."""
ERROR = 0.15
"""Errors come from random draws, which are not promised: two sets of 200 differ by 7% rms."""


def differences(then, now, path=""):
    """A line for each thing that release 1.0 gave and this one does not. It may give more."""
    if isinstance(then, dict) and "array" in then:
        old, new = (np.array(each["array"], float) for each in (then, now))
        if old.shape != new.shape or (np.isnan(old) != np.isnan(new)).any():
            yield f"{path}: another shape, or other gaps"
        elif (miss := np.nanmax(abs(new - old))) > ARRAY * (top := np.nanmax(abs(old))):
            yield f"{path}: off by {miss:.3g}, where the largest value is {top:.3g}"
    elif isinstance(then, dict) and "at most" in then:
        if added := set(now["at most"]) - set(then["at most"]):
            yield f"{path}: now also {sorted(added)}"
    elif isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from differences(value, now[key], f"{path}/{key}")
            else:
                yield f"{path}/{key}: missing"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{path}/{index}")
    else:
        tolerance = ERROR if path.endswith("_error") else NUMBER
        if now != (pytest.approx(then, tolerance, 1e-6) if isinstance(then, float) else then):
            yield f"{path}: {now!r}, and was {then!r}"


@pytest.mark.parametrize("name", EXPECTED)
def test_the_program_gives_its_numbers(name, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    found = list(differences(EXPECTED[name], plain(PROGRAMS[name]())))
    assert not found, "\n".join(found)


def test_every_name_argument_flag_and_key_remains():
    found = list(differences(json.loads((FOLDER / "interface.json").read_text()), interface()))
    assert not found, "\n".join(found)


def test_the_programs_use_every_flag_of_the_fitting_commands():
    flags = json.loads((FOLDER / "interface.json").read_text())["flags"]
    words = (FOLDER / "commands.py").read_text().replace('"', " ").split()
    for command in ("reconstruct", "compare", "batch", "rescale", "simulate"):
        assert {flag for flag in flags[command] if flag.startswith("-")} <= set(words)


def test_the_comparison_notices_one_wrong_pixel_and_a_lost_key():
    then = EXPECTED["weak_lensing"]
    kappa = np.array(then["kappa"]["array"], float)
    kappa[40] *= 1.02
    now = {key: value for key, value in then.items() if key != "weight"}
    found = differences(then, now | {"kappa": plain(kappa)})
    assert [line.partition(":")[0] for line in found] == ["/kappa", "/weight"]
