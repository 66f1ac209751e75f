"""Reading the inputs: once, with several catalogues, with probes; and the pivot of the sheet."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from mocks import PROBES, QUICK, fit, mock, rows

from lensframe import Context, Functional, InputError, LikelihoodTerm, Reconstruction
from lensframe.results.measure.profiles import galaxy_table
from lensframe.run.config.composition import Composition
from lensframe.run.loading import inputs
from lensframe.run.loading.scene import build_scene
from lensframe_plugins import Rectangle, Shear, Size

COARSE = {"pixel": 20, "halos": 0}


def scene_of(catalog, **options):
    made = Composition.of({"catalog": catalog, **options}, ())
    return build_scene(made.config, made.terms, made.geometry)


class Inner(Rectangle):
    """A geometry that leaves galaxies out."""

    def setup(self, field):
        self.lay_out(*[np.linspace(-100, 100, 11)] * 2)


class MeanKappa(LikelihoodTerm):
    """The mean κ on a ring."""

    fixes_sheet, quantities = True, ()
    radius, seen = 60.0, 0.5

    def setup(self, context):
        assert isinstance(context, Context)
        self.x = self.y = np.zeros(1)
        ring = self.radius * np.exp(2j * np.pi * np.arange(24) / 24)[None]
        self.functionals = {"ring": Functional(ring.real, ring.imag, {"kappa": np.array(1 / 24)})}

    def nll(self, lens):
        return ((lens["ring"] - self.seen) / 0.01) ** 2 / 2


def test_a_second_setup_starts_afresh_and_reads_no_file_again(monkeypatch):
    read, read_table = [], inputs.read_table
    monkeypatch.setattr(inputs, "read_table", lambda *a: read.append(a) or read_table(*a))
    table = mock(z_lens=0.3, z_hidden=0.3).table
    scene = scene_of(table, terms="shear,size", z_lens=0.3, geometry=Inner)
    inside = (abs(table["x"]) <= 100) & (abs(table["y"]) <= 100)
    assert len(read) == 1
    assert scene.facts["galaxies_used"] == inside.sum()
    assert scene.facts["dropped"] == {"outside the grid": np.sum(~inside)}
    (warning,) = (text for text in scene.warnings if "have no redshift" in text)
    assert f"of {inside.sum()} sources" in warning
    assert scene.pivot == pytest.approx(scene_of(rows(table, inside), z_lens=0.3).pivot)


def test_a_term_that_needs_the_plane_waits_for_the_galaxies():
    class Placed(MeanKappa):
        def setup(self, context):
            super().setup(context)
            self.place, self.shapes = context.place("150,2"), context.shapes

    scene = scene_of(mock(center=(150.0, 2.0)).table, terms=[Placed, Shear])
    assert scene.terms[1].place == pytest.approx(scene.frame.to_plane(150, 2))
    assert len(scene.terms[1].shapes) == len(scene.terms[0].x)


def test_cuts_are_counted_and_faults_are_warned_of():
    class Choosy(Shear):
        def setup(self, context):
            super().setup(context)
            galaxies = context.galaxies()
            context.keep(galaxies, galaxies.x < 140, "flag: blended")

    assert not scene_of(mock().table, ranges="x::100").warnings
    assert "flag: blended" in scene_of(mock().table, terms=Choosy).warnings[0]


def test_ground_and_space_are_both_counted():
    ground, space = mock(number=1000).table, mock(number=300, seed=1, side=150).table
    terms = {"shear": {}, "space": {"name": "shear", "catalog": space}}
    result = fit(ground, terms=terms, **COARSE)
    assert result.summary["galaxies_used"] == 1300
    assert [result.summary["terms"][label]["count"] for label in terms] == [1000, 300]
    assert len(galaxy_table(result)["x"]) == 1300
    assert not result.warnings
    by_object = fit(ground, terms=[Shear, Shear(name="space", catalog=space)], **COARSE)
    assert np.array_equal(by_object.kappa, result.kappa)


def test_galaxies_in_two_catalogues_are_noticed():
    ground = mock(number=1000).table
    space = rows(ground, ground["x"] > 50)
    space["x"] = space["x"] + 0.1
    (warning,) = scene_of(ground, terms=[Shear, Shear(name="space", catalog=space)]).warnings
    assert f"{len(space['x'])} galaxies" in warning
    assert "count twice" in warning


def test_the_summary_says_which_columns_were_read(tmp_path):
    mock().save(tmp_path)
    columns = scene_of(tmp_path / "catalog.csv", terms="shear,size").facts["columns"]
    assert {"x", "y", "e1", "e2", "size"} <= set(columns["catalog.csv"])
    assert columns["catalog.csv"]["e1"]["column"] == "e1"
    n_of_z = {"file": {"z": [0.5, 1, 2], "near": [3, 2, 1], "far": [1, 2, 3]}, "columns": "n=far"}
    columns = scene_of(tmp_path / "catalog.csv", z_lens=0.3, z_distribution=n_of_z).facts["columns"]
    assert columns["the table"]["n"]["column"] == "far"


def test_advice_reaches_the_table_that_it_is_about():
    space = {"x": np.arange(20.0), "y": np.arange(20.0) % 5}
    with pytest.raises(InputError, match=r"--set terms\.space\.catalog\.columns\.e1=NAME"):
        scene_of(mock().table, terms=[Shear, Shear(name="space", catalog=space)])


@pytest.mark.parametrize(
    ("key", "section"), [("images", "terms"), ("delays", "terms"), ("members", "components")]
)
def test_options_join_a_file_that_a_flag_names(key, section):
    base = {"catalog": "a.csv", "z_lens": 0.3, "regularizer": "gradient"}
    config = Reconstruction.from_config(base, (), {key: "b.csv"}, {key: {"hdu": 2}}).config
    table = config[section][key]["catalog"]
    assert (table["file"][-5:], table["hdu"]) == ("b.csv", 2)


def test_the_field_covers_the_probes_and_says_where_it_lacks_data():
    assert not scene_of(mock().table, terms=[Shear, MeanKappa]).warnings
    wide = MeanKappa().replace(radius=220.0)
    scene = scene_of(mock().table, terms=[Shear, wide], geometry="rectangle")
    ring = scene.terms[1].functionals["ring"]
    assert scene.geometry.contains(ring.x[0], ring.y[0]).all()
    assert "70 arcsec beyond all other data" in scene.warnings[-1]
    with pytest.raises(InputError, match="probes of 'ring' lie outside the grid"):
        scene_of(mock().table, terms=[Shear, wide], geometry=Inner)


@cache
def near_and_far():
    """Shapes at z = 0.6 and sizes at z = 3, and the map of the shapes on a wrong sheet."""
    near, far = (mock(z_lens=0.3, z_source=z, seed=seed).table for seed, z in enumerate((0.6, 3)))
    return near, far, fit(near, z_lens=0.3, mean_kappa=0.0, **COARSE)


def reduced_shear(result, z):
    w = result.distances.efficiency(z)
    kappa, one, two = (result.maps.at(name, *PROBES) for name in ("kappa", "gamma1", "gamma2"))
    return w * (one + 1j * two) / (1 - w * kappa)


@pytest.mark.parametrize("how", ["rescale", "global_terms", "a result of release 1.0"])
def test_a_sheet_from_other_sources_leaves_the_fitted_shear_alone(how):
    near, far, before = near_and_far()
    if how == "global_terms":
        terms = [Shear, Size(catalog=far)]
        after = fit(near, terms=terms, global_terms="size", z_lens=0.3, mean_kappa=0.0, **COARSE)
    else:
        summary = {k: v for k, v in before.summary.items() if how == "rescale" or k != "pivot"}
        after = Reconstruction(far, terms="size").rescale(replace(before, summary=summary))
    assert after.summary["normalisation"]["scale"][0] < 0.95
    assert reduced_shear(after, 0.6) == pytest.approx(reduced_shear(before, 0.6), abs=1e-9)


def test_a_functional_sets_the_sheet_of_a_finished_map():
    after = Reconstruction(terms=MeanKappa).rescale(near_and_far()[2])
    ring = 60 * np.exp(2j * np.pi * np.arange(24) / 24)
    assert after.kappa_at(ring.real, ring.imag).mean() == pytest.approx(0.5, abs=1e-3)


def test_a_lens_with_components_is_not_rescaled():
    _, far, before = near_and_far()
    modelled = replace(before, config={**before.config, "halos": "auto"})
    with pytest.raises(InputError, match="mass components"):
        Reconstruction(far, terms="size").rescale(modelled)
    with pytest.raises(InputError, match="mass components"):
        Reconstruction(far, terms="shear,size", global_terms="size", halos=1, **QUICK)
