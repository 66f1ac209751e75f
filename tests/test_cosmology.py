"""The distances against astropy's."""

import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import FlatLambdaCDM

from lensframe.cosmology import Distances


@pytest.mark.parametrize(
    ("z_lens", "h0", "omega_m"), [(0.003, 70, 0.3), (0.544, 64.8, 0.27), (2, 100, 1), (1, 70, 0.01)]
)
def test_distances_agree_with_astropy(z_lens, h0, omega_m):
    own, theirs = Distances(z_lens, None, h0, omega_m), FlatLambdaCDM(H0=h0, Om0=omega_m)
    z = z_lens + np.array([0.05, 1, 10, 1000])
    lens = theirs.angular_diameter_distance(z_lens)
    ratio = 1 - theirs.comoving_distance(z_lens) / theirs.comoving_distance(z)
    assert own.efficiency(z) == pytest.approx(ratio.value, rel=1e-5)
    assert own.kpc_per_arcsec == pytest.approx((lens * units.arcsec.to("rad")).to_value("kpc"))
    density = constants.c**2 / (4 * np.pi * constants.G * lens)
    assert own.critical_density == pytest.approx(density.to_value("solMass / pc2"), rel=1e-8)
    distance = (1 + z_lens) * lens / ratio
    assert own.time_delay_distance(z) == pytest.approx(distance.value, rel=1e-5)
    days = (distance / constants.c).to_value("day") * units.arcsec.to("rad") ** 2
    assert own.days_per_arcsec2(z) == pytest.approx(days, rel=1e-5)
