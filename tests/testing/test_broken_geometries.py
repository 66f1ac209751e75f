"""Each fault of a geometry is caught by its own check."""

import numpy as np
import pytest
from mocks import mock
from scipy import sparse

from lensframe import GridGeometry, Mask
from lensframe.testing import PluginCheckError, check
from lensframe_plugins import MaskedGrid


class Stretched(GridGeometry):
    def setup(self, field):
        left, right, bottom, top = field.bounds
        steps = (1 + np.sinh(np.linspace(-1, 1, 15)) / np.sinh(1)) / 2
        self.lay_out(left + (right - left) * steps, bottom + (top - bottom) * steps)


class Cropped(GridGeometry):
    def setup(self, field):
        xs, ys = field.even_axes(25)
        self.lay_out(xs[1:], ys)


class Spare(Stretched):
    """With an unknown that nothing uses."""

    def setup(self, field):
        super().setup(field)
        for name in ("psi_x", "psi_y", "psi_piece"):
            setattr(self, name, np.append(getattr(self, name), 0))
        for matrix in (self._extend, *self._node_operators.values()):
            matrix.resize((matrix.shape[0], len(self.psi_x)))


def changed(name, change):
    def setup(self, field):
        Stretched.setup(self, field)
        setattr(self, name, change(getattr(self, name)))

    return type("Changed", (Stretched,), {"setup": setup})


def spoilt(method, change, *only):
    def replacement(self, *arguments):
        found = getattr(Stretched, method)(self, *arguments)
        return change(found) if arguments[: len(only)] == only else found

    return type("Spoilt", (Stretched,), {method: replacement})


def nearest(matrix):
    rows = np.arange(matrix.shape[0])
    return sparse.csr_array((matrix.sum(axis=1), (rows, matrix.argmax(axis=1))), matrix.shape)


BROKEN = [
    (changed("observed", lambda seen: seen[1:]), "shapes", "`observed`"),
    (changed("piece", lambda piece: piece + 1), "shapes", "integers from 0"),
    (changed("area", lambda area: 1.07 * area), "areas", "`contains` covers"),
    (changed("axes", lambda axes: (axes[0][3:], axes[1])), "fit", "Let `axes` span"),
    (Cropped, "coverage", "outside the grid"),
    (Spare, "unknowns", "1 unknowns enter no κ"),
    (spoilt("interpolation", nearest), "interpolation", "linear function"),
    (spoilt("node_operator", lambda m: -m, "gamma2"), "operators", "node_operator('gamma2')"),
    (spoilt("operator", lambda m: 1.001 * m, "alpha1"), "operators", "operator('alpha1')"),
    (spoilt("differences", lambda m: 2 * m, 1), "differences", "4 times"),
    (spoilt("differences", abs, 2), "differences", "linear in each piece"),
    (spoilt("smooth", lambda values: 0.99 * values), "smoothing", "constant in each piece"),
    (spoilt("edge_differences", lambda m: m[:3]), "definiteness", "every boundary"),
]


def test_a_sound_geometry_passes():
    assert {"operators", "definiteness", "fit"} <= set(check(Stretched))


@pytest.mark.parametrize(("geometry", "name", "words"), BROKEN)
def test_a_fault_is_named(geometry, name, words):
    with pytest.raises(PluginCheckError) as caught:
        check(geometry)
    assert list(caught.value.faults) == [name]
    assert words in str(caught.value)


def test_a_stencil_that_joins_two_pieces_is_named():
    class Joined(MaskedGrid):
        def differences(self, order):
            return sparse.csr_array(np.diff(np.eye(len(self.x)), order, axis=0))

    mask = Mask.from_polygons(exclude=[[(0, -200), (50, -200), (50, 200), (0, 200)]])
    with pytest.raises(PluginCheckError, match="joins two pieces") as caught:
        check(Joined, {"holes": "cut"}, catalog=mock(density=12).table, mask=mask)
    assert list(caught.value.faults) == ["pieces"]
