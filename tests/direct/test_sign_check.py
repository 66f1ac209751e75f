import re

import numpy as np
import pytest
from astropy.table import Table

from lensframe.direct.halo_filter import responses
from lensframe.direct.sign_check import _mirror_score, check_signs, peaks_by_flags
from lensframe.frame import Frame
from lensframe.simulate import MockOptions, SoftenedIsothermal, simulate


def flags(x, y, epsilon, weight=None):
    warnings = check_signs(x, y, epsilon, np.ones(len(x)) if weight is None else weight)
    return re.findall(r"--flip-e\d", " ".join(warnings))


def galaxies(lens=None, observed=None, **options):
    mock = simulate(MockOptions(**options), lens, observed)
    return mock.x, mock.y, mock.table["e1"] + 1j * mock.table["e2"]


def ragged(x, y):
    return ((x > -30) | (y < 30)) & (np.hypot(x - 70, y) > 25)


def on_plane(ra, dec):
    ra, dec = np.array(ra, float), np.array(dec, float)
    return Frame.around(ra, dec).to_plane(ra, dec)


@pytest.mark.parametrize("observed", [None, ragged])
@pytest.mark.parametrize("seed", range(5))
def test_each_wrong_sign_is_named(seed, observed):
    x, y, e = galaxies(observed=observed, seed=seed)
    assert flags(x, y, e) == []
    assert flags(x, y, -e.conj()) == ["--flip-e1"]
    assert flags(x, y, e.conj()) == ["--flip-e2"]
    assert flags(x, y, -e) == ["--flip-e1", "--flip-e2"]


@pytest.mark.parametrize("kappa0", [0, 1.2])
def test_noise_and_mass_outside_the_field_rarely_warn(kappa0):
    lens = SoftenedIsothermal(200, 100, kappa0, 40)
    assert (
        sum(
            bool(flags(*galaxies(lens, ragged, seed=seed)))
            for seed in range(120 if kappa0 == 0 else 20)
        )
        <= 1
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_broad_peak_at_the_noise_of_a_survey_is_enough(seed):
    """No small aperture shows it. Its S/N is 7 to 8, known here from the true shear."""
    lens, rng = SoftenedIsothermal(20, -10, 0.2, 50), np.random.default_rng(seed)
    x, y = rng.uniform(-150, 150, (2, 1000))
    g = lens.gamma(x, y)
    sigma = np.linalg.norm(g - g.mean()) / 7.5
    e = g + sigma * (rng.normal(size=1000) + 1j * rng.normal(size=1000))
    assert peaks_by_flags(x, y, e, np.ones(1000))[0][""].e_mode == pytest.approx(7.5, abs=2.5)
    assert flags(x, y, e) == []
    assert [flags(x, y, wrong) for wrong in (-e.conj(), e.conj(), -e)] == [
        ["--flip-e1"],
        ["--flip-e2"],
        ["--flip-e1", "--flip-e2"],
    ]


def test_a_lens_outside_the_field_shows_a_mirrored_sign_too():
    x, y, e = galaxies(SoftenedIsothermal(200, 100, 1.2, 40), ragged)
    assert flags(x, y, e.conj()) == ["--flip-e2"]


def test_noise_has_unit_variance_in_both_measures():
    ratios, scores = [], []
    for seed in range(60):
        x, y, e = galaxies(SoftenedIsothermal(0, 0, 0, 40), ragged, seed=seed, number=400)
        weight = np.random.default_rng(seed).uniform(0.1, 1, len(x))
        scores.append(_mirror_score(x, y, e + 0.1, weight))
        ratios.append([np.mean(r.ratios.real**2) for r in responses(x, y, e + 0.1, weight)][-4:])
    assert np.mean(ratios, axis=0) == pytest.approx(np.ones(4), abs=0.2)
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)


def test_odd_catalogues():
    x, y, e = galaxies()
    assert flags(x[:5], y[:5], e[:5]) == flags(x, y, 0 * e) == flags(0 * x, 0 * y, e) == []
    assert flags(x, y, 0 * e + 0.1) == flags(x, 0 * y, e) == []
    x[0], e[1], e[2] = 1e7, np.nan, 8
    assert flags(x, y, e) == []
    assert flags(x, y, e.conj()) == ["--flip-e2"]


def test_abell_520_needs_e2_negated(data):
    table = Table.read(data / "a520/cat_A520_j14.fits")
    x, y = on_plane(table["ra"], table["dec"])
    e, weight = np.array(table["e1"] + 1j * table["e2"]), np.array(table["w"], float)
    assert flags(x, y, e, weight) == ["--flip-e2"]
    assert flags(x, y, e.conj(), weight) == []


def test_the_bullet_cluster_and_abell_2744_are_right(data):
    hours, dec, e1, e2, weight = np.loadtxt(data / "bullet/1e0657.release1.shear.dat").T[:5]
    assert flags(*on_plane(15 * hours, dec), e1 + 1j * e2, weight) == []
    table = Table.read(data / "a2744/abell2744_galaxies.fits")
    size, magnitude, chi = table["gal_size"], table["MAG_AUTO"], table["e1"] + 1j * table["e2"]
    good = (size > 3) & (size < 30) & (magnitude > 23) & (magnitude < 28) & (abs(chi) < 1)
    chi = np.array(chi[good])
    epsilon = chi / (1 + np.sqrt(1 - abs(chi) ** 2))
    assert flags(*on_plane(table["ra"][good], table["dec"][good]), epsilon) == []


@pytest.mark.parametrize(
    "name",
    [
        "macs0416/background_galaxies_main.lenstool",
        "macs0416/background_galaxies_parallel.lenstool",
        "niemiec/arclet.dat",
    ],
)
def test_lenstool_catalogues_are_right(data, name):
    _, x, y, a, b, angle = np.loadtxt(data / name).T[:6]
    position = on_plane(x, y) if name.startswith("macs") else (x, y)
    assert flags(*position, (a - b) / (a + b) * np.exp(2j * np.radians(angle))) == []


def test_simulated_x_y_catalogues_are_right(data):
    tables = [np.loadtxt(data / "grale/shearcatalog_redshifs.txt")[:, :4]]
    for sky in (3, 102):
        path = data / f"darkworlds/Training_Sky{sky}.csv"
        tables.append(np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3, 4)))
    for x, y, e1, e2 in (table.T for table in tables):
        assert flags(x, y, e1 + 1j * e2) == []
