from types import SimpleNamespace

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from scipy.integrate import quad

from lensframe import Catalog, MassComponent
from lensframe.contracts.parameter import flattened, unpacked
from lensframe.cosmology import Distances
from lensframe.frame import Frame
from lensframe.lens.quantities import CURVATURES
from lensframe_plugins import DPIE, NFW, Isothermal, Members
from lensframe_plugins.components.scales import Scales

DISTANCES = Distances(0.4, 1.5, h0=67, omega_m=0.32)
UNIVERSE = FlatLambdaCDM(H0=67, Om0=0.32, Ob0=0.05)


def ready(component, distances=DISTANCES, members=None):
    place = lambda text: tuple(map(float, text.split(",")))  # noqa: E731
    data = {"members": lambda _: members, "multiple_images": (), "galaxy_bounds": None}
    component.setup(SimpleNamespace(distances=distances, place=place, **data))
    return component, unpacked(component.parameters, flattened(component.parameters, "start"))


def galaxies(count=40, order=slice(None)):
    rng = np.random.default_rng(0)
    x, y = rng.normal(0, 50, (2, count))[:, order]
    e1, e2 = rng.normal(0, 0.15, (2, count))[:, order]
    values = {"magnitude": rng.uniform(18, 23, count)[order], "e1": e1, "e2": e2}
    return Catalog(x, y, Frame(), "members", np.arange(count), values)


@pytest.fixture(scope="module")
def physical():
    from lenstronomy.Cosmo.lens_cosmo import LensCosmo

    return LensCosmo(0.4, 1.5, UNIVERSE)


def test_nfw_has_lenstronomys_angles(physical):
    halo, p = ready(NFW(m200=8e14, concentration=5, position=(10, -20)))
    r_s, alpha = physical.nfw_physical2angle(8e14, 5)
    expected = [10, -20, 0, 0, alpha / (4 * r_s * (1 - np.log(2))), r_s]
    np.testing.assert_allclose(halo.clumps(p).parameters[0], expected, rtol=1e-3)
    found = halo.derived(p | {"e1": 0, "e2": np.log(2)})
    assert [found[k] for k in ("m200", "concentration", "axis_ratio", "angle")] == pytest.approx(
        [8e14, 5, 0.5, 45]
    )


def test_the_default_concentration_is_that_of_dutton_and_maccio():
    halo, p = ready(NFW(m200=1e12 / 0.7), Distances(1e-4))
    assert np.log10(halo.derived(p)["concentration"]) == pytest.approx(0.905, abs=1e-3)
    heavy = halo.derived(p | {"ln_m200": np.log(1e15 / 0.7)})
    assert np.log10(heavy["concentration"]) == pytest.approx(0.905 - 3 * 0.101, abs=1e-3)


def test_the_velocity_dispersion_gives_lenstronomys_einstein_radius(physical):
    halo, p = ready(Isothermal(velocity_dispersion=900))
    assert halo.clumps(p)["theta_e"] == pytest.approx(physical.sis_sigma_v2theta_E(900), rel=1e-4)


@pytest.mark.parametrize("profile", [Isothermal, DPIE])
def test_m200_is_that_of_the_deprojected_convergence(profile):
    """M(r) = M_cylinder(r) less the caps, by Abel's inversion of the profile's own κ."""
    halo, p = ready(profile())
    found = halo.derived(p)
    r200 = found["r200_kpc"] / DISTANCES.kpc_per_arcsec

    def ring(radius):
        kappa = halo.clumps(p).evaluate(["kappa"], radius, 0)[0]
        return 2 * np.pi * radius * kappa * DISTANCES.mass_per_arcsec2

    def cap(t):  # t = r200 / radius
        return ring(r200 / t) * 2 / np.pi * (t / np.sqrt(1 - t * t) - np.arcsin(t)) * r200 / t**2

    assert found["m200"] == pytest.approx(quad(ring, 0, r200)[0] - quad(cap, 0, 1)[0], rel=1e-4)
    density = found["m200"] / (4 * np.pi / 3 * found["r200_kpc"] ** 3)
    critical = UNIVERSE.critical_density(0.4).to_value("solMass / kpc3")
    assert density == pytest.approx(200 * critical, rel=1e-4)


def test_without_a_redshift_only_angles_are_reported():
    typical = Scales.of(SimpleNamespace(distances=Distances(0.3, 1.0)))
    assert vars(Scales(known=True)) == pytest.approx(vars(typical), rel=1e-3)
    for component in (NFW(), DPIE(), Members(catalog="members.csv")):
        component, p = ready(component, None, galaxies())
        names = set(component.derived(p))
        assert not names & {"m200", "concentration", "velocity_dispersion"}
        assert not [name for name in names if "kpc" in name]


def test_a_width_of_zero_fixes_and_bounds_give_way():
    halo, _ = ready(NFW(m200=1e11, concentration_sigma=0))
    assert halo.parameters["ln_c_offset"].low == halo.parameters["ln_c_offset"].high
    assert halo.parameters["ln_m200"].low < np.log(1e11)


def test_members_follow_their_light(physical):
    catalog = galaxies()
    members, p = ready(Members(catalog="members.csv", reference_magnitude=19), members=catalog)
    halos, light = members.clumps(p), 10 ** (-0.4 * (catalog["magnitude"] - 19))
    theta_e = physical.sis_sigma_v2theta_E(220)
    np.testing.assert_allclose(halos["theta_e"], theta_e * light**0.55, rtol=1e-4)
    np.testing.assert_allclose(halos["cut"] * DISTANCES.kpc_per_arcsec, 40 * light**0.5)
    e = halos["e1"] + 1j * halos["e2"]
    q = np.exp(-abs(e))
    np.testing.assert_allclose((1 - q) / (1 + q) * e / abs(e), catalog.epsilon)


def test_the_order_of_the_members_does_not_matter():
    found = []
    for order in (slice(None), slice(None, None, -1)):
        members, p = ready(Members(catalog="members.csv"), members=galaxies(order=order))
        found.append(members.deflection(np.r_[5.0], np.r_[7.0], p))
    assert found[0] == pytest.approx(found[1], rel=1e-12)
    assert members.derived(p)["reference_magnitude"] == np.sort(galaxies()["magnitude"])[2]


def test_the_members_far_field_is_accurate_and_has_exact_derivatives():
    members, p = ready(Members(catalog="members.csv"), members=galaxies())
    x, y = np.random.default_rng(1).uniform(-300, 300, (2, 6000))
    exact = members.clumps(p).evaluate(CURVATURES, x, y)
    error = members.evaluate(CURVATURES, x, y, p) - exact
    assert 0 < error.std() < 2e-3 * exact.std() and abs(error).max() < 3e-4
    wanted = np.isin(np.arange(44), [0, 1, 3, 9, 30])
    np.testing.assert_allclose(
        members.derivatives(CURVATURES, x, y, p, wanted),
        MassComponent.derivatives(members, CURVATURES, x, y, p, wanted),
        rtol=1e-4,
        atol=1e-7,
    )


def test_a_subclass_with_another_potential_drops_the_closed_forms():
    class Doubled(Isothermal):
        def potential(self, x, y, p):
            return 2 * super().potential(x, y, p)

    (halo, p), (doubled, _) = ready(Isothermal()), ready(Doubled())
    x, y = np.r_[5.0], np.r_[7.0]
    expected = 2 * halo.evaluate(CURVATURES, x, y, p)
    np.testing.assert_allclose(doubled.evaluate(CURVATURES, x, y, p), expected, rtol=1e-4)
    assert doubled.clumps(p) is None
