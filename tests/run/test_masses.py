"""Absolute masses from sizes, counts and redshifts."""

import numpy as np
import pytest
from mocks import PROBES, fit, mass_ratio, mock

from lensframe import InputError, Mask, Reconstruction
from lensframe.cosmology import Distances

COUNTS = {"slope": 0.5, "density": 800}
LENS = {"z_lens": 0.3, "halos": 0}
"""These tests look at the map alone, so they skip the fit for M200."""


def true_shape_ratio(mocked):
    """Eq. 4.2 for the true lens: all that these sizes can say."""
    log_mu = np.log(abs(mocked.lens.magnification(mocked.x, mocked.y)))
    log_size = np.log(mocked.table["size"]) - log_mu / 2
    scale, mean = np.exp(-log_size.mean() - log_size.var() / 2), mocked.truth(*PROBES).mean()
    return (1 - scale * (1 - mean)) / mean


@pytest.mark.parametrize(("regularizer", "weight"), [("entropy", 25), ("gradient", 0.09)])
@pytest.mark.parametrize("factor", [1 / 3, 1, 3])
def test_the_regularizer_does_not_pull_on_the_mass(regularizer, weight, factor):
    result = fit(mock().table, terms="shear,size", regularizer=regularizer, weight=weight * factor)
    assert not result.summary["normalisation"]["assumed"]
    assert mass_ratio(result, mock().truth) == pytest.approx(true_shape_ratio(mock()), abs=0.03)


def test_global_sizes_give_the_local_mass_and_its_error():
    table, expected = mock().table, 0.8 * 0.5 * np.sqrt(1.125 / 1250)
    local = fit(table, terms="shear,size", errors="laplace")
    late = fit(table, terms="shear,size", global_terms="size", errors="laplace")
    later = Reconstruction(table, terms=["size"]).rescale(fit(table, errors="laplace"))
    assert later.kappa == pytest.approx(late.kappa, abs=1e-6)
    assert mass_ratio(late, mock().truth) == pytest.approx(
        mass_ratio(local, mock().truth), abs=0.015
    )
    for result in (local, late, later):
        assert result.aperture_mass((0, 0), 145).mean_kappa_error == pytest.approx(
            expected, rel=0.2
        )
    with pytest.raises(InputError, match="already fix"):
        Reconstruction(table, terms=["size"]).rescale(local)


def test_raw_sizes_are_calibrated_on_a_blank_field():
    raw = mock(sizes="raw", number=10000, blank_number=40000)
    result = fit(raw.table, terms={"shear": {}, "size": {"blank": raw.blank}}, pixel=10, weight=5)
    assert mass_ratio(result, raw.truth) == pytest.approx(1, abs=0.06)


def test_raw_sizes_without_a_blank_field_are_refused():
    with pytest.raises(InputError, match=r"terms\.size\.blank"):
        fit(mock().table | {"size": 4 * mock().table["size"]}, terms="shear,size")


@pytest.mark.parametrize("form", ["unbinned", "cells"])
@pytest.mark.parametrize("hole", [[], [[(0, -100), (100, -100), (100, -20), (0, -20)]]])
def test_counts_fix_the_mass_over_the_observed_area(form, hole):
    deep = mock(**COUNTS)
    terms = {"shear": {}, "counts": COUNTS | {"form": form}}
    result = fit(deep.table, terms=terms, mask=Mask.from_polygons(exclude=hole), pixel=12, weight=3)
    area = result.summary["terms"]["counts"]["area_arcmin2"]
    assert area == pytest.approx(25 - len(hole) * 8000 / 3600, rel=0.003)
    # Three times the Poisson error.
    assert mass_ratio(result, deep.truth) == pytest.approx(1, abs=3 * 4 / np.sqrt(len(deep.x)))


def test_an_uncertain_density_widens_the_error():
    errors = []
    for spread in (0, 2.5):
        counts = {"slope": 0.5, "density": 50, "density_error": spread}
        result = fit(mock(slope=0.5).table, terms={"shear": {}, "counts": counts}, errors="laplace")
        errors.append(result.aperture_mass((0, 0), 145).mean_kappa_error)
    poisson = len(mock(slope=0.5).x) ** -0.5
    assert errors == pytest.approx([0.8 * poisson, 0.8 * np.hypot(poisson, 0.05)], rel=0.2)


def test_a_slope_of_one_says_nothing():
    result = fit(mock().table, terms={"shear": {}, "counts": {"slope": 1, "density": 50}})
    assert result.summary["normalisation"]["assumed"]
    assert "no usable information" in result.warnings[0]


@pytest.mark.parametrize("stand_in", ["known", "others", "table"])
def test_broad_redshifts_give_the_true_mass(stand_in):
    hidden = {"known": 0, "others": 0.5, "table": 1}[stand_in]
    deep = mock(z_lens=0.3, z_median=0.8, z_hidden=hidden, number=30000)
    density, edges = np.histogram(deep.redshifts, 80)
    table = {"z": (edges[1:] + edges[:-1]) / 2, "n": density} if stand_in == "table" else None
    result = fit(deep.table, terms="shear,size", z_distribution=table, pixel=12, weight=1, **LENS)
    assert np.mean(deep.redshifts < 0.3) > 0.02
    assert mass_ratio(result, deep.truth) == pytest.approx(1, abs=0.05)


def test_one_source_redshift_rescales_the_map():
    plain = fit(mock().table, terms="shear,size")
    at_infinity = fit(mock().table, terms="shear,size", z_source=1.0, **LENS)
    at_sources = fit(mock().table, terms="shear,size", z_source=1.0, z_map=1.0, **LENS)
    assert at_sources.kappa == pytest.approx(plain.kappa, abs=1e-4)
    assert at_infinity.kappa * Distances(0.3).efficiency(1.0) == pytest.approx(
        plain.kappa, abs=5e-3
    )
    masses = [result.aperture_mass((48, 36), "300kpc").mass for result in (at_infinity, at_sources)]
    assert masses[0] == pytest.approx(masses[1], rel=0.003)


def test_a_lens_redshift_needs_source_redshifts():
    with pytest.raises(InputError, match="--z-source"):
        fit(mock().table, z_lens=0.3)


def test_rescaling_keeps_the_redshifts_of_the_fit():
    result = fit(mock().table, z_source=1.0, **LENS)
    rescaled = Reconstruction(mock().table, terms=["size"]).rescale(result)
    plain = Reconstruction(mock().table, terms=["size"]).rescale(fit(mock().table))
    assert rescaled.kappa * Distances(0.3).efficiency(1.0) == pytest.approx(plain.kappa, abs=1e-3)
    with pytest.raises(InputError, match=r"fitted with 0\.3"):
        Reconstruction(mock().table, terms=["size"], z_lens=0.6).rescale(result)
