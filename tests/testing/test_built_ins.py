"""Every built-in plugin passes the checker."""

from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from lensframe import InputError, Mask
from lensframe.registry import Registry
from lensframe.simulate import MockOptions, SoftenedIsothermal, simulate
from lensframe.testing import check

BUILT_IN = {
    kind: [name for name, made in known.items() if made.__module__.startswith("lensframe_plugins")]
    for kind, known in Registry().classes.items()
}
COUNTS = {"slope": 0.5, "density": 12}
APERTURE = {"center": "10,5", "radius": "300kpc", "mass": 1e14, "error": 1e13}
BROAD = {"z_lens": 0.3, "z_median": 0.8}
N_OF_Z = {"z": [0.2, 0.5, 1.0, 1.5, 2.5], "n": [1, 3, 4, 2, 1]}

# For each term: its options, those of the mock, and the run's settings.
TERMS = {
    "shear": {
        "epsilon": ({}, {}, {}),
        "chi": ({}, {"ellipticity": "chi"}, {"ellipticity": "chi"}),
        "errors": ({"form": "chi"}, {"measurement_error": 0.05}, {}),
        "redshifts": ({}, BROAD, {"z_lens": 0.3}),
        "distant lens": ({}, {"z_lens": 0.8}, {"z_lens": 0.8}),
        "n(z)": ({"form": "chi"}, {}, {"z_lens": 0.3, "z_distribution": N_OF_Z}),
        "student": ({"loss": "student"}, {"wild_fraction": 0.08}, {}),
        "student chi": ({"loss": "student", "form": "chi"}, BROAD, {"z_lens": 0.3}),
    },
    "flexion": {
        "both": ({}, {"flexion_error": 0.003}, {}),
        "first": (
            {"second": False, "loss": "student"},
            {"flexion_error": 0.003, **BROAD},
            {"z_lens": 0.3},
        ),
    },
    "aperture": {"plain": (APERTURE, {}, {"z_lens": 0.3})},
    "delays": {"plain": ({}, {"systems": 3, "delays": 2}, {"z_lens": 0.3})},
    "cell-shear": {"plain": ({}, {}, {}), "redshifts": ({}, BROAD, {"z_lens": 0.3})},
    "size": {
        "relative": ({}, {}, {}),
        "known dispersion": ({"dispersion": 0.5}, {}, {}),
        "raw": ({}, {"sizes": "raw", "blank_number": 500}, {}),
        "n(z)": ({}, {}, {"z_lens": 0.3, "z_distribution": N_OF_Z}),
    },
    "counts": {
        "unbinned": (COUNTS, {"slope": 0.5}, {}),
        "cells": (COUNTS | {"form": "cells", "clustering": 0.1}, {"slope": 0.5}, {}),
        "uncertain": (COUNTS | {"density_error": 1}, BROAD, {"z_lens": 0.3}),
        "blind": (COUNTS | {"slope": 1}, {}, {}),
        "nearly blind": (COUNTS | {"slope": 0.95}, {}, {}),
    },
    "images": {
        "planes": ({}, {"systems": 5}, {"z_lens": 0.3}),
        "one plane": ({}, {"systems": 1}, {"z_lens": 0.3}),
        "unknown redshifts": ({}, {"systems": 5, "image_z_hidden": 0.4}, {"z_lens": 0.3}),
        "one known": ({}, {"systems": 4, "image_z_hidden": 0.75}, {"z_lens": 0.3}),
    },
}


@cache
def mock(**options):
    if "systems" in options:
        lens = SoftenedIsothermal(0, 0, 2.6, 15, axis_ratio=0.7, angle=30)
        return simulate(MockOptions(z_lens=0.3, density=1, **options), lens)
    return simulate(MockOptions(density=12, **options))


def test_no_built_in_term_is_forgotten():
    assert sorted([*TERMS, "arc"]) == sorted(BUILT_IN["term"])


@pytest.mark.parametrize(("name", "case"), [(name, case) for name in TERMS for case in TERMS[name]])
def test_terms(name, case):
    options, mock_options, settings = TERMS[name][case]
    mocked = mock(**mock_options)
    data = {"images": mocked.images} if name == "images" else {"catalog": mocked.table}
    if name == "delays":
        data = {"delays": mocked.delays}
    if mocked.blank:
        options = options | {"blank": mocked.blank}
    passed = check(name, options, **data, **settings)
    assert {"mass sheet", "redshifts", "config", "pickling"} <= set(passed)
    assert name == "aperture" or {"gradient", "curvature size"} <= set(passed)


def test_arc(tmp_path):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [150.0, 2.0]
    wcs.wcs.cdelt, wcs.wcs.crpix = [-0.1 / 3600, 0.1 / 3600], [13, 13]
    radius = np.hypot(*(np.indices((25, 25)) - 12))
    noise = np.random.default_rng(0).normal(0, 0.05, radius.shape)
    images = {"image": np.exp(-(radius**2) / 20) + noise, "area": 1.0 * (radius < 9)}
    images["psf"] = np.exp(-(radius[10:15, 10:15] ** 2))
    for name, image in images.items():
        fits.writeto(tmp_path / f"{name}.fits", image, wcs.to_header())
    options = {name: tmp_path / f"{name}.fits" for name in images} | {"noise": 0.05}
    assert {"gradient", "curvature", "purity"} <= set(check("arc", options, center=(150.0, 2.0)))


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in BUILT_IN["regularizer"]]
    + [
        ("entropy", {"prior": "uniform"}),
        ("tikhonov", {"order": 0}),
        ("entropy+gradient", {"gradient": {"share": 0.5}}),
    ],
)
def test_regularizers(name, options):
    assert {"gradient", "response", "curvature size", "fit"} <= set(check(name, options))


def test_entropy_with_a_supplied_prior(tmp_path):
    mock(side=400).save(tmp_path)
    assert "fit" in check("entropy", {"prior": "map", "file": tmp_path / "truth.fits"})


@pytest.mark.parametrize("name", BUILT_IN["geometry"])
def test_geometries(name):
    options = {"core_pixel": 4} if name == "graded" else {}
    assert {"operators", "definiteness", "coverage", "fit"} <= set(check(name, options))


def test_a_geometry_on_given_data_in_two_pieces():
    mask = Mask.from_polygons(exclude=[[(0, -200), (50, -200), (50, 200), (0, 200)]])
    assert "fit" in check("mask", {"holes": "cut"}, catalog=mock().table, mask=mask, weight=25)


def test_a_wrong_call_is_bad_input_and_no_fault_of_the_plugin():
    with pytest.raises(InputError, match="entropy"):
        check("entropi")
    with pytest.raises(InputError, match="smoothing"):
        check("entropy", {"smothing": 1})
    with pytest.raises(InputError, match="z_lens"):
        check("shear", z_lense=0.3)
    with pytest.raises(InputError, match="not a subclass"):
        check(dict)
