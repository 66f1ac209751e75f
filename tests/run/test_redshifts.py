"""Each galaxy's p(z), and its probability of being a cluster member."""

import numpy as np
import pytest
from mocks import fit, mock
from scipy import stats

from lensframe import InputError, Lensing, LikelihoodTerm
from lensframe.cosmology import Distances
from lensframe.run.config.composition import Composition
from lensframe.run.loading.inputs import Inputs
from lensframe.run.loading.terms import read_terms

COUNT, LENS = 40, Distances(0.4)
Z = np.linspace(0.35, 2.0, COUNT)
ERROR = 0.05 * (1 + Z)
GRID, LEVELS = np.linspace(0, 4, 401), np.array([0.16, 0.5, 0.84])
NORMAL = stats.norm(Z[:, None], ERROR[:, None])
TABLE = {
    "x": np.arange(COUNT) % 7 * 30.0,
    "y": np.arange(COUNT) * 5.0,
    "z": Z,
    "z_error": ERROR,
    "pz": 7 * NORMAL.pdf(GRID),
    "bins": np.diff(NORMAL.cdf(GRID**2 / 4)) / np.diff(GRID**2),
    "z_quantiles": NORMAL.ppf(LEVELS),
    "deciles": np.maximum(NORMAL.ppf(np.linspace(0, 1, 11).clip(1e-5, 1 - 1e-5)), 0),
    "membership": np.linspace(0, 1, COUNT),
}


class Outsider(LikelihoodTerm):
    """A term that knows of no role but z."""

    fixes_sheet = False

    def setup(self, context):
        galaxies = context.galaxies(optional=("z",))
        self.x, self.y = galaxies.x, galaxies.y
        self.sources, self.pooled = context.sources(galaxies), context.sources(galaxies, False)

    def nll(self, lens):
        return lens.kappa**2


def read(table=TABLE, z_lens=0.4, **options):
    made = Composition.of({"catalog": table, "terms": Outsider, "z_lens": z_lens, **options}, ())
    (term,), loaded = read_terms(made.terms, Inputs(made.config))
    term.warnings = loaded.warnings
    return term


def expected_moment(power):
    z = np.linspace(0, 4, 8001)
    return np.average(LENS.efficiency(z) ** power + 0 * Z[:, None], 1, NORMAL.pdf(z))


@pytest.mark.parametrize(
    "options",
    [
        {"columns": "z_error=z_error"},
        {"columns": "pz=pz", "z_grid": "0,4"},
        {"columns": "pz=bins", "z_grid": tuple(GRID**2 / 4)},
        {"columns": "z_quantiles=z_quantiles", "quantile_levels": "0.16,0.5,0.84"},
        {"columns": "z_quantiles=deciles", "quantile_levels": "0,1"},
    ],
    ids=lambda options: options["columns"],
)
def test_every_form_of_p_of_z_gives_the_moments_of_the_efficiency(options):
    term = read(**options)
    for power in (1, 2, 3):
        assert term.sources.moment(power) == pytest.approx(expected_moment(power), abs=1e-3)
        assert term.pooled.moment(power) == pytest.approx(expected_moment(power).mean(), abs=3e-4)
    assert not term.warnings


def test_columns_count_only_where_they_are_named():
    assert np.array_equal(read().sources.known, LENS.efficiency(Z))


def test_members_dilute_each_source_and_leave_the_population():
    behind = 1 - TABLE["membership"]
    term = read(columns="z_error=z_error,membership=membership")
    assert term.sources.moment(2) == pytest.approx(behind * expected_moment(2), abs=3e-4)
    pooled = np.average(expected_moment(1), weights=behind)
    assert term.pooled.moment(1) == pytest.approx(pooled, abs=3e-4)
    plain = read(z_lens=None, columns="membership=membership").sources
    assert plain.moment(1) == pytest.approx(behind)
    assert len(plain.levels) == 2


def test_counts_leave_out_the_expected_members():
    table = mock(density=12).table
    table = table | {"p": np.where(table["x"] > 0, 0.5, 0)}
    terms = {"counts": {"slope": 0.5, "density": 12}}
    term = read(table, None, terms=terms, columns="membership=p")
    left = np.where(term.x > 0, 0.0, 0.1)

    def cost(kappa):
        return term.nll(Lensing({"kappa": kappa, "gamma1": 0 * kappa, "gamma2": 0 * kappa})).sum()

    assert term.count == round(np.sum(1 - table["p"]))
    assert cost(0.1 - left) < cost(left) - 5


def test_a_row_without_p_of_z_takes_its_z_and_then_the_stand_in():
    table = TABLE | {"pz": TABLE["pz"].copy(), "z": Z.copy()}
    table["pz"][:2], table["pz"][2], table["z"][1:3] = np.nan, -99, -1
    table["z"][0] = 0.9
    term = read(table, columns="pz=pz", z_grid="0,4", z_source=1.2)
    assert term.sources.known[:3] == pytest.approx(LENS.efficiency([0.9, 1.2, 1.2]))
    assert "1 of 40 sources have no pz" in term.warnings[0]
    others = read(table, columns="pz=pz", z_grid="0,4").sources.moment(1)
    assert others[1] == pytest.approx(np.delete(others, [1, 2]).mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "pz=pz"}, "--z-grid"),
        ({"columns": "pz=pz", "z_grid": "0,1,2"}, "401 values"),
        ({"columns": "pz=pz", "z_grid": "4,0"}, "rising"),
        ({"columns": "z_quantiles=z_quantiles"}, "--quantile-levels"),
        ({"columns": "z_quantiles=z_quantiles", "quantile_levels": "16,50,84"}, "from 0 to 1"),
        ({"columns": "z_quantiles=pz", "quantile_levels": "0,1"}, "row [0-9]+: the quantiles"),
        ({"columns": "pz=pz,z_error=z_error", "z_grid": "0,4"}, "both give p"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        read(**options)


def test_membership_restores_the_shear_that_members_dilute():
    table = dict(mock(intrinsic=0.03, size_sigma=0.05, density=100).table)
    options = {"terms": "shear,size", "pixel": 20, "weight": 1}
    clean = fit(table, **options)
    chance = 0.5 * np.exp(-(table["x"] ** 2 + table["y"] ** 2) / 2 / 100**2)
    member = np.random.default_rng(0).random(len(chance)) < chance
    for role, unlensed in (("e1", 0), ("e2", 0), ("size", 1)):
        table[role] = np.where(member, unlensed, table[role])
    table["p"] = chance

    def mass(result):
        return (
            result.aperture_mass((0, 0), 100).mean_kappa
            / clean.aperture_mass((0, 0), 100).mean_kappa
        )

    assert mass(fit(table, **options)) < 0.85
    assert mass(fit(table, columns="membership=p", **options)) == pytest.approx(1, abs=0.04)
