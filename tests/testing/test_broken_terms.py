"""Each fault of a term is caught by its own check, and by no other."""

import threading

import numpy as np
import pydantic
import pytest

from lensframe import Functional, LikelihoodTerm, Options, Parameter
from lensframe.testing import PluginCheckError, check


class Sound(LikelihoodTerm):
    """Measurements of κ + κ²/2 + γ₁."""

    quantities = ("kappa", "gamma1")
    fixes_sheet = True

    def setup(self, context):
        rng = np.random.default_rng(1)
        self.x, self.y = rng.uniform(-100, 100, (2, 40))
        self.seen = rng.normal(0.2, 0.1, 40)

    def residual(self, lens):
        return (lens.kappa + lens.kappa**2 / 2 + lens["gamma1"] - self.seen) / 0.1

    def nll(self, lens):
        return self.residual(lens) ** 2 / 2


class Analytic(Sound):
    def derivatives(self, lens):
        slope = np.array([1 + lens.kappa, np.ones(40)]) / 0.1
        return self.residual(lens) * slope, slope[:, None] * slope


class Drawing(Analytic):
    def resimulated(self, lens, rng):
        return self.replace(seen=self.seen + 0.1 * (self.residual(lens) + rng.normal(size=40)))


class Pairs(Sound):
    coupled = True
    groups = np.arange(40) // 2

    def nll(self, lens):
        return super().nll(lens) + (lens.kappa - lens.kappa[np.arange(40) ^ 1]) ** 2


class Magnification(Sound):
    quantities = ("kappa", "gamma1", "gamma2")

    def residual(self, lens):
        level = lens["level"] if self.parameters else 0
        return (np.log(abs(lens.magnification)) + level - self.seen) / 0.1


class ReducedShear(Sound):
    fixes_sheet = False

    def residual(self, lens):
        return (lens["gamma1"] / (1 - lens.kappa) - self.seen) / 0.1


class InCircles(Sound):
    quantities = ()

    def setup(self, context):
        super().setup(context)
        self.functionals = {"mean": self.circles()}

    def circles(self):
        return Functional.mean_kappa(self.x, self.y, 10)

    def residual(self, lens):
        return (lens["mean"] - self.seen) / 0.1


class Joint(Sound):
    """The same residuals, less their mean."""

    joint = True
    quantities = ("kappa",)

    def residual(self, lens):
        return (lens.kappa - self.seen - np.mean(lens.kappa - self.seen)) / 0.1

    def derivatives(self, lens):
        return self.residual(lens)[None] / 0.1, lambda s: (s - s.mean(1, keepdims=True)) / 0.01


def ragged(self):
    return Functional(np.zeros((40, 3)), np.zeros((40, 3)), {"kappa": np.ones(40)})


def variant(base, **attributes):
    return type("Variant", (base,), attributes)


def spoilt(base, gradient=lambda g: g, curvature=lambda c: c):
    def derivatives(self, lens):
        found = base.derivatives(self, lens)
        return gradient(found[0]), curvature(found[1])

    return variant(base, derivatives=derivatives)


class WrongWhenTight(Analytic):
    factor = 1.0
    derivatives = Analytic.derivatives

    def tightened(self, lens):
        return self.replace(factor=1.01) if self.factor == 1 else None

    def nll(self, lens):
        return self.factor * super().nll(lens)


class WrongWhenCritical(Analytic):
    derivatives = Analytic.derivatives

    def nll(self, lens):
        return super().nll(lens) + np.maximum(lens.kappa - 1, 0) ** 3


class Caching(Sound):
    def nll(self, lens):
        self.last = lens.kappa
        return super().nll(lens)


class Scribbling(Sound):
    def nll(self, lens):
        lens.kappa[:] *= 0.9
        return super().nll(lens)


class Locked(Sound):
    def setup(self, context):
        super().setup(context)
        self.lock = threading.Lock()


class Drifting(Sound):
    class Config(Options):
        angle: float = pydantic.Field(30.0, validate_default=True)

        @pydantic.field_validator("angle")
        @classmethod
        def _to_radians(cls, angle):
            return angle * np.pi / 180


class Nullable(Sound):
    class Config(Options):
        cut: float | None = 3.0


def with_level(**keys):
    return variant(Magnification, parameters={"level": Parameter(0.0, **keys)})


LOPSIDED = np.array([[1, 0.5], [1, 1]])[..., None]
MIXED = np.array([[0, 1], [1, 0]])[..., None]
BROKEN = [
    (type("Empty", (LikelihoodTerm,), {}), "definition", "Define: fixes_sheet, nll"),
    (variant(Sound, setup=lambda self, c: 1 / 0), "setup", "raised ZeroDivisionError"),
    (variant(Sound, setup=lambda self, c: None), "declarations", "Set self.x and self.y"),
    (variant(Sound, quantities=("kapa",)), "declarations", "kappa"),
    (variant(Sound, quantities="kappa"), "declarations", "tuple"),
    (variant(Sound, fixes_sheet=lambda self: True), "declarations", "True or False"),
    (variant(Sound, efficiency=np.ones(3)), "declarations", "`efficiency`"),
    (variant(Sound, coupled=True), "declarations", "`groups`"),
    (variant(InCircles, circles=ragged), "declarations", "(points, probes) = (40, 3)"),
    (variant(InCircles, fixes_sheet=False), "mass sheet", "Set it to True"),
    (variant(Sound, derived=lambda self, p: {"a": "b"}), "reporting", "`derived`"),
    (spoilt(Joint, gradient=lambda g: 1.2 * g), "gradient", "the sum of `nll`"),
    (spoilt(Joint, curvature=lambda c: lambda s: -c(s)), "curvature", "semi-definite"),
    (spoilt(Joint, curvature=lambda c: None), "derivatives", "a function"),
    (with_level(low=1), "declarations", "between `low` and `high`"),
    (with_level(index=np.arange(40)), "declarations", "integers from 0 to 0"),
    (variant(Sound, nll=lambda self, lens: lens.kappa.sum()), "nll", "Leave out the sum"),
    (variant(Sound, nll=lambda self, lens: np.log(lens.kappa)), "nll", "flat map"),
    (variant(Pairs, coupled=False), "independence", "coupled = True"),
    (variant(Pairs, groups=(np.arange(40) + 1) // 2), "independence", "other groups"),
    (Caching, "purity", "`nll` changes the plugin's last"),
    (Scribbling, "purity", "`nll` writes into its arguments"),
    (spoilt(Analytic, gradient=np.transpose), "derivatives", "shape (2, 40)"),
    (spoilt(Analytic, gradient=lambda g: g * [[1], [1.002]]), "gradient", "∂nll/∂gamma1"),
    (WrongWhenTight, "gradient", "after 1 calls of `tightened`"),
    (WrongWhenCritical, "gradient", "critical curves"),
    (spoilt(Analytic, curvature=lambda c: c * LOPSIDED), "curvature", "not symmetric"),
    (spoilt(Analytic, curvature=lambda c: c * (1 + MIXED)), "curvature", "semi-definite"),
    (spoilt(Analytic, curvature=lambda c: c / 10), "curvature size", "for the lens"),
    (spoilt(Drawing, curvature=lambda c: c * 1.5), "curvature size", "over `resimulated`"),
    (spoilt(Drawing, curvature=lambda c: c * (1 - MIXED)), "curvature size", "(kappa, gamma1)"),
    (variant(Sound, tightened=lambda self, lens: self), "stages", "End with None"),
    (variant(Sound, null=lambda self, lens: self.replace(x=-self.x)), "reporting", "same points"),
    (variant(Sound, report=lambda self, lens, maps: {}), "reporting", "lensframe.Report"),
    (variant(Magnification, fixes_sheet=False), "mass sheet", "Set it to True"),
    (variant(ReducedShear, fixes_sheet=True), "mass sheet", "Set it to False"),
    (with_level(), "mass sheet", "a prior"),
    (Locked, "pickling", "locks"),
    (Drifting, "config", "['angle']"),
    (Nullable(cut=None), "config", "['cut']"),
]


@pytest.mark.parametrize(
    "term",
    [
        *(Sound, Sound(), Analytic, Drawing, Pairs, Magnification, ReducedShear, InCircles),
        variant(Analytic, nll=lambda self, lens: np.log1p(self.residual(lens) ** 2)),
        with_level(sigma=0.01),
        variant(with_level(), fixes_sheet=False),
    ],
)
def test_sound_terms_pass(term):
    assert {"nll", "independence", "mass sheet", "purity"} <= set(check(term))


@pytest.mark.parametrize(("term", "name", "words"), BROKEN)
def test_a_fault_is_named(term, name, words):
    with pytest.raises(PluginCheckError) as caught:
        check(term)
    assert list(caught.value.faults) == [name]
    assert words in str(caught.value)


def test_a_sound_joint_term_passes():
    assert {"gradient", "curvature", "mass sheet"} <= set(check(Joint))


def test_all_faults_are_listed_at_once():
    term = variant(spoilt(Drawing, lambda g: -g, lambda c: 2 * c), fixes_sheet=False)
    with pytest.raises(AssertionError, match="The term 'variant' fails 3 of") as caught:
        check(term)
    assert list(caught.value.faults) == ["gradient", "curvature size", "mass sheet"]
    assert "independence" in caught.value.passed


def test_an_exception_names_the_method():
    with pytest.raises(
        PluginCheckError, match=r"`residual` \(.*line \d+\).*Add it to `quantities`"
    ):
        check(variant(Sound, quantities=("kappa",)))


def test_the_given_object_is_left_as_it_was():
    term = Sound()
    check(term)
    assert not hasattr(term, "x")
