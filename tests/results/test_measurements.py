from dataclasses import replace

import numpy as np
import pytest
from result_examples import CRITICAL, DISTANCES, graded, on_grid, result_of, weak_result

from lensframe.results.measure.measurements import measured

MAPS = on_grid(CRITICAL, graded(), graded())


@pytest.mark.parametrize(
    ("config", "redshifts", "z", "words"),
    [
        ({"z_critical": 1.0}, [2, 3, 4], 1.0, "z = 1"),
        ({"z_critical": None}, [2, 3, np.nan, 6], 3.0, "z = 3"),
        ({}, [], None, "D_ls/D_s = 1"),
    ],
)
def test_the_einstein_radius_says_for_which_sources(config, redshifts, z, words):
    summary = measured(result_of(MAPS, config=config, tables={"images": {"z": redshifts}})).summary
    central = 3 * (DISTANCES.efficiency(z) if z else 1)
    assert summary["einstein_radius_arcsec"] == pytest.approx(8 * np.sqrt(central**2 - 1), rel=2e-3)
    assert summary["einstein_radius_z"] == z
    assert summary["einstein_radius_refers_to"].endswith(words)


def test_measuring_again_replaces_the_earlier_entries():
    config = {"apertures": ["0.02,60,30arcsec", "0.02,60,3arcmin"]}
    summary = {"warnings": ["mine"], "normalisation": {"assumed": True}}
    first = measured(result_of(MAPS, config=config, summary=summary))
    assert len(first.warnings) == 3
    summary = {**first.summary, "normalisation": {"assumed": False}}
    second = measured(replace(first, maps=MAPS.with_sheet(0.1, pivot=0), summary=summary))
    assert second.warnings == first.warnings[:2]
    assert "einstein_radius_arcsec" not in second.summary
    assert second.summary["apertures"][0]["mass"] == pytest.approx(
        0.1 * first.summary["apertures"][0]["mass"]
    )
    np.testing.assert_allclose(second.tables["profile"]["kappa"], 0.1 * first.profile()["kappa"])


def test_a_curve_cut_by_the_edge_gives_a_warning_and_no_radius():
    result = measured(result_of(on_grid(CRITICAL, graded(25, 41), graded(25, 41))))
    assert result.summary["einstein_radius_arcsec"] is None
    assert "leaves the field" in result.warnings[0]


def test_peaks_reach_the_summary():
    peaks = measured(weak_result()).summary["peaks"]
    np.testing.assert_allclose(
        [(p["x"], p["y"]) for p in peaks], [(45, 37.5), (-52.5, -45)], atol=1
    )
