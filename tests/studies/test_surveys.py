"""The study at real noise, on a small field."""

import numpy as np
import pytest

from lensframe.cli import main
from lensframe.studies.validation import surveys
from lensframe.studies.validation.ensemble import Ensemble


def test_the_map_error_ignores_the_sheet_and_is_one_for_a_flat_map():
    axis = np.linspace(-3, 3, 40)
    truth = 0.5 / (1 + axis**2 + axis[:, None] ** 2)
    assert surveys.map_error(0.3 + 0.7 * truth, truth) == pytest.approx(0, abs=1e-12)
    assert surveys.map_error(0 * truth + 0.2, truth) == pytest.approx(1)


def test_halos_beat_the_direct_method_and_find_the_mass():
    case = surveys.Case({"lens": "ground", "side": 500, "density": 10}, 15.0, 600.0)
    table = surveys.study(Ensemble(range(2)), {"small": case}, {"halos": {"halos": "auto"}}).table
    direct, halos = table
    assert [row["mocks"] for row in table] == [2, 2] and halos["halo found"] == 2
    assert halos["map error"] < direct["map error"] < 0.8
    assert halos["aperture mass"] == pytest.approx(1, abs=0.25)
    assert halos["M200"] == pytest.approx(1, abs=0.4)


def test_both_default_studies_are_checked_before_the_first_runs(tmp_path, capsys):
    (tmp_path / "figure5.png").write_text("mine")
    with pytest.raises(SystemExit) as stop:
        main(["validate", "--out", str(tmp_path)])
    assert stop.value.code != 0 and "figure5.png" in "".join(capsys.readouterr().err.split())
    assert [path.name for path in tmp_path.iterdir()] == ["figure5.png"]
