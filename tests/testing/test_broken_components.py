import numpy as np
import pytest

from lensframe import Clumps, MassComponent, Parameter
from lensframe.testing import PluginCheckError, check


class Cored(MassComponent):
    def setup(self, context):
        self.parameters = {
            "x": Parameter(0.0, sigma=60.0),
            "y": Parameter(0.0, sigma=60.0),
            "strength": Parameter(1.0, low=0.0),
        }

    def potential(self, x, y, p):
        return p["strength"] * np.sqrt(25 + (x - p["x"]) ** 2 + (y - p["y"]) ** 2)


def forgets_the_strength(self, x, y, p):
    z = x - p["x"] + 1j * (y - p["y"])
    return z / np.sqrt(25 + abs(z) ** 2)


def mirrors_the_shear(self, x, y, p):
    kappa, gamma = Cored.convergence_and_shear(self, x, y, p)
    return kappa, gamma.conj()


def ignores_wanted(self, quantities, x, y, p, wanted):
    return Cored.derivatives(self, quantities, x, y, p, np.ones(3, bool))


def remembers(self, x, y, p):
    self.calls = getattr(self, "calls", 0) + 1
    return Cored.potential(self, x, y, p)


BROKEN = [
    ("declarations", "setup", lambda s, c: setattr(s, "parameters", {"a": Parameter(0, low=1)})),
    ("potential", "potential", lambda s, x, y, p: Cored.potential(s, x - x.mean(), y, p)),
    ("deflection", "deflection", forgets_the_strength),
    ("convergence and shear", "convergence_and_shear", mirrors_the_shear),
    ("evaluate", "evaluate", lambda s, q, *rest: Cored.evaluate(s, sorted(q), *rest)),
    ("derivatives", "derivatives", ignores_wanted),
    ("derivatives", "derivatives", lambda s, *rest: 1.05 * Cored.derivatives(s, *rest)),
    ("clumps", "clumps", lambda s, p: Clumps("isothermal", [0, 0, 0, 0, 1, 5])),
    ("derived", "derived", lambda s, p: {"mass": "large"}),
    ("centre", "potential", lambda s, x, y, p: Cored.potential(s, x + 2 * p["x"], y, p)),
    ("priors", "potential", lambda s, x, y, p: Cored.potential(s, x, y, p) / p["strength"] ** 2),
    ("purity", "potential", remembers),
]


@pytest.mark.parametrize(("fault", "method", "function"), BROKEN)
def test_each_fault_is_named_alone(fault, method, function):
    with pytest.raises(PluginCheckError) as caught:
        check(type("Broken", (Cored,), {method: function}))
    assert list(caught.value.faults) == [fault]


@pytest.mark.parametrize("settings", [{}, {"z_lens": 0.4}])
@pytest.mark.parametrize("plugin", [Cored, "nfw", "isothermal", "dpie", "external-shear"])
def test_sound_components_pass(plugin, settings):
    assert {"deflection", "derivatives", "clumps", "priors"} <= set(check(plugin, **settings))


def test_members_pass():
    x, y, mag = np.random.default_rng(0).normal([0, 0, 20], [40, 40, 1], (30, 3)).T
    assert "derivatives" in check("members", {"catalog": {"x": x, "y": y, "mag": mag}}, z_lens=0.4)
