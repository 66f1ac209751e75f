import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lensframe.lens.profiles import Clumps
from lensframe.lens.quantities import QUANTITIES

X, Y = np.random.default_rng(0).normal(0, 40, (2, 150))
RADIAL = {"nfw": [0.2, 70], "isothermal": [20, 8], "dpie": [20, 8, 100]}
ROWS = {kind: [3, -2, 0.3, -0.4, *radial] for kind, radial in RADIAL.items()}
ROWS["external-shear"] = [3, -2, 0.03, -0.04]


def lenstronomy(names, parameters, x=X, y=Y):
    from lenstronomy.LensModel.lens_model import LensModel

    model, arguments = LensModel(names), (x, y, parameters)
    return np.array(
        [
            model.potential(*arguments),
            *model.alpha(*arguments),
            model.kappa(*arguments),
            *model.gamma(*arguments),
        ]
    )


def assert_same(ours, theirs, tolerance):
    """The zero of ψ is a convention."""
    for values in (ours, theirs):
        values[0] -= values[0, 0]
    error = abs(ours - theirs).max(axis=1)
    assert np.all(error <= tolerance * abs(theirs).max(axis=1)), error


def shape(q, angle):
    """Our two components, and lenstronomy's."""
    turn = np.array([np.cos(2 * angle), np.sin(2 * angle)])
    e1, e2 = (1 - q) / (1 + q) * turn
    return -np.log(q) * turn, {"e1": e1, "e2": e2, "center_x": 3, "center_y": -2}


def test_round_nfw_agrees_with_lenstronomy_over_five_decades():
    r = 70 * np.geomspace(1.1e-3, 290, 200)
    ours = Clumps("nfw", [0, 0, 0, 0, 0.2, 70]).evaluate(QUANTITIES, 0.6 * r, 0.8 * r)
    halo = {"Rs": 70, "alpha_Rs": 4 * 0.2 * 70 * (1 - np.log(2))}
    theirs = lenstronomy(["NFW"], [halo], 0.6 * r, 0.8 * r)
    np.testing.assert_allclose(ours[1:4], theirs[1:4], rtol=3e-4)
    np.testing.assert_allclose(ours[4:], theirs[4:], rtol=4e-3)
    np.testing.assert_allclose(np.diff(ours[0]), np.diff(theirs[0]), rtol=1e-3)


@pytest.mark.parametrize("q", [0.3, 0.8])
def test_elliptical_nfw_agrees_with_lenstronomy(q):
    ours, theirs = shape(q, 0.5)
    halo = {"Rs": 70, "alpha_Rs": 4 * 0.2 * 70 * (1 - np.log(2)), **theirs}
    found = Clumps("nfw", [3, -2, *ours, 0.2, 70]).evaluate(QUANTITIES, X, Y)
    assert_same(found, lenstronomy(["NFW_ELLIPSE_CSE"], [halo]), 5e-4)


@pytest.mark.parametrize("q", [0.3, 0.8, 0.999])
def test_isothermal_and_dpie_agree_with_lenstronomy(q):
    ours, theirs = shape(q, -1.1)
    tolerance = np.repeat([1e-12, 1e-3], 3)  # lenstronomy's κ and γ are noisy differences here

    def cored(radius):
        # lenstronomy's θ_E and core also keep the area.
        return lenstronomy(["NIE"], [{"theta_E": 20, "s_scale": radius, **theirs}])

    found = Clumps("isothermal", [3, -2, *ours, 20, 8]).evaluate(QUANTITIES, X, Y)
    assert_same(found, cored(8), tolerance)
    found = Clumps("dpie", [3, -2, *ours, 20, 8, 100]).evaluate(QUANTITIES, X, Y)
    assert_same(found, (cored(8) - cored(100)) * 100 / 92, tolerance)


def test_round_dpie_is_the_pseudo_jaffe_profile():
    found = Clumps("dpie", [0, 0, 0, 0, 20, 8, 100]).evaluate(QUANTITIES, X, Y)
    assert_same(found, lenstronomy(["PJAFFE"], [{"sigma0": 20 / 16, "Ra": 8, "Rs": 100}]), 1e-8)


def test_shear_agrees_with_lenstronomy():
    found = Clumps("external-shear", ROWS["external-shear"]).evaluate(QUANTITIES, X, Y)
    shear = {"gamma1": 0.03, "gamma2": -0.04, "ra_0": 3, "dec_0": -2}
    assert_same(found, lenstronomy(["SHEAR"], [shear]), 1e-12)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.sampled_from(list(RADIAL)), st.floats(-1.5, 1.5), st.floats(-1.5, 1.5))
def test_every_quantity_derives_from_psi(kind, e1, e2):
    clump, h = Clumps(kind, [3, -2, e1, e2, *RADIAL[kind]]), 1e-4
    along_x, along_y = (
        (clump.evaluate(QUANTITIES, X + a, Y + b) - clump.evaluate(QUANTITIES, X - a, Y - b))
        / 2
        / h
        for a, b in ((h, 0), (0, h))
    )
    xx, yy = along_x[1], along_y[2]
    expected = [along_x[0], along_y[0], (xx + yy) / 2, (xx - yy) / 2, along_x[2]]
    np.testing.assert_allclose(clump.evaluate(QUANTITIES[1:], X, Y), expected, atol=1e-6)


@pytest.mark.parametrize("round_one", [False, True])
@pytest.mark.parametrize("kind", ROWS)
def test_derivatives_agree_with_central_differences(kind, round_one):
    row = np.array(ROWS[kind], float)
    row[2:4] *= not round_one
    found = Clumps(kind, row).derivatives(QUANTITIES, X, Y)
    for column, step in enumerate(1e-5 * np.eye(len(row))):
        up, down = (Clumps(kind, row + s).evaluate(QUANTITIES, X, Y) for s in (step, -step))
        expected = (up - down) / 2e-5
        error = abs(found[:, :, column] - expected).max(axis=1)
        assert np.all(error <= 1e-4 * abs(expected).max(axis=1) + 1e-9)


@pytest.mark.parametrize("kind", ROWS)
def test_sums_blocks_and_single_quantities_agree(kind):
    rng = np.random.default_rng(1)
    rows = ROWS[kind] * rng.uniform(0.5, 1.5, (3, len(ROWS[kind])))
    x, y = rng.normal(0, 40, (2, 13_000))
    each = Clumps(kind, rows).each(QUANTITIES, x, y)
    for number, name in enumerate(QUANTITIES):
        alone = Clumps(kind, rows[2]).evaluate([name], x[-5:], y[-5:])[0]
        np.testing.assert_allclose(each[number, 2, -5:], alone, rtol=1e-9)
    total = Clumps(kind, rows).evaluate(QUANTITIES, x.reshape(100, -1), y.reshape(100, -1))
    np.testing.assert_allclose(total.reshape(6, -1), each.sum(axis=1), atol=1e-9)
    assert Clumps(kind, rows).evaluate(["kappa"], [], []).shape == (1, 0)


@pytest.mark.parametrize(
    "clump",
    [
        *(Clumps(kind, row) for kind, row in ROWS.items()),
        Clumps("isothermal", [3, -2, 0.2, 0, 20, 0]),
        Clumps("dpie", [3, -2, 0.2, 0, 20, 8, 8]),
    ],
)
def test_the_centre_is_finite_and_undeflected(clump):
    found = clump.evaluate(QUANTITIES, 3, -2)
    assert np.isfinite(found).all() and found[:3] == pytest.approx(0, abs=1e-6)
    assert len(clump.centres) == len(clump.scales) and np.all(clump.scales > 0)


def test_wrong_kinds_and_rows_are_refused():
    with pytest.raises(ValueError, match="Known: nfw"):
        Clumps("nwf", ROWS["nfw"])
    with pytest.raises(ValueError, match="core, cut"):
        Clumps("dpie", ROWS["nfw"])
