"""Each fault of a regularizer is caught by its own check."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from lensframe import Regularizer
from lensframe.testing import PluginCheckError, check


class TotalVariation(Regularizer):
    def setup(self, geometry):
        self.first = geometry.differences(1)

    def length(self, kappa):
        return np.hypot(self.first @ kappa, 0.01)

    def value(self, kappa):
        return self.length(kappa).sum()

    def gradient(self, kappa):
        return self.first.T @ (self.first @ kappa / self.length(kappa))

    def curvature(self, kappa):
        return self.first.T @ sparse.diags_array(0.01**2 / self.length(kappa) ** 3) @ self.first


class Moving(Regularizer):
    """Its response is the numerical default."""

    def setup(self, geometry):
        self.geometry, self.first = geometry, geometry.differences(1)

    def updated(self, kappa):
        return self.replace(prior=self.geometry.smooth(kappa, 1.0))

    def value(self, kappa):
        return self.geometry.share @ (kappa - self.prior) ** 2 / 2

    def gradient(self, kappa):
        return self.geometry.share * (kappa - self.prior)

    def curvature(self, kappa):
        return self.first.T @ self.first / 2


class Logarithmic(Regularizer):
    def value(self, kappa):
        return kappa @ np.log(kappa)

    def gradient(self, kappa):
        return np.log(kappa) + 1

    def curvature(self, kappa):
        return sparse.diags_array(1 / kappa)


class InPlace(Moving):
    def updated(self, kappa):
        self.prior = self.geometry.smooth(kappa, 1.0)
        return self


class NeedsRectangle(TotalVariation):
    def setup(self, geometry):
        super().setup(geometry)
        geometry.x.reshape(len(geometry.axes[1]), len(geometry.axes[0]))


class NeedsEvenCells(Logarithmic):
    needs_positive = True

    def setup(self, geometry):
        self.weight_of = geometry.area / geometry.share / np.max(geometry.area)

    def value(self, kappa):
        return (self.weight_of * kappa) @ np.log(kappa)


class AcrossTheGap(TotalVariation):
    def setup(self, geometry):
        self.first = sparse.csr_array(np.diff(np.eye(len(geometry.x)), axis=0))
        self.first = sparse.vstack([self.first, geometry.differences(1)])


class Wavy(Regularizer):
    def value(self, kappa):
        return np.cos(40 * kappa).sum()

    def gradient(self, kappa):
        return -40 * np.sin(40 * kappa)


def spoilt(base, method, change):
    def replacement(self, *arguments):
        return change(getattr(base, method)(self, *arguments))

    return type("Spoilt", (base,), {method: replacement})


BROKEN = [
    (spoilt(TotalVariation, "gradient", lambda g: 1.01 * g), "gradient", "derivative of `value`"),
    (spoilt(TotalVariation, "gradient", lambda g: g[:, None]), "values", "one for each node"),
    (spoilt(TotalVariation, "curvature", lambda c: c.toarray()), "values", "scipy.sparse"),
    (spoilt(TotalVariation, "curvature", sparse.triu), "curvature", "not symmetric"),
    (spoilt(TotalVariation, "curvature", lambda c: -c), "curvature", "semi-definite"),
    (spoilt(TotalVariation, "curvature", lambda c: 2 * c), "curvature size", "exactly 2 times"),
    (spoilt(TotalVariation, "length", lambda size: size - 0.01), "values", "flat map"),
    (spoilt(Moving, "curvature", lambda c: 20 * c), "curvature size", "factor of 5"),
    (spoilt(Moving, "response", lambda r: 0.9 * r), "response", "10% off"),
    (spoilt(Moving, "updated", lambda _: None), "updated", "must return a regularizer"),
    (InPlace, "updated", "changes the plugin's prior"),
    (Logarithmic, "needs_positive", "needs_positive = True"),
    (AcrossTheGap, "pieces", "joins two pieces"),
    (Wavy, "curvature", "not convex"),
    (spoilt(Moving, "curvature", lambda c: aslinearoperator(-c)), "curvature", "semi-definite"),
    (spoilt(Moving, "after_pilot", lambda _: None), "after_pilot", "must return a regularizer"),
    (NeedsRectangle, "setup", "masked grid"),
    (NeedsEvenCells, "gradient", "graded grid"),
]


@pytest.mark.parametrize("regularizer", [TotalVariation, Moving()])
def test_sound_regularizers_pass(regularizer):
    assert {"gradient", "curvature size", "fit"} <= set(check(regularizer))


@pytest.mark.parametrize(("regularizer", "name", "words"), BROKEN)
def test_a_fault_is_named(regularizer, name, words):
    with pytest.raises(PluginCheckError) as caught:
        check(regularizer)
    assert list(caught.value.faults) == [name]
    assert words in str(caught.value)
