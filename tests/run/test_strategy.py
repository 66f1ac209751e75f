"""What a fit must not depend on, and what leave-one-out and `auto` make of odd plugins."""

from types import SimpleNamespace

import numpy as np
import pytest
from mocks import mock

from lensframe import InputError, LikelihoodTerm, Reconstruction, Regularizer
from lensframe.run.selection import Trial, Trials, candidates
from lensframe.simulate import MockOptions, simulate

SMALL = {"pixel": 25, "errors": "none"}
STRONG = {"z_lens": 0.3, "geometry": {"core_pixel": 6, "growth": 1.5}, "errors": "none"}


def images(**options):
    return simulate(MockOptions(lens="critical", z_lens=0.3, seed=2, systems=4, **options)).images


class Knot(LikelihoodTerm):
    """Asks for a fine grid, but is no multiple image."""

    needs_fine_grid = True
    fixes_sheet = False

    def setup(self, context):
        self.x, self.y = np.array([5.0, -8.0, 3.0]), np.array([4.0, 2.0, -9.0])

    def nll(self, lens):
        return abs(lens.gamma) ** 2 / 2


class Unbuildable(Regularizer):
    def __init__(self, **options):
        raise RuntimeError("no licence server")

    def value(self, kappa):
        return 0.0

    gradient = value


def test_the_discrepancy_weight_ignores_the_order_of_the_terms():
    one, other = (
        Reconstruction(mock().table, terms=terms, weight="discrepancy", **SMALL).run().summary
        for terms in ("shear,size", "size,shear")
    )
    assert other["weight"] == pytest.approx(one["weight"], rel=1e-6)
    assert other["terms"]["shear"]["goodness_of_fit"] == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("offset", [1e5, 1e6])
def test_a_catalogue_far_from_the_origin_gives_the_same_map(offset):
    table = mock().table
    moved = table | {"x": table["x"] + offset, "y": table["y"] - offset}
    near, far = (Reconstruction(t, terms="shear,size", **SMALL).run() for t in (table, moved))
    assert far.converged
    assert far.kappa == pytest.approx(near.kappa, abs=1e-4, nan_ok=True)


def test_leave_one_out_finds_the_images_behind_another_fine_term():
    table = images()
    job = Reconstruction(
        mock().table,
        terms=["shear", Knot],
        images=table,
        leave_one_out=True,
        weight=0.01,
        z_source=1,
        halos=0,
        **STRONG,
    )
    assert sorted(job.run().tables["images_left_out"]["x"]) == pytest.approx(sorted(table["x"]))


def test_leave_one_out_without_images_says_so():
    job = Reconstruction(
        mock().table, terms=["shear", Knot], geometry="mask", leave_one_out=True, weight=1, **SMALL
    )
    with pytest.raises(InputError, match="--images"):
        job.run()


def test_leave_one_out_with_a_halo():
    table = images()
    result = Reconstruction(
        images=table, halos=1, halo_profile="isothermal", leave_one_out=True, **STRONG
    ).run()
    summary = result.summary
    assert result.config["terms"]["images"]["sigma"] == 0.2
    assert set(result.tables["images"]["sigma"]) == {0.2}
    assert len(result.tables["images_left_out"]["x"]) == len(table["x"])
    assert summary["image_rms_arcsec"] < summary["leave_one_out_rms_arcsec"] < 2


def test_unknown_redshifts_are_reported_with_errors():
    options = STRONG | {"errors": "laplace", "weight": 0.1, "halos": 0}
    result = Reconstruction(images=images(image_z_hidden=0.3), **options).run()
    table = result.tables["images"]
    fitted = table["z_fitted"]
    assert 0 < fitted.sum() < len(fitted)
    for system, z in zip(table["system"][fitted], table["z"][fitted], strict=True):
        entry = result.summary["parameters"][f"z_{system}"]
        assert entry["value"] == pytest.approx(z)
        assert entry["error"] > 0


def trial(name, losses, roughness, converged=True):
    solution = SimpleNamespace(fit=SimpleNamespace(converged=converged))
    return Trial(SimpleNamespace(name=name), solution, losses, 0.0, roughness, 0.0)


def test_the_smoother_map_wins_a_tie_but_not_a_defeat():
    scatter = np.tile([-0.1, 0.1], 200)  # a standard error of 2 in the sum
    rough = trial("rough", np.zeros(400), 9)
    tied, beaten = (trial("smooth", scatter + excess / 400, 1) for excess in (1, 10))
    assert Trials([rough, tied], {}).chosen is tied
    assert Trials([rough, beaten], {}).chosen is rough
    assert Trials([trial("stuck", np.zeros(400), 0, False), beaten], {}).chosen is beaten


def test_the_default_yields_to_a_tied_map_only_if_that_is_smoother_and_ahead():
    scatter = np.tile([-0.1, 0.1], 200)
    usual = trial("entropy", np.zeros(400), 5)
    for lead, roughness, wins in ((1, 1, False), (3, 1, True), (3, 9, False), (5, 9, True)):
        other = trial("other", scatter - lead / 400, roughness)
        assert Trials([other, usual], {}, "entropy").chosen is (other if wins else usual)


def test_auto_survives_a_regularizer_that_cannot_be_built():
    job = Reconstruction(
        mock().table, regularizer="auto", plugins=[Unbuildable], pixel=40, errors="none"
    )
    selection = job.run().summary["selection"]
    assert "no licence server" in selection["failed"]["unbuildable"]
    assert "entropy" in selection["held_out_excess"]


def test_slow_regularizers_and_the_zero_mean_field_stay_out_of_auto():
    def names(**options):
        return {
            each.name for each in candidates(Reconstruction(mock().table, **options)._composition)
        }

    assert not names() & {"starlet", "total-variation", "gaussian", "none"}
    assert "gaussian" in names(halos="auto", regularizer="auto")
