"""Fits to multiple images."""

from functools import cache

import numpy as np
import pytest
from mocks import rows

from lensframe import InputError, Mask, Reconstruction
from lensframe.simulate import MockOptions, SoftenedIsothermal, simulate

LENS = SoftenedIsothermal(0, 0, 2.6, 15, axis_ratio=0.7, angle=30) + SoftenedIsothermal(
    35, 15, 1.2, 8
)
COARSE = {
    "z_lens": 0.3,
    "geometry": {"core_pixel": 4, "growth": 1.25},
    "errors": "none",
    "halos": 0,
}


@cache
def cluster(hidden=0.0, systems=12):
    options = MockOptions(
        seed=1, z_lens=0.3, z_median=1.2, systems=systems, image_error=0.1, image_z_hidden=hidden
    )
    return simulate(options, LENS)


def mass_ratio(result, radius):
    x, y = np.meshgrid(*[np.linspace(-radius, radius, 101)] * 2)
    inside = np.hypot(x, y) < radius
    return result.kappa_at(x, y)[inside].sum() / LENS.kappa(x, y)[inside].sum()


def test_images_and_shear_on_a_masked_field_give_the_mass():
    core = Mask.from_polygons(exclude=[[(-40, -40), (40, -40), (40, 40), (-40, 40)]])
    result = Reconstruction(cluster().table, images=cluster().images, mask=core, **COARSE).run()
    assert result.converged
    assert (result.summary["geometry"], result.summary["regularizer"]) == (
        "graded",
        "log-curvature",
    )
    assert not result.summary["normalisation"]["assumed"]
    assert result.summary["image_rms_arcsec"] < 0.2
    assert result.summary["images_missed"] == 0
    assert [mass_ratio(result, r) for r in (15, 30, 60)] == pytest.approx([1, 1, 1], abs=0.05)


def test_hidden_redshifts_come_back():
    mocked = cluster(hidden=0.35)
    result = Reconstruction(images=mocked.images, **COARSE).run()
    table = result.tables["images"]
    fitted = table["z_fitted"]
    true = mocked.image_redshifts[table["system"][fitted].astype(int) - 1]
    assert result.converged
    assert len(set(true)) >= 3
    efficiency = result.distances.efficiency
    assert efficiency(table["z"][fitted]) == pytest.approx(efficiency(true), rel=0.02)
    assert result.summary["normalisation"]["assumed"]


@pytest.mark.parametrize("regularizer", ["entropy", "tikhonov", "inverse-curvature", "gradient"])
def test_other_regularizers_work_on_the_graded_grid(regularizer):
    result = Reconstruction(images=cluster().images, regularizer=regularizer, **COARSE).run()
    assert result.converged
    assert mass_ratio(result, 30) == pytest.approx(1, abs=0.03)


def test_unseen_systems_are_predicted_worse_than_fitted_ones():
    mocked = cluster(systems=6)
    result = Reconstruction(images=mocked.images, leave_one_out=True, weight=0.3, **COARSE).run()
    summary = result.summary
    assert len(result.tables["images_left_out"]["x"]) == len(mocked.images["x"])
    assert 2 * summary["image_rms_arcsec"] < summary["leave_one_out_rms_arcsec"] < 5


def test_an_image_outside_the_field_is_named():
    images = cluster().images | {"x": np.r_[190, cluster().images["x"][1:]]}
    with pytest.raises(InputError, match=r"row 1\).*outside the galaxies' field"):
        Reconstruction(cluster().table, images=images, **COARSE).run()


def test_redshifts_need_the_lens_redshift_and_must_lie_behind_it():
    with pytest.raises(InputError, match="--z-lens"):
        Reconstruction(images=cluster().images).run()
    with pytest.raises(InputError, match="not behind the lens"):
        Reconstruction(images=cluster().images, z_lens=9).run()


def test_one_plane_of_images_leaves_the_sheet_to_the_user():
    images = rows(cluster().images, cluster().images["system"] == 1)
    result = Reconstruction(images=images, mean_kappa=0.2, **COARSE).run()
    assert result.converged
    assert result.summary["normalisation"]["mean_kappa"] == pytest.approx(0.2, abs=1e-6)
    assert result.summary["image_rms_arcsec"] < 0.2
