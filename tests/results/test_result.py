import json
import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from result_examples import CRITICAL, DISTANCES, graded, on_grid, result_of, weak_result

from lensframe.errors import InputError

ROUND = result_of(on_grid(CRITICAL, graded(), graded()))


def test_a_result_cannot_be_changed_but_travels():
    notes = ["first"]
    result = weak_result(summary={"warnings": notes, "steps": np.int64(4)})
    notes.append("second")
    with pytest.raises(FrozenInstanceError):
        result.frame = None
    with pytest.raises(TypeError, match="cannot be changed"):
        result.summary["warnings"].append("third")
    with pytest.raises(ValueError, match="read-only"):
        result.tables["shear"]["x"][0] = 0
    copy = pickle.loads(pickle.dumps(result))
    assert copy.warnings == ["first"]
    assert json.loads(json.dumps(copy.summary))["steps"] == 4


def test_images_for_a_source_redshift_lie_on_the_wcs():
    rows, columns = np.indices(ROUND.kappa.shape)
    x, y = ROUND.frame.to_plane(*ROUND.wcs.pixel_to_world_values(columns, rows))
    _, alpha1, alpha2, kappa, gamma1, gamma2 = DISTANCES.efficiency(2) * CRITICAL(x, y)
    assert ROUND.wcs.array_shape == ROUND.kappa.shape
    np.testing.assert_allclose(ROUND.deflection(2), alpha1 + 1j * alpha2, atol=2e-3)
    determinant = (1 - kappa) ** 2 - gamma1**2 - gamma2**2
    np.testing.assert_allclose(1 / ROUND.magnification(2), determinant, rtol=0.03, atol=0.02)
    # c² / (4πG D_l) for D_l = 919 Mpc.
    np.testing.assert_allclose(ROUND.surface_density, 1809.8 * ROUND.kappa, rtol=1e-3)


def test_predicted_images_solve_the_analytic_lens_equation():
    images, mu = ROUND.predict_images(13, -4, z=2)
    _, alpha1, alpha2, *_ = DISTANCES.efficiency(2) * CRITICAL(images.real, images.imag)
    np.testing.assert_allclose(images - alpha1 - 1j * alpha2, [13 - 4j] * 3, atol=2e-3)
    assert np.sign(mu).tolist() == [-1, 1, 1]


def test_foreground_sources_are_not_lensed():
    assert (ROUND.einstein_radius(0.1), ROUND.caustics(0.1)) == (0, [])
    np.testing.assert_allclose(ROUND.predict_images(13, -4, z=0.1), [[13 - 4j], [1]])


def test_redshifts_that_mean_nothing_are_refused():
    with pytest.raises(InputError, match="--z-lens"):
        replace(ROUND, distances=None).critical_curves(2)
    with pytest.raises(InputError, match="no source redshift"):
        ROUND.magnification(-1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"samples": np.zeros((3, 4, 4))}, "shape"),
        ({"samples": np.zeros((1, 91, 91))}, "two samples"),
        ({"tables": {"t": {"a": [1], "b": [1, 2]}}}, "equally long"),
        ({"summary": {"a": {"b": object()}}}, "summary.a.b"),
    ],
)
def test_what_could_not_be_saved_is_refused_at_once(given, message):
    with pytest.raises(InputError, match=message):
        replace(ROUND, **given)


def test_the_notebook_view():
    html = weak_result(summary={"warnings": ["a <b>"]})._repr_html_()
    assert "data:image/png" in html
    assert "a &lt;b&gt;" in html


def test_importing_loads_neither_astropy_nor_matplotlib():
    code = (
        "import sys, lensframe.results.result; print({'astropy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
