import numpy as np
from result_examples import TWIN, galaxies, weak_result
from scipy.stats import kstest

from lensframe.results.measure.null_test import b_mode_test


def p_value(seed, unmodelled=0.0):
    """With noise of unequal weights, and a multiple of the lens's shear left in the residuals."""
    table, rng = galaxies(TWIN), np.random.default_rng(seed)
    model = table["model1"] + 1j * table["model2"]
    noise = 0.2 * rng.normal(size=(2, model.size)) / np.sqrt(table["weight"])
    data = (1 + unmodelled) * model + noise[0] + 1j * noise[1]
    tables = {"shear": table | {"e1": data.real, "e2": data.imag}}
    return b_mode_test(weak_result(points=5, count=9, draws=2, tables=tables)).p_value


def test_p_is_uniform_for_noise():
    assert kstest([p_value(seed) for seed in range(100)], "uniform").pvalue > 0.01


def test_a_b_mode_is_found_and_an_e_mode_as_large_is_not():
    assert np.median([p_value(seed, 1.2j) for seed in range(9)]) < 1e-3
    assert np.median([p_value(seed, 1.2) for seed in range(9)]) > 0.1


def test_a_few_galaxies_give_no_test():
    assert b_mode_test(weak_result(count=5)) is None
