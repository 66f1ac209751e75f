"""The validation studies, on two realisations each."""

import json

import numpy as np
import pytest

from lensframe import Executor, InputError
from lensframe.simulate import PRESETS, MockOptions, simulate
from lensframe.studies.validation import accuracy, coverage, masses, paper_fits, run_study, spectra
from lensframe.studies.validation.ensemble import Ensemble, fitted
from lensframe.studies.validation.scoring import FULL, MASKED, probes, score


def some(cases, *names):
    return {name: cases[name] for name in names}


def test_the_papers_study_recovers_the_lens_and_writes_its_files(tmp_path):
    stages = []
    findings = run_study("paper", tmp_path, 2, 3, progress=stages.append)
    mean = {row["quantity"]: row["mean"] for row in findings.table}
    assert mean["true lens: G_chi"] == pytest.approx(1, abs=0.06)
    assert mean["true lens: G_r"] == pytest.approx(1, abs=0.08)
    assert 0.05 < mean["true lens: G_chi"] - mean["shear: G_chi"] < 0.2
    assert mean["shear: mass, worst ring"] == pytest.approx(1, abs=0.08)
    for estimator in ("local", "global", "direct"):
        expected = pytest.approx(mean["total mass, true shape"], abs=0.025)
        assert mean[f"total mass, {estimator}"] == expected
    assert "the paper's set-up: 2 of 2" in stages and not findings.warnings

    figures = [f"figure{number}.png" for number in range(2, 8)]
    assert sorted(p.name for p in tmp_path.iterdir()) == [*figures, "report.html", "summary.json"]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.count('src="data:image/png') == 6
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert summary["table"] == findings.table
    assert summary["profiles"]["shear"]["mass, circles"]["mean"][-1] == pytest.approx(1, abs=0.01)
    power = summary["error_power"]
    assert power["finite differencing"][2] < power["shear"][2] < power["direct"][2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"study": "papre"}, "Did you mean 'paper'"),
        ({"realisations": 1}, "2 or more"),
        ({"seed": -1}, "0 or more"),
        ({}, "figure5.png exists"),
    ],
)
def test_bad_requests_are_refused_before_any_fit(tmp_path, arguments, message):
    (tmp_path / "figure5.png").write_text("mine")
    with pytest.raises(InputError, match=message):
        run_study(**{"study": "paper", **arguments}, out=tmp_path, progress=pytest.fail)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_lost_members_are_counted_and_lose_no_others():
    def member(seed):
        if seed == 1:
            fitted(simulate(MockOptions(number=200)), weight=30, solver={"max_steps": 1})
        return 6 / (seed - 2)

    ensemble = Ensemble(range(4))
    assert ensemble.run("case", member) == [-3, 6]
    tally = ensemble.tally["case"]
    assert (tally["used"], tally["unconverged"], list(tally["failed"])) == (2, [1], ["2"])
    assert "1 failed and 1 did not converge" in ensemble.warnings[0]


def test_a_study_that_loses_every_member_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(paper_fits, "realisation", lambda seed: 1 / 0)
    findings = run_study("paper", tmp_path, 2)
    assert not findings.rows and "2 failed" in findings.warnings[0]
    assert "ZeroDivisionError" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_accuracy_on_a_masked_a_critical_and_a_blank_field():
    cases = some(accuracy.CASES, "masked", "critical", "blank")
    table = accuracy.study(Ensemble(range(2)), cases, ["entropy"]).table
    found = {(row["case"], row["method"]): row for row in table}
    assert found["masked", "entropy"]["rms"] < 0.027 < found["masked", "kaiser-squires"]["rms"]
    assert found["masked", "entropy"]["peak"] == pytest.approx(0.93, abs=0.07)
    assert found["critical", "entropy"]["Einstein radius"] == pytest.approx(1, abs=0.1)
    blank = found["blank", "entropy"]
    assert blank["rms"] < 0.01 and 1 < blank["highest S/N"] < 4.5 and blank["peak"] is None


def test_masses_meet_their_expectation_with_any_number_of_workers():
    cases = some(masses.CASES, "sizes, globally", "counts, cells, masked")
    sizes, counts = table = masses.study(Ensemble(range(2)), cases).table
    assert sizes["expected scatter"] == pytest.approx(0.056, abs=0.003)
    assert counts["expected scatter"] == pytest.approx(0.125, abs=0.01)
    assert all(abs(row["mass"] - 1) < 2.5 * row["expected scatter"] for row in table)
    with Executor(workers=2) as executor:
        shared = masses.study(Ensemble(range(2), executor), some(cases, "sizes, globally"))
    assert shared.table == [sizes]


def test_the_errors_have_the_size_of_the_deviations():
    table = coverage.study(Ensemble(range(2)), some(coverage.CASES, "entropy, laplace")).table
    found = {row["quantity"]: row for row in table}
    assert 0.6 < found["every pixel"]["coverage"] < 0.97
    assert 0.4 < found["every pixel"]["scatter / σ"] < 1.2
    assert abs(found["100″ on the centre"]["bias / σ"]) < 2


def test_the_score_sees_a_mass_sheet_only_in_the_mass():
    mock = simulate(MockOptions())
    grid = fitted(mock, weight=30, pixel=10, geometry="rectangle").maps
    truth = mock.truth(grid.xs, grid.ys[:, None])
    exact, raised = (score(mock.lens, grid, k, FULL) for k in (truth, 0.5 + truth / 2))
    assert exact == pytest.approx((0, 1, 1), abs=0.02)
    assert raised[:2] == pytest.approx(exact[:2]) and raised.mass > 2.5
    assert len(probes(MASKED)[0]) < 0.8 * len(probes(FULL)[0]) == 0.8 * 39**2


def test_the_truths_agree_with_closed_forms():
    halo, step = PRESETS["critical"], 7.5
    assert halo.mean_kappa(0, 0, 40) == pytest.approx(1.5 * 30 / 50)
    second_difference = 2 * 1.5 * 30 * (np.hypot(30, step) - 30) / step**2
    centre = np.zeros(1)
    assert spectra.differenced_kappa(halo, centre, centre, step) == pytest.approx(second_difference)
    wave = np.cos(2 * np.pi * 3 * np.arange(41) / 40) * np.ones((41, 1))
    # Two of the 16 modes with k = 3 hold a power of ¼ each.
    assert spectra.error_power(wave) == pytest.approx(9 / 32 * (spectra.WAVENUMBERS == 3))
