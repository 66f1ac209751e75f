"""Each recipe of the manual, on a table that holds known shapes in that survey's way."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from inputs.skies import assert_same, galaxies, positions, shapes
from inputs.test_calibration import five_steps
from inputs.test_frames import sextractor

PAGE = (Path(__file__).parents[2] / "docs" / "surveys.md").read_text("utf-8")
RECIPES = {
    recipe.pop("file").split(".")[0]: recipe
    for text in re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    for recipe in [tomllib.loads(text)["catalog"]]
}
CLEAN = galaxies(center=(150.1, 0.0))
G, ONE = shapes(CLEAN), np.ones(400)


def pair(name, values):
    return {name.format(1): values.real, name.format(2): values.imag}


def hsc():
    e, prefix = 2 * (1 - 0.4**2) * (0.9 * G.conj() + 0.002 - 0.001j), "i_hsmshaperegauss_"
    derived = {"rms_e": 0.4, "weight": 5, "sigma_e": 0.2, "shear_bias_m": -0.1}
    derived |= {"shear_bias_c1": 0.002, "shear_bias_c2": -0.001}
    table = {"i_ra": CLEAN["ra"], "i_dec": CLEAN["dec"]} | pair(prefix + "e{}", e)
    return table | {f"{prefix}derived_{name}": value * ONE for name, value in derived.items()}


def objects():
    e = G
    for _ in range(50):  # the responsivity depends on the scatter of the distortions themselves
        e = 2 * (1 - np.mean(abs(e) ** 2) / 2 + 0.1**2) * G
    table = {"coord_ra": CLEAN["ra"], "coord_dec": CLEAN["dec"], "refExtendedness": ONE}
    table |= {"detect_isPrimary": ONE > 0, "i_hsmShapeRegauss_flag": ONE < 0}
    return table | pair("i_hsmShapeRegauss_e{}", e) | {"i_hsmShapeRegauss_sigma": 0.1 * ONE}


def des():
    table = positions(CLEAN) | pair("e_{}", 0.98 * 0.71 * G) | {"weight": ONE}
    table |= {"R11": 0.7 * ONE, "R22": 0.7 * ONE, "R12": 0 * ONE, "R21": 0 * ONE}
    return table | {"flags_select": ONE > 0}


def metadetect():
    table = five_steps(400, 0)[0] | {name: np.tile(CLEAN[name], 5) for name in ("ra", "dec")}
    table |= pair("gauss_g_{}", table.pop("g1") + 1j * table.pop("g2"))
    cuts = {"gauss_s2n": 20, "gauss_T_ratio": 1, "mfrac": 0}
    return table | {name: np.full(2000, value) for name, value in cuts.items()}


def kids():
    table = {"ALPHA_J2000": CLEAN["ra"], "DELTA_J2000": CLEAN["dec"], "MASK": np.full(400, 2)}
    return table | pair("e{}", 0.998 * G) | {"weight": 15 * ONE, "Z_B": ONE, "Z_B_MIN": ONE / 2}


def euclid():
    table = {"SHE_RA": CLEAN["ra"], "SHE_DEC": CLEAN["dec"], "SHE_WEIGHT": ONE}
    return table | pair("SHE_E{}_CORRECTED", G) | pair("SHE_E{}", 0.9 * G)


TABLES = {make.__name__: make for make in (hsc, objects, des, metadetect, kids, euclid)}
TABLES["sextractor"] = lambda: sextractor(0)[0] | {"FLAGS": 0 * ONE, "CLASS_STAR": 0 * ONE}


@pytest.mark.parametrize("survey", RECIPES)
def test_the_recipe_gives_the_shapes(load, survey):
    catalog = load(TABLES[survey](), **RECIPES[survey])
    assert_same(catalog, load(CLEAN))
    assert catalog.warnings == ()
