"""Files of format 1 must open, and their config must run, in every later release."""

import json
from pathlib import Path

import numpy as np
import pytest

from lensframe import Reconstruction, Result

FOLDER = Path(__file__).parent / "format1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def test_the_result_opens_whole():
    result = Result.load(FOLDER / "result.fits")
    aperture = result.aperture_mass((0, 0), "200kpc")
    assert result.kappa_at(10, -20) == pytest.approx(EXPECTED["kappa_at_10_-20"], rel=1e-12)
    assert aperture.mass == pytest.approx(EXPECTED["mass"], rel=1e-3)
    assert aperture.mass_error == pytest.approx(EXPECTED["mass_error"], rel=1e-3)
    assert result.frame.center == (150.0, 30.0)
    assert result.distances.z_lens == 0.3
    assert result.converged
    assert result.samples.shape == (4, *result.maps.kappa.shape)
    assert result.b_mode.shape == result.significance.shape == result.maps.kappa.shape
    assert {
        name: len(table["x"]) for name, table in result.tables.items() if "x" in table
    } == EXPECTED["rows"]
    assert result.config["regularizer"]["name"] == result.summary["regularizer"] == "log-curvature"


def test_the_config_still_gives_that_map():
    then, now = Result.load(FOLDER), Reconstruction.from_config(FOLDER / "config.toml").run()
    np.testing.assert_allclose([*now.maps.xs, *now.maps.ys], [*then.maps.xs, *then.maps.ys])
    for name in ("kappa", "gamma1", "gamma2"):
        old = getattr(then.maps, name)
        np.testing.assert_allclose(getattr(now.maps, name), old, atol=0.005 * np.nanmax(abs(old)))
    assert now.aperture_mass((0, 0), "200kpc").mass == pytest.approx(EXPECTED["mass"], rel=0.005)
