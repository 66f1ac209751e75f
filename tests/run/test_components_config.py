"""Components, halos and labels in a config, and what the scene makes of them."""

import numpy as np
import pytest
from mocks import mock

from lensframe import InputError, MassComponent, Options, Parameter, Reconstruction
from lensframe.registry import Registry
from lensframe.run.config.composition import Composition
from lensframe.run.config.schema import json_schema
from lensframe.run.loading.scene import build_scene
from lensframe_plugins import Shear


class Blob(MassComponent):
    class Config(Options):
        core: float = 10.0

    def setup(self, context):
        self.saw_components = context.has_components
        self.parameters = {"x": Parameter(0.0, -30, 30), "y": Parameter(0.0), "b": Parameter(5.0)}

    def potential(self, x, y, p):
        return p["b"] * np.sqrt(self.config.core**2 + (x - p["x"]) ** 2 + (y - p["y"]) ** 2)


class Tide(MassComponent):
    parameters = {"g": Parameter(0.0)}  # noqa: RUF012

    def potential(self, x, y, p):
        return p["g"] * x * y


def config_of(given, **options):
    return Reconstruction.from_config(given, [Blob, Tide], **options).config


def scene_of(**options):
    given = {"catalog": mock().table, "regularizer": "gradient", "halo_profile": "blob"}
    made = Composition.of(given | options, [Blob, Tide])
    return build_scene(made.config, made.terms, made.geometry, made.components, made.halo_profile)


def test_a_config_without_the_new_keys_records_no_component():
    config = config_of({"catalog": "a.csv", "z_lens": 0.3})
    assert not {"components", "halo", "halos", "halo_profile"} & set(config)
    assert (config["weight"], config["regularizer"]["name"]) == ("cv", "entropy")
    assert config_of({"catalog": "a.csv", "halos": 0})["weight"] == "cv"


def test_the_recorded_config_repeats_labels_components_and_halos():
    config = config_of(
        {
            "catalog": "a.csv",
            "terms": {"shear": {}, "space": {"name": "shear", "catalog": "b.csv"}},
            "components": {"tide": {}, "group": {"name": "blob", "core": 3}},
            "halo": [[10, -5], "3,4"],
            "halos": "3",
            "halo_profile": "blob",
            "regularizer": "gradient",
        }
    )
    assert config["terms"]["space"]["name"] == "shear"
    assert config["components"] == {"tide": {}, "group": {"name": "blob", "core": 3}}
    assert (config["halo"], config["halos"]) == (["10.0,-5.0", "3,4"], 3)
    assert config_of(config) == config


def test_the_defaults_follow_the_lens():
    modelled = config_of({"images": "a.cat", "members": "b.cat", "z_lens": 0.3})
    assert (modelled["halos"], modelled["weight"]) == ("auto", "evidence")
    assert modelled["regularizer"]["name"] == "gaussian"
    assert modelled["terms"]["images"]["sigma"] == 0.2
    assert modelled["halo_profile"]["name"] == "nfw"
    assert list(modelled["components"]) == ["members", "external-shear"]
    assert "components" not in config_of({"catalog": "a.csv", "images": "a.cat", "halos": 1})
    plain = Composition.of({"images": "a.cat", "z_lens": 0.3}, ())
    assert (plain.components, plain.surroundings[0].name) == ((), "external-shear")
    assert config_of(modelled) == modelled
    given = config_of({"images": "a.cat", "halos": 2}, terms={"images": {"sigma": 0.1}})
    assert given["terms"]["images"]["sigma"] == 0.1
    assert config_of({"catalog": "a.csv", "regularizer": "gaussian"})["weight"] == "evidence"
    assert config_of({"catalog": "a.csv", "halos": 1, "regularizer": "entropy"})["weight"] == "cv"


def test_regularizers_add():
    sum_of = {"name": "entropy+gradient", "gradient": {"share": 0.3}}
    config = config_of({"catalog": "a.csv", "regularizer": sum_of})
    assert config["regularizer"]["gradient"]["share"] == 0.3
    assert config_of(config) == config


def test_objects_take_labels_too():
    by_label = Reconstruction("a.csv", terms={"shear": Shear, "space": Shear(catalog="b.csv")})
    by_name = Reconstruction("a.csv", terms=[Shear, Shear(catalog="b.csv").replace(name="space")])
    assert by_label.config == by_name.config == config_of(by_name.config)


def test_a_plugin_keeps_an_option_of_its_own_called_name():
    class Named(Shear):
        class Config(Shear.Config):
            name: str = ""

    terms = {"named": {"name": "size"}}
    (term,) = Composition.of({"catalog": "a.csv", "terms": terms}, [Named]).terms
    assert (type(term), term.config.name) == (Named, "size")


def test_the_scene_holds_the_components_and_a_halo_at_each_position():
    scene = scene_of(components="tide", halo=["40,-20", "0,10"])
    assert [each.name for each in scene.components] == ["tide", "halo1", "halo2"]
    assert scene.components[1].parameters["x"] == Parameter(40.0, 10, 70)
    assert scene.components[1].parameters["y"].start == -20
    assert scene.halo.parameters["x"].start == 0
    assert scene.halo.saw_components


def test_halos_are_placed_on_the_sky():
    scene = scene_of(center=(150, 0), halo="09:59:59.9,+00:00:20")
    place = [scene.components[0].parameters[axis].start for axis in "xy"]
    assert place == pytest.approx([1.5, 20], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"halos": "many"}, "not 'auto' or a number"),
        ({"halos": 1, "halo": ["0,0", "5,5"]}, "counts the 2"),
        ({"halo": "here"}, "halo: 'here' is not a position"),
        ({"halo": "5000,0"}, "outside the field"),
        ({"halo": ["5,5", "30,0", "5.5,5"]}, "'5,5' and '5.5,5' lie within 1 arcsec"),
        ({"halos": 1, "halo_profile": "tide"}, "no parameters x and y"),
        ({"components": {"shear": {"name": "tide"}}}, "labels a term and a component"),
        ({"components": {"group": {"name": "blub"}}}, "Did you mean 'blob'"),
        ({"components": {"blob": {"cor": 1}}}, "components.blob: unknown key"),
        ({"priors": {"sheet": 0}}, "priors.sheet"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        scene_of(**options)


def test_the_schema_knows_components_and_labels():
    definitions = json_schema(Registry([Blob]))["$defs"]
    assert definitions["blob_component"]["properties"]["core"]["default"] == 10
    assert "labelled_shear_term" in str(definitions["terms"]["additionalProperties"])


def test_members_far_from_the_data_set_no_prior():
    members = {"x": [0.0, 40, -50, 700, 3000], "y": [5.0] * 5, "mag": [18, 19, 20, 19.5, 15]}
    scene = scene_of(members=members)
    assert (len(scene.components[0].layout), scene.components[0].reference_magnitude) == (4, 19.5)
    assert any("1 members lie over 10′" in text for text in scene.warnings)
    with pytest.raises(InputError, match="all members lie over 10′"):
        scene_of(members=members | {"y": [2000.0] * 5})


@pytest.mark.parametrize(
    ("redshifts", "expected"),
    [
        ([1, 3, 0], []),
        ([2, 2.01, 0], ["on one plane only"]),
        ([1, 3], ["gives 8 constraints"]),
        ([2, 0], ["gives 7 constraints", "on one plane only"]),
    ],
)
def test_images_that_leave_halos_to_their_priors_get_a_warning(redshifts, expected):
    system = np.repeat(np.arange(len(redshifts)), 3)
    x, y = np.random.default_rng(0).uniform(-30, 30, (2, len(system)))
    images = {"system": system, "x": x, "y": y, "z": np.array(redshifts, float)[system]}
    warnings = scene_of(catalog=None, images=images, z_lens=0.3, halos=1).warnings
    assert len(warnings) == len(expected)
    assert all(part in text for part, text in zip(expected, warnings, strict=True))
    assert not scene_of(catalog=None, images=images, z_lens=0.3).warnings
