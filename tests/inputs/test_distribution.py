import numpy as np
import pytest
from inputs.skies import as_text

from lensframe.errors import InputError
from lensframe.inputs.catalogs.distribution import read_distribution

# n(z) = z² exp(−z/0.3) is a gamma distribution with a mean of 0.9.
Z, LOG_Z = np.arange(0.025, 6, 0.05), np.geomspace(0.01, 6, 200)
N, LOG_N = (z**2 * np.exp(-z / 0.3) for z in (Z, LOG_Z))
SAMPLE = np.random.default_rng(0).gamma(3, 0.3, 400)


@pytest.mark.parametrize(
    "table",
    [
        {"z": Z, "n": N},
        {"z": Z, "nz": N, "nz_err": N / 10},
        {"z": Z[::-1], "dN/dz": N[::-1]},
        {"z": Z, "err": N / 10, "SOM": N},
        {"z": LOG_Z, "mine": LOG_N, "mine_sigma": LOG_N},
        {"Z_LOW": Z - 0.025, "Z_MID": Z, "Z_HIGH": Z + 0.025, "BIN1": N},
        {"zmin": Z - 0.025, "zmax": Z + 0.025, "p": N},
        {"binstart": Z - 0.025, "density": N},
        {"z": LOG_Z, "counts": LOG_N * LOG_Z},
    ],
    ids=" ".join,
)
@pytest.mark.parametrize("mark", ["", "# "])
def test_tables(write, table, mark):
    found = read_distribution(write(mark + as_text(table)))
    assert found.z @ found.weights == pytest.approx(0.9, abs=1e-3)
    assert "n" in found.columns


@pytest.mark.parametrize("order", [np.array, np.sort])
def test_samples(write, order):
    z = order(SAMPLE)
    for text in (as_text({"z": [*z, -99]}), as_text({"z": z}, header=False)):
        found = read_distribution(write(text))
        assert found.z @ found.weights == pytest.approx(z.mean())
    found = read_distribution({"z": z, "weight": 1 / z})
    assert found.z @ found.weights == pytest.approx(np.average(z, weights=1 / z))
    found = read_distribution({"ra": SAMPLE[::-1], "dec": SAMPLE, "z_phot": SAMPLE})
    assert found.z @ found.weights == pytest.approx(z.mean())


def test_a_table_without_a_header_and_a_sample_on_a_grid(write):
    found = read_distribution(write(as_text({"z": Z, "n": N}, header=False)))
    assert found.z @ found.weights == pytest.approx(0.9, abs=1e-3)
    for more in ({}, {"number": np.arange(120)}, {"ra": N, "dec": N}):
        assert np.ptp(read_distribution({"z": Z} | more).weights) == 0


def test_several_distributions_need_a_choice(write):
    path = write(as_text({"z": Z, "bin1": N * (Z < 1), "bin2": N}))
    with pytest.raises(InputError, match="bin1, bin2 with --columns n=NAME"):
        read_distribution(path)
    found = read_distribution({"file": path, "columns": "n=bin2"})
    assert found.z @ found.weights == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"z": Z, "n": N - 0.01}, "not negative"),
        ({"z": np.r_[Z, Z], "n": np.r_[N, N]}, "twice"),
        ({"z": np.r_[Z, Z], "nz": np.r_[N, N], "bin": np.repeat([1, 2], 120)}, "twice"),
    ],
)
def test_faults(table, message):
    with pytest.raises(InputError, match=message):
        read_distribution(table)
