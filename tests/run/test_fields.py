"""Masks, footprints and pieces, through whole fits."""

import numpy as np
import pytest
from mocks import fit, mock, rms_error, rows

from lensframe import InputError, Mask, Reconstruction

ANGLES = np.exp(2j * np.pi * np.arange(60) / 60)
STAR = np.c_[70 + 25 * ANGLES.real, -60 + 25 * ANGLES.imag]
CORNER = [(-30, 30), (-30, 200), (-200, 200), (-200, 30)]
MASK = Mask.from_polygons(exclude=[STAR, CORNER])


def test_a_mask_that_covers_nothing_gives_the_rectangles_map():
    far = Mask.from_polygons(exclude=[STAR + 1000])
    masked = fit(mock().table, mask=far)
    assert np.array_equal(masked.kappa, fit(mock().table, geometry="rectangle").kappa)
    assert "removes nothing" in masked.warnings[0]


def test_holes_are_bridged_and_marked_and_the_corner_is_blank():
    result = fit(mock().table, mask=MASK)
    assert np.isnan(result.kappa_at(-100, 100))
    assert result.kappa_at(70, -60) == pytest.approx(fit(mock().table).kappa_at(70, -60), abs=0.05)
    assert result.maps.interpolate(result.maps.observed, 70, -60) == 0
    assert rms_error(result, mock().truth) < 0.027
    removed = result.summary["mask"]
    assert removed["galaxies_removed"] == np.sum(~MASK.observed(mock().x, mock().y))
    assert removed["area_removed_arcmin2"] == pytest.approx((120**2 + np.pi * 625) / 3600, rel=0.02)


def test_holes_can_be_cut():
    result = fit(mock().table, mask=MASK, geometry={"holes": "cut"})
    assert np.isnan(result.kappa_at(70, -60))
    assert rms_error(result, mock().truth) < 0.03


def test_the_footprint_is_found_without_a_mask():
    result = fit(rows(mock().table, MASK.observed(mock().x, mock().y)))
    assert np.isnan(result.kappa_at(-100, 100))
    assert np.isfinite(result.kappa_at([-140, -20, 70], [20, 140, -60])).all()


def test_a_mask_may_be_an_array_of_flags():
    flags = np.zeros((30, 30), int)
    flags[18:, :12] = 4
    result = fit(mock().table, mask={"file": flags, "extent": (-150, 150, -150, 150)})
    assert result.summary["mask"]["galaxies_removed"] == np.sum((mock().x < -30) & (mock().y > 30))


def two_fields():
    near, far = mock().table, mock("clumps").table
    table = {name: np.r_[near[name], far[name]] for name in near}
    return table | {"x": np.r_[near["x"], far["x"] + 700]}


def test_each_piece_has_its_own_sheet():
    result = fit(two_fields(), mean_kappa=0.2)
    assert "2 disconnected pieces" in result.warnings[0]
    maps = result.maps
    for piece in (0, 1):
        own = maps.piece == piece
        assert np.average(maps.kappa[own], weights=maps.area[own]) == pytest.approx(0.2)
    assert rms_error(result, mock().truth) < 0.024


def test_sizes_fix_only_the_piece_that_has_them():
    table = two_fields()
    sizes = {"catalog": rows(table, table["x"] < 300)}
    result = fit(table, terms={"shear": {}, "size": sizes}, errors="laplace")
    assert result.summary["normalisation"]["assumed"]
    near, far = result.aperture_mass((0, 0), 130), result.aperture_mass((700, 0), 130)
    assert near.mean_kappa == pytest.approx(0.26, abs=0.03)
    assert near.mean_kappa_error > 3 * far.mean_kappa_error


def test_a_lone_galaxy_off_the_field_is_dropped_and_counted():
    table = mock().table | {"x": np.r_[330, mock().x[1:]]}
    result = fit(table)
    assert result.summary["dropped"] == {"outside the grid": 1}
    assert result.maps.xs.max() < 165


@pytest.mark.parametrize(("pixel", "cause"), [(0.01, "above the limit"), (400, "needs 3 each way")])
def test_absurd_grids_are_refused(pixel, cause):
    with pytest.raises(InputError, match=cause):
        Reconstruction(mock().table, pixel=pixel).run()


def test_a_mask_over_everything_names_the_cure():
    with pytest.raises(InputError, match="polarity"):
        Reconstruction(mock().table, mask=Mask.from_polygons(include=[STAR + 1000])).run()


def test_wrong_signs_warn_and_are_not_flipped():
    wrong = mock().table | {"e2": -mock().table["e2"]}
    result = fit(wrong)
    assert "--flip-e2" in result.warnings[0]
    assert rms_error(result, mock().truth) > 0.08
    assert np.array_equal(fit(wrong, flip_e2=True).kappa, fit(mock().table).kappa)


def test_the_b_mode_holds_what_a_turn_of_45_degrees_puts_there():
    table = mock().table
    honest = fit(table, b_mode=True)
    turned = fit(table | {"e1": table["e2"], "e2": -table["e1"]}, b_mode=True)
    assert np.std(honest.b_mode) < 0.02
    assert np.corrcoef(turned.b_mode.ravel(), honest.kappa.ravel())[0, 1] > 0.9


def test_a_thin_strip_is_refused_and_a_wider_one_warns():
    with pytest.raises(InputError, match="false peaks"):
        fit(mock("blank", width=2400, height=30, density=30).table)
    assert "distrust" in fit(mock("blank", width=1800, height=70, density=30).table).warnings[0]


@pytest.mark.parametrize("slope", [0, 1])
def test_positions_on_a_line_are_refused(slope):
    with pytest.raises(InputError, match="one line"):
        fit(mock().table | {"y": slope * mock().x})


def test_suspicious_uses_warn():
    assert "polarity" in " ".join(
        fit(mock().table, mask=Mask.from_polygons([2 * STAR - 50])).warnings
    )
    assert "counts twice" in fit(mock().table, terms="shear,cell-shear").warnings[0]
    assert "one ellipticity" in " ".join(
        fit(mock().table | {"e1": 0 * mock().x, "e2": 0 * mock().x}).warnings
    )
