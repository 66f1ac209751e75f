import csv

import numpy as np
import pytest
from mocks import mock, rms_error

from lensframe import InputError, Reconstruction, Regularizer, Result, compare


class Failing(Regularizer):
    def value(self, kappa):
        raise RuntimeError("<no good>")

    gradient = curvature = value


@pytest.fixture(scope="module")
def comparison():
    return compare(Reconstruction(mock().table, plugins=[Failing]), truth=mock().truth)


def test_held_out_loss_ranks_like_the_true_error(comparison):
    fitted = [row for row in comparison.table if row["kind"] == "regularizer"]
    assert len(fitted) >= 7
    assert comparison.best in ("log-curvature", "inverse-curvature")
    assert fitted[0]["held_out_excess"] == 0
    assert fitted[-1]["held_out_excess"] > 5 * fitted[-1]["held_out_excess_error"] > 0
    squares = [(row["held_out_excess"], row["rms"] ** 2) for row in fitted]
    assert np.corrcoef(np.transpose(squares))[0, 1] > 0.95
    direct = [row["rms"] for row in comparison.table if row["kind"] == "direct"]
    assert len(direct) == 3
    assert fitted[0]["rms"] < min(direct) < 0.03


def test_the_model_with_halos_is_a_row_but_never_the_choice(comparison):
    (row,) = (row for row in comparison.table if row["kind"] == "components")
    assert row["method"] == "halos" != comparison.best
    assert len(comparison.results["halos"].summary["halos"]) >= 1
    assert row["held_out_excess"] < 3 * row["held_out_excess_error"]
    assert row["rms"] < 0.03


def test_one_failure_loses_no_other(comparison):
    assert "Regularizer 'failing' failed" in comparison.warnings[0]


def test_auto_is_the_winner_of_the_comparison(comparison):
    result = Reconstruction(mock().table, regularizer="auto", errors="none").run()
    assert result.summary["regularizer"] == comparison.best
    assert np.array_equal(result.kappa, comparison.results[comparison.best].kappa)
    assert rms_error(result, mock().truth) < 0.016


def test_files(comparison, tmp_path):
    comparison.save(tmp_path)
    with (tmp_path / "comparison.csv").open() as stream:
        assert [row["method"] for row in csv.DictReader(stream)] == [
            r["method"] for r in comparison.table
        ]
    assert Result.load(tmp_path).summary["regularizer"] == comparison.best
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;no good&gt;" in page
    assert "finite-field" in page
    with pytest.raises(InputError, match="--overwrite"):
        comparison.save(tmp_path)
    comparison.results["gradient"].save(tmp_path, overwrite=True)
    assert not (tmp_path / "comparison.csv").exists()
