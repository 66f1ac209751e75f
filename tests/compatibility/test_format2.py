"""Files of format 2 must open, and give their numbers, in every later release.

result.fits has two halos, members, an external shear, a fitted redshift, a term's image, and the
table of a component whose plugin exists nowhere. grid.fits is a grid alone with its second fit.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from lensframe import Result

FOLDER = Path(__file__).parent / "format2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def test_a_lens_of_components_gives_its_numbers():
    result, (x, y, z) = Result.load(FOLDER), EXPECTED["images"].values()
    alpha, error = result.deflection_at(x, y, z, errors=True)
    found = {
        "kappa": result.kappa_at(x, y),
        "deflection": [alpha.real, alpha.imag, error.real, error.imag],
        "magnification": result.magnification_at(x, y, z, errors=True),
        "delays": result.time_delays(x, y, z, errors=True),
        "mass": result.aperture_mass((0, 0), "200kpc")[:2],
        "einstein_radius": result.einstein_radius(z),
        "halo_x": [halo["x"] for halo in result.summary["halos"]],
        "parameters": len(result.summary["parameters"]),
    }
    for name, values in found.items():
        np.testing.assert_allclose(values, EXPECTED[name], rtol=1e-3, err_msg=name)
    assert len(result.parameter_samples["members.velocity_dispersion"]) == len(result.samples) == 6
    assert result.summary["parameters"]["filament.strength"]["error"] > 0
    assert len(result.tables["members_deviations"]["value"]) == 10
    assert np.isfinite(result.tables["images"]["z_error"]).any()
    assert (result.images["arc"].data[2, 3], result.images["arc"].unit) == (2.75, "e/s")
    assert result.summary["normalisation"]["modelled"]


def test_a_grid_keeps_its_second_fit():
    result = Result.load(FOLDER / "grid.fits")
    mass = result.aperture_mass((0, 0), "200kpc")
    found = [mass.mass, mass.mass_error, mass.modelled_mass, mass.modelled_mass_error]
    assert found == pytest.approx(EXPECTED["grid_mass"], rel=1e-3)
    assert result.summary["halos"][0]["m200"] == EXPECTED["grid_m200"]
    assert result.maps.unconstrained[0].tolist() == (result.maps.xs > 70).tolist()
