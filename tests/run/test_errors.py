"""Error bars against the scatter that they describe."""

import numpy as np
import pytest
from mocks import fit, mock

from lensframe import Executor, Reconstruction


def aperture_error(result):
    return result.aperture_mass((48, 36), 50).mean_kappa_error


@pytest.fixture(scope="module")
def scatter():
    """The rms error of the aperture over many mocks, smoothing bias included."""
    fits = [fit(mock(seed=seed).table, terms="shear,size", pixel=12) for seed in range(40)]
    x, y = np.meshgrid(*[np.linspace(-50, 50, 201)] * 2)
    truth = mock().truth(x + 48, y + 36)[np.hypot(x, y) < 50].mean()
    errors = [result.aperture_mass((48, 36), 50).mean_kappa - truth for result in fits]
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("method", ["laplace", "bootstrap", "resimulate"])
def test_errors_match_the_true_error_of_mocks(method, scatter):
    result = fit(mock().table, terms="shear,size", pixel=12, errors=method, samples=60)
    assert result.summary["errors"] == {"method": method, "samples": 60}
    assert aperture_error(result) == pytest.approx(scatter, rel=0.35)


def test_samples_do_not_depend_on_the_workers():
    job = Reconstruction(mock().table, pixel=15, weight=25, errors="bootstrap", samples=6)
    with Executor(2) as executor:
        assert np.array_equal(job.run(executor).samples, job.run().samples)


def test_significance_is_a_unit_normal_on_noise():
    fits = [fit(mock("blank", seed=seed).table, errors="laplace", samples=2) for seed in range(8)]
    assert np.std([result.significance for result in fits]) == pytest.approx(1, abs=0.15)
