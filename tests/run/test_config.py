"""Python, TOML and objects as spellings of one config."""

import numpy as np
import pytest
from astropy.table import Table
from mocks import QUICK, fit, mock

from lensframe import InputError, Reconstruction, Result
from lensframe.cosmology import Distances
from lensframe.registry import Registry
from lensframe.results.measure.positions import parse_center
from lensframe.run.config.schema import json_schema
from lensframe_plugins import Entropy, Rectangle, Shear, Size


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wieght": 3}, "Did you mean 'weight'"),
        ({"regularizer": "entropie"}, "Did you mean 'entropy'"),
        ({"terms": "shear,sise"}, "Did you mean 'size'"),
        ({"geometry": {"pixl": 3}}, "geometry: unknown key 'pixl'. Did you mean 'pixel'"),
        ({"terms": {"counts": {"slope": 0.5}}}, "terms.counts.density: this option is required"),
        ({"weight": "often"}, "not a positive number, 'cv' or 'discrepancy'"),
        ({"weight": -1}, "not a positive number"),
        ({"pixel": "3kg"}, "not an angle"),
        ({"z_source": 1}, "--z-lens"),
        ({"z_lens": 1, "z_source": 0.5}, "must lie behind"),
        ({"global_terms": "size"}, "not among the terms"),
        ({"terms": ["shear", "shear"]}, "two are called"),
        ({"regularizer": Shear}, "is not one"),
        ({"h0": 0.7}, "h0"),
        ({"weight": True}, "not true or false"),
        ({"pixel": True}, "not true or false"),
        ({"terms": [{"name": "shear"}]}, "terms.NAME"),
        ({"regularizer": {"name": ["entropy"]}}, "no regularizer"),
        ({"mask": ["a.reg", "b.reg"]}, "one file"),
        ({"terms": []}, "at least one"),
        ({"columns": "wieght=size"}, "Did you mean 'weight'"),
        ({"apertures": ["0,0,200kpc"]}, "z-lens"),
        ({"geometry": "graded"}, "--images"),
        ({"leave_one_out": True}, "--images"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        Reconstruction(mock().table, **options).run()


def test_objects_names_and_toml_agree(tmp_path, monkeypatch):
    mock().save(tmp_path)
    (tmp_path / "run.toml").write_text(
        'catalog = "catalog.csv"\nterms = ["shear", "size"]\nweight = 25\nerrors = "none"\n'
        '[regularizer]\nsmoothing = 1.1\n[geometry]\nname = "rectangle"\npixel = "0.2arcmin"\n'
    )
    monkeypatch.chdir("/")
    from_toml = Reconstruction.from_config(tmp_path / "run.toml")
    plugins = {"regularizer": Entropy(smoothing=1.1), "geometry": Rectangle(pixel=12)}
    from_objects = Reconstruction(
        tmp_path / "catalog.csv", terms=[Shear(), Size], **plugins, **QUICK
    )
    assert from_toml.config == from_objects.config
    result = from_toml.run()
    assert np.array_equal(result.kappa, from_objects.run().kappa)

    result.save(tmp_path / "out")
    again = Reconstruction.from_config(tmp_path / "out" / "config.toml").run()
    assert np.array_equal(again.kappa, Result.load(tmp_path / "out").kappa)


def test_changes_override_a_config_and_discard_what_they_replace():
    base = {"catalog": "a.csv", "regularizer": {"name": "entropy", "smoothing": 2}}
    base["terms"] = {"shear": {"dispersion": 0.2}, "size": {}}
    config = Reconstruction.from_config(base, terms="shear", regularizer="gradient").config
    assert config["terms"] == {"shear": Shear(dispersion=0.2).config.plain()}
    assert config["regularizer"] == {"name": "gradient"}
    assert Reconstruction.from_config({"catalog": "a.csv"}, terms={"size": {}}).config[
        "terms"
    ].keys() == {"shear", "size"}


def test_tables_go_in_wherever_files_do_and_the_config_admits_it(tmp_path):
    expected = fit(mock().table)
    for table in (Table(mock().table), Table(mock().table).as_array()):
        assert np.array_equal(fit(table).kappa, expected.kappa)
    expected.save(tmp_path)
    with pytest.raises(InputError, match="in memory"):
        Reconstruction.from_config(tmp_path / "config.toml")


def test_the_schema_holds_every_plugins_options():
    definitions = json_schema(Registry())["$defs"]
    assert definitions["entropy_regularizer"]["properties"]["smoothing"]["default"] == 0.8
    assert definitions["counts_term"]["required"] == ["slope", "density"]
    assert definitions["graded_geometry"]["additionalProperties"] is False


def test_astropys_objects_are_values_too():
    from astropy import units
    from astropy.coordinates import SkyCoord
    from astropy.cosmology import FlatwCDM, Planck18

    place = SkyCoord(150.1, -2.5, unit="deg")
    circles = [(place, 0.2 * units.Mpc), ((150.1, -2.5), 1 * units.arcmin)]
    given = {"center": place.galactic, "halo": place, "apertures": circles, "z_lens": 0.3}
    config = Reconstruction("a.csv", cosmology=Planck18, **given).config
    assert config["center"] == pytest.approx([150.1, -2.5])
    assert parse_center(config["halo"][0]) == pytest.approx((150.1, -2.5, True))
    assert [text.split(",")[2] for text in config["apertures"]] == ["200.0kpc", "60.0arcsec"]
    assert Reconstruction.from_config(config, cosmology="Planck18").config == config
    own = Distances(0.3, None, config["h0"], config["omega_m"])
    ratio = 1 - Planck18.comoving_distance(0.3) / Planck18.comoving_distance([1, 10])
    distance = 1.3 * Planck18.angular_diameter_distance(0.3) / ratio
    assert own.time_delay_distance([1, 10]) == pytest.approx(distance.value, rel=1e-3)
    speed = 72_000 * units.m / units.s / units.Mpc
    assert Reconstruction("a.csv", h0=speed).config["h0"] == pytest.approx(72)
    for options, message in (
        ({"cosmology": FlatwCDM(70, 0.3, -0.9)}, "flat ΛCDM"),
        ({"cosmology": Planck18, "h0": 70}, "Give one"),
        ({"h0": 70 * units.kg}, "h0: 70.0 kg"),
        ({"halo": [3, 4] * units.arcsec}, "SkyCoord"),
    ):
        with pytest.raises(InputError, match=message):
            Reconstruction("a.csv", **options)
