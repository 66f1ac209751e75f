from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from result_examples import CRITICAL, DISTANCES, SKY, even, graded, on_grid, result_of

from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.results.measure.apertures import parse_aperture

SADDLE = result_of(on_grid(lambda x, y: [1 + x / 200 + x * y / 1e4] * 6, even(), graded(150, 31)))


@pytest.mark.parametrize("radius", [0.01, 2, 7.5, 33, 100])
def test_a_bilinear_map_averages_to_its_central_value(radius):
    mass = SADDLE.aperture_mass((30, -41), radius)
    assert mass.mean_kappa == pytest.approx(1 + 30 / 200 - 30 * 41 / 1e4, rel=1e-5)
    expected = mass.mean_kappa * np.pi * radius**2 * DISTANCES.mass_per_arcsec2
    assert mass.mass == pytest.approx(expected, rel=1e-4)
    assert (mass.covered, mass.mass_error) == (1, None)


def test_the_mass_of_a_halo_in_solar_masses():
    result = result_of(on_grid(CRITICAL, graded(150, 151), graded(150, 151)))
    distance = FlatLambdaCDM(70, 0.3).angular_diameter_distance(0.3).to_value("kpc")
    theta = 200 / distance
    alpha = 3 * 8 / 206264.8 * theta / np.hypot(8 / 206264.8, theta)
    schwarzschild_kpc = 9.5708e-17
    expected = theta * alpha * distance / (2 * schwarzschild_kpc)
    ra, dec = SKY.to_sky(10, -5)
    galactic = SkyCoord(ra, dec, unit="deg").galactic
    for center, radius in ((f"{ra},{dec}", "200kpc"), (galactic, 0.2 * units.Mpc)):
        assert result.aperture_mass(center, radius).mass == pytest.approx(expected, rel=1e-3)
    assert replace(result, distances=None).aperture_mass((10, -5), 30).mass is None


def test_errors_keep_what_pixels_share():
    sheets = np.array([-0.1, 0, 0.1])[:, None, None]
    mass = replace(SADDLE, samples=SADDLE.maps.kappa + sheets).aperture_mass((0, 0), 80)
    assert mass.mean_kappa_error == pytest.approx(0.1)
    assert mass.mass_error == pytest.approx(0.1 * mass.mass)


def test_what_lies_outside_is_told():
    with pytest.warns(UserWarning, match="25.0% inside"):
        assert SADDLE.aperture_mass((150, -150), 40).covered == pytest.approx(0.25, rel=1e-4)
    with pytest.warns(UserWarning, match="outside the field"):
        assert np.isnan(SADDLE.aperture_mass((900, 0), 40).mass)
    with pytest.warns(UserWarning, match="looks like this field's RA and Dec"):
        SADDLE.aperture_mass((0.021, 60.01), 10)


@pytest.mark.parametrize(
    "text",
    [
        "15,-0.5,30arcsec",
        "01:00:00, -00:30:00, 0.5 arcmin",
        '1h0m0s,−0d30m0s,30"',
        "15d,-0 30 0,.5'",
    ],
)
def test_spellings_of_one_aperture(text):
    circle = parse_aperture(text).on_plane(Frame((15, -0.51)), None)
    assert circle == pytest.approx((0, 36, 30), abs=1e-5)


def test_an_xy_catalogue_takes_arcsec():
    assert parse_aperture("500,-120,2arcmin").on_plane(Frame(), None) == (500, -120, 120)


@pytest.mark.parametrize(
    ("text", "frame", "message"),
    [
        ("1,2", SKY, "three parts"),
        ("1,2,200", SKY, "not a radius"),
        ("1,2,-3arcsec", SKY, "not a radius"),
        ("1,2,0kpc", SKY, "not a radius"),
        ("nan,2,3arcsec", SKY, "not a position"),
        ("1:75:00,2,3arcsec", SKY, "not a position"),
        (",north,3arcsec", SKY, "not a position"),
        ("0,95,3arcsec", SKY, "no sky position"),
        ("180,-60,3arcsec", SKY, "far side"),
        ("0,60,200kpc", SKY, "--z-lens"),
        ("1:00:00,2:00:00,3arcsec", Frame(), "only x and y"),
    ],
)
def test_bad_apertures_are_refused_before_the_fit(text, frame, message):
    with pytest.raises(InputError, match=message):
        parse_aperture(text).check(frame, None)
