import numpy as np
import pytest
from inputs.skies import assert_same, galaxies

from lensframe.errors import InputError
from lensframe.inputs.advice import addressed_to, respell

CLEAN = galaxies()
VARIED = np.linspace(0.5, 1.5, 400)


def test_the_columns_are_recorded(load):
    table = {"RAJ2000": CLEAN["ra"] / 15, "DEJ2000": CLEAN["dec"], "z_B": VARIED}
    table |= {"g1": CLEAN["e1"], "g2": CLEAN["e2"]}
    columns = load(table, ra_unit="hour", ellipticity="chi", flip_e2=True).columns
    assert {role: (entry["column"], entry["unit"]) for role, entry in columns.items()} == {
        "ra": ("RAJ2000", "hour"),
        "dec": ("DEJ2000", "deg"),
        "e1": ("g1", ""),
        "e2": ("g2", ""),
        "z": ("z_B", ""),
    }
    assert columns["e2"]["convention"].startswith("χ")
    assert columns["e2"]["convention"].endswith("from east towards north")


@pytest.mark.parametrize("name", ["g{}", "e{}_cal", "SHE_E{}_CORRECTED", "mcal_g_{}"])
def test_a_second_pair_of_shapes(load, name):
    first, second = name.format(1), name.format(2)
    table = CLEAN | {first: CLEAN["e1"], second: CLEAN["e2"]}
    assert load(table).warnings == ()
    table |= {"e1": 1.7 * CLEAN["e1"], "e2": 1.7 * CLEAN["e2"]}
    (warning,) = load(table).warnings
    assert f"--columns e1={first},e2={second} " in warning
    chosen = load(table, columns={"e1": first, "e2": second})
    assert_same(chosen, load(CLEAN))
    assert chosen.warnings == ()


@pytest.mark.parametrize(
    ("more", "advice"),
    [
        ({"shape_weight": VARIED}, "weight=shape_weight"),
        ({"weight": VARIED, "recal_weight": VARIED**2}, "weight=recal_weight"),
        ({"response": VARIED - 0.3}, "--response response"),
        ({"mcal_R11": VARIED, "mcal_R22": VARIED}, "--response mcal_R11,mcal_R22"),
        ({"m": VARIED / -50}, "--multiplicative m"),
        ({"NBC_C1": VARIED / 1e3, "NBC_C2": VARIED / 1e3}, "--additive NBC_C1,NBC_C2"),
        ({"e_rms": VARIED * 0.4}, "--ellipticity distortion"),
        ({"photoz_best": VARIED}, "z=photoz_best"),
        ({"z": VARIED, "z_spec": np.where(VARIED > 1.4, 2, -1)}, "z=z_spec"),
        ({"z_phot": VARIED, "zsp": VARIED + 0.1}, "z=zsp"),
    ],
)
def test_unused_columns_are_named(load, more, advice):
    (warning,) = load(CLEAN | more).warnings
    assert advice in warning


def test_harmless_columns_are_not(load):
    names = [
        "psf_e1",
        "psf_e2",
        "e1_err",
        "e2_err",
        "g1_true",
        "g2_true",
        "R11_err",
        "z_err",
        "z_B_MIN",
        "weight_1p",
    ]
    table = CLEAN | dict.fromkeys(names, VARIED) | {"weight": VARIED, "w_scaled": 7 * VARIED}
    table |= dict.fromkeys(("mag_z", "r", "m", "R", "flux_z"), 22 + VARIED)
    assert load(table | {"z": VARIED, "z_best": VARIED, "z_mean": VARIED + 0.1}).warnings == ()
    assert load(CLEAN | {"shape_weight": VARIED}, columns="weight=none").warnings == ()


def test_candidates_with_the_same_values_are_not_ambiguous(load):
    table = {"RAJ2000": CLEAN["ra"], "ALPHA_J2000": CLEAN["ra"], "DEJ2000": CLEAN["dec"]}
    table |= {"z_phot": VARIED, "z_best": np.float32(VARIED)}
    assert load(table, required=()).columns["z"]["column"] == "z_phot"
    vizier = {"_RAJ2000": [150.10437], "RAJ2000": ["10 00 25.05"]}
    vizier |= {"DEJ2000": ["-30 12 07.1"], "_DEJ2000": [-30.20197]}
    assert load(vizier, required=()).frame.center == (150.10437, -30.20197)
    with pytest.raises(InputError, match="several columns could be ra"):
        load(vizier | {"_RAJ2000": [150.105]}, required=())
    with pytest.raises(InputError, match="several columns could be z"):
        load(table | {"z_best": VARIED + 0.01}, required=())


@pytest.mark.parametrize(
    ("message", "respelt"),
    [
        ("Pass --columns z=zsp, or z=none.", "Pass --set images.columns.z=zsp, or z=none."),
        ("--columns x=1,y=2.", "--set images.columns.x=1 --set images.columns.y=2."),
        (
            "Try --flip-e1 --flip-e2 (a",
            "Try --set images.flip_e1=true --set images.flip_e2=true (a",
        ),
        ("Use --range x:1:2.5.", "Use --set images.ranges=x:1:2.5."),
        ("Use --multiplicative m; or", "Use --set images.multiplicative=m; or"),
        ("""With --where "a == 'b'".""", """With --set images.where="a == 'b'"."""),
        ("See --columns and --hdu.", "See --set images.columns=… and --set images.hdu=…."),
        ("Pass --set format=lenstool.", "Pass --set images.format=lenstool."),
        ("Pass --center RA,DEC or --z-lens.", "Pass --center RA,DEC or --z-lens."),
    ],
)
def test_advice_is_respelt_for_other_tables(message, respelt):
    assert (respell(message, "catalog"), respell(message, "images")) == (message, respelt)
    with pytest.raises(InputError) as caught, addressed_to("images"):
        raise InputError(message)
    assert str(caught.value) == respelt
