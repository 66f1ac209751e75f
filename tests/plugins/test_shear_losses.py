"""Heavy tails, and subclasses of Shear."""

import numpy as np
import pytest
from mocks import fit, mock, rms_error
from scipy import stats

from lensframe import InputError, Parameter
from lensframe.testing import PluginCheckError, check
from lensframe_plugins import Shear
from lensframe_plugins.terms import tails

SPARSE = {"density": 12, "z_lens": 0.3, "z_median": 0.8}
GRID_ONLY = {"z_lens": 0.3, "halos": 0, "weight": "cv"}


def test_students_loss_is_the_log_density_with_the_gaussians_median():
    points = stats.multivariate_t([0, 0], df=3, seed=0).rvs(40_000)
    squares = (points**2).sum(axis=1)
    chi_square = squares / (3 * (2 ** (2 / 3) - 1) / np.log(2))
    density = stats.multivariate_t([0, 0], df=3).logpdf(points)
    assert np.ptp(tails.student_loss(chi_square, 3) + density) < 1e-9
    assert tails.core_variance(chi_square) == pytest.approx(1, rel=0.03)
    assert tails.fitted_freedom(chi_square) == pytest.approx(3, rel=0.1)
    drawn = tails.drawn_chi_square(3, 40_000, np.random.default_rng(0))
    assert stats.ks_2samp(drawn, chi_square).pvalue > 0.01


def test_wild_shapes_are_named_and_heavy_tails_undo_them():
    clean, wild = mock(), mock(wild_fraction=0.08)
    plain, spoilt = (fit(each.table, weight="cv") for each in (clean, wild))
    robust = fit(wild.table, weight="cv", terms={"shear": {"loss": "student"}})
    assert any("terms.shear.loss=student" in text for text in spoilt.warnings)
    assert not plain.warnings + robust.warnings
    errors = [rms_error(result, clean.lens.kappa) for result in (plain, robust, spoilt)]
    assert errors[1] < 1.15 * errors[0]
    assert errors[2] > 1.3 * errors[0]


def test_degrees_of_freedom_need_the_loss():
    with pytest.raises(InputError, match="student"):
        Shear(student_dof=3)


class Huber(Shear):
    def loss(self, chi_square):
        return 4 * (np.sqrt(1 + chi_square / 2) - 1)


class OwnNll(Shear):
    def nll(self, lens):
        return 4 * (np.sqrt(1 + self.chi_square(lens) / 2) - 1)


class Offset(Shear):
    parameters = {"c1": Parameter(0.0)}  # noqa: RUF012

    def model_ellipticity(self, lens):
        return super().model_ellipticity(lens) + lens["c1"]


class Forgetful(Shear):
    def nll(self, lens):
        return abs(self.shapes - lens.gamma / (1 - lens.kappa)) ** 2 / 0.02


@pytest.mark.parametrize("term", [Huber, OwnNll, Offset])
def test_subclasses_need_no_derivatives_and_keep_the_redshifts(term):
    table = mock(**SPARSE).table
    assert "redshifts" in check(term, catalog=table, z_lens=0.3)
    plain, own = (fit(table, terms=[each], **GRID_ONLY) for each in (Shear, term))
    assert np.nanmax(own.maps.kappa) == pytest.approx(np.nanmax(plain.maps.kappa), rel=0.15)
    assert "shear" in own.tables


@pytest.mark.parametrize("settings", [{}, {"z_lens": 0.3}])
def test_check_catches_lost_redshifts(settings):
    with pytest.raises(PluginCheckError) as caught:
        check(Forgetful, catalog=mock(**SPARSE).table, **settings)
    assert list(caught.value.faults) == ["redshifts"]
