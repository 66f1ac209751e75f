import pickle
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Column
from astropy.wcs import WCS
from component_examples import AXIS, BUMP, lens_of, main_halo, members, sampled_result, spheres
from result_examples import DISTANCES, SKY, TWIN, galaxies, on_grid, result_of, weak_result

from lensframe import InputError, ReportImage, Result
from lensframe.frame import Frame
from lensframe.results.measure.measurements import measured
from lensframe.results.storage.fits_file import write_fits


@pytest.fixture(scope="module")
def sphere():
    """θ_E = 20″ ± 2% at the origin."""
    return sampled_result(spheres((0, 0, 20, 0)), sheet=0)


def reloaded(result, folder):
    write_fits(result, folder / "result.fits")
    return Result.load(folder)


@pytest.mark.parametrize("radius", [0.2, 3.0, 40.0])
def test_an_aperture_on_a_cusp_is_exact_at_any_radius(radius):
    result = sampled_result(spheres((7.3, -2.2, 1.5, 0)), sheet=0.01)
    mass = result.aperture_mass((7.3, -2.2), radius)
    assert mass.mean_kappa == pytest.approx(1.5 / radius, rel=1e-6)
    level, strength = result.psi_samples[:, 0, 0] / 3600, result.maps.components[0].offsets[:, 0, 4]
    assert mass.mean_kappa_error == pytest.approx(np.std(level + strength / radius, ddof=1), 1e-3)


def test_the_profile_takes_edges_in_any_unit(sphere):
    edges = np.array([0, 10, 50, 200]) * u.kpc
    table = sphere.profile((0, 0), bins=edges)
    np.testing.assert_allclose(table["outer_kpc"], [10, 50, 200])
    np.testing.assert_allclose(table["kappa"], 20 / (table["inner"] + table["outer"]), rtol=1e-4)
    np.testing.assert_allclose(table["mass_error"], 0.02 * table["mass"], rtol=1e-3)
    same = sphere.profile((0, 0), bins=["10kpc", "0.05Mpc", float(table["outer"][2])])
    np.testing.assert_allclose(same["kappa"], table["kappa"][1:])
    for count in (1, 2, 30):
        outer = sphere.profile(bins=count)["outer"]
        assert (len(outer), outer[-1]) == pytest.approx((count, 1.1 * 120 / np.sqrt(np.pi)), 1e-3)
    for bins in (0, [5], [9, 3], 2.5, 3 * u.arcsec):
        with pytest.raises(InputError, match="no rings"):
            sphere.profile(bins=bins)


def test_the_einstein_radius_has_the_error_of_the_samples(sphere):
    summary = measured(sphere).summary
    assert summary["einstein_radius_arcsec"] == pytest.approx(20, rel=1e-3)
    assert summary["einstein_radius_error_arcsec"] == pytest.approx(0.4, rel=0.1)


@pytest.mark.parametrize("linear", [True, False], ids=["gaussian", "refitted"])
def test_the_einstein_radius_of_a_faint_halo_with_an_unsure_centre(linear):
    """An isothermal sphere's is its θ_E, wherever it lies."""
    result, rng = sampled_result(spheres((0, 0, 2, 0)), sheet=0), np.random.default_rng(0)
    offsets = np.zeros((60, 1, 6))
    offsets[..., :2], offsets[..., 4] = rng.normal(0, 10, (60, 1, 2)), rng.gamma(2, 1, (60, 1)) - 1
    halo = replace(result.maps.components[0], offsets=offsets, linear=linear)
    error = measured(replace(result, maps=lens_of(halo))).summary["einstein_radius_error_arcsec"]
    assert error == pytest.approx(np.std(offsets[..., 4], ddof=1), rel=0.05)


def test_values_and_errors_at_points(sphere):
    x, z = np.array([-30.0, 45.0]), np.array([1.0, 4.0])
    theta_e = 20 * DISTANCES.efficiency(z)
    mu, error = sphere.magnification_at(x, 0, z, errors=True)
    np.testing.assert_allclose(mu, abs(x) / (abs(x) - theta_e))
    low, high = np.quantile(sphere.maps.components[0].offsets[:, 0, 4] / 20, [0.1587, 0.8413])
    np.testing.assert_allclose(error, (high - low) / 2 * mu * (mu - 1), rtol=0.01)
    np.testing.assert_allclose(sphere.deflection_at(x, 0, z), np.sign(x) * theta_e)
    # Only differences of α have an error: here, those from the one image at x = 45.
    tied = replace(sphere, tables={"images": {"x": [45.0], "y": [0.0]}})
    np.testing.assert_allclose(tied.deflection_at(x, 0, errors=True)[1], [0.8, 0], atol=1e-6)
    assert np.isnan(sphere.magnification_at(99, 0, errors=True)).all()
    with pytest.raises(InputError, match="no samples"):
        replace(sphere, samples=None).magnification_at(30, 0, errors=True)


def test_a_tilt_of_the_samples_changes_no_error():
    result = sampled_result(main_halo())
    tilt = np.random.default_rng(0).normal(0, 5, (3, len(result.samples), 1, 1))
    tilted = replace(
        result, psi_samples=result.psi_samples + tilt[0] * AXIS + tilt[1] * AXIS[:, None] + tilt[2]
    )
    one, other = (r.counter_images(25, 8, 3.0) for r in (result, tilted))
    for name in ("major", "minor", "delay_error", "magnification_error"):
        np.testing.assert_allclose(one[name], other[name], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(*(r.deflection_at(9, 9, errors=True) for r in (result, tilted)))


def test_peaks_are_halos_and_not_galaxies():
    halo = {"x": 1.3, "y": -0.7, "x_error": 0.5, "y_error": 0.4}
    result = sampled_result(main_halo(), members(40), summary={"halos": [halo]})
    (peak,) = result.peaks()
    assert (peak.x, peak.y, peak.x_error, peak.y_error, len(peak)) == (1.3, -0.7, 0.5, 0.4, 8)
    assert pickle.loads(pickle.dumps(peak)).x_error == 0.5
    assert result.aperture_mass(peak, 20) == result.aperture_mass(halo, 20)


def test_a_peak_has_the_scatter_of_the_samples_maxima():
    result = weak_result(81, 20, 3)
    shifts = np.random.default_rng(0).normal(0, (8, 4), (300, 2))
    x, y = np.meshgrid(result.maps.xs, result.maps.ys)
    samples = np.array([TWIN(x - dx, y - dy)[3] for dx, dy in shifts]) + 0 * result.maps.kappa
    peak = replace(result, samples=samples).peaks()[0]
    assert (peak.x_error, peak.y_error) == pytest.approx((8, 4), rel=0.15)


def test_unconstrained_ground_has_no_peak_and_is_marked(tmp_path):
    result = weak_result()
    ground = np.broadcast_to(result.maps.xs > 0, result.maps.kappa.shape)
    marked = reloaded(replace(result, maps=replace(result.maps, unconstrained=ground)), tmp_path)
    assert [peak.x < 0 for peak in result.peaks()] == [False, True]
    assert [peak.x < 0 for peak in marked.peaks()] == [True]
    np.testing.assert_array_equal(fits.getdata(tmp_path / "result.fits", "UNCONSTRAINED"), ground)


def test_the_file_holds_the_lens_and_resolves_galaxies(tmp_path):
    result = sampled_result(main_halo(), members(12), grid=BUMP, draws=5)
    loaded = reloaded(result, tmp_path)
    x, y = np.random.default_rng(0).uniform(-55, 55, (2, 20))
    for ask in (
        lambda r: r.magnification_at(x, y, 2, errors=True),
        lambda r: r.deflection_at(x, y, errors=True),
        lambda r: r.aperture_mass((3, 4), 11),
        lambda r: r.maps.kappa,
    ):
        np.testing.assert_array_equal(ask(loaded), ask(result))
    with fits.open(tmp_path / "result.fits") as hdus:
        hdus.verify("exception")
        step = 3600 * hdus[0].header["CDELT2"]
        radius = np.hypot(
            *SKY.to_plane(
                *WCS(hdus[0].header).pixel_to_world_values(*np.indices(hdus[0].shape)[::-1])
            )
        )
        total = hdus[0].data[radius < 50].sum() * step**2
        assert total == pytest.approx(
            result.aperture_mass((0, 0), 50).mean_kappa * np.pi * 2500, 1e-3
        )
        core = hdus["CORE_MU"]
        assert 3600 * core.header["CDELT2"] < 0.2
        row, column = np.random.default_rng(1).integers(min(core.shape), size=(2, 50))
        mu = result.magnification_at(WCS(core.header).pixel_to_world(column, row))
        np.testing.assert_allclose(1 / core.data[row, column], 1 / mu, atol=2e-3)


def test_a_second_fit_gives_masses_on_its_sheet(tmp_path):
    second = sampled_result(spheres((0, 0, 5, 0)), sheet=0)
    loaded = reloaded(replace(weak_result(), modelled=second), tmp_path)
    mass = loaded.aperture_mass((0, 0), 50)
    assert mass == weak_result().aperture_mass((0, 0), 50)
    assert mass.modelled_mass == pytest.approx(np.pi * 250 * DISTANCES.mass_per_arcsec2)
    assert mass.modelled_mass_error == pytest.approx(0.02 * mass.modelled_mass, rel=1e-3)
    assert isinstance(loaded.modelled, Result)
    assert weak_result().aperture_mass((0, 0), 50).modelled_mass is None


@pytest.mark.filterwarnings("ignore:The aperture")
@pytest.mark.parametrize("radius", [30, 50])
def test_a_modelled_mass_counts_the_maps_part_of_the_circle_alone(radius):
    x, y = np.meshgrid(AXIS, AXIS)
    without_corner = on_grid(TWIN, AXIS, AXIS, np.where((x > 12) & (y > 12), -1, 0))
    second = sampled_result(spheres((0, 0, 5, 0)), sheet=0)
    result = result_of(without_corner, modelled=second)
    # κ = θ_E/2r, so each direction holds θ_E/2 times the distance to the rim or to the corner.
    angle = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    reach = np.minimum(radius, 12 / np.maximum(np.minimum(np.cos(angle), np.sin(angle)), 1e-9))
    mass = result.aperture_mass((0, 0), radius)
    expected = 5 * np.pi * reach.mean() * DISTANCES.mass_per_arcsec2
    assert mass.modelled_mass == pytest.approx(expected, rel=1e-3)
    assert mass.modelled_mass_error == pytest.approx(0.02 * expected, rel=1e-2)
    assert np.isnan(result.aperture_mass((40, 40), 5).modelled_mass)


@pytest.mark.parametrize("frame", [SKY, Frame()], ids=["sky", "plane"])
def test_a_terms_image_gets_a_wcs(tmp_path, frame):
    row, column = np.indices((5, 7))
    place = 12 - 30j + 0.06 * np.exp(0.4j) * (-column + 1j * row)
    image = ReportImage(row * 1.0, place.real, place.imag, "e-/s", "the arc's model, α")
    loaded = reloaded(weak_result(9, 20, 3, frame=frame, images={"arc α": image}), tmp_path)
    again = loaded.images["arc α"]
    assert (again.unit, again.meaning) == (image.unit, image.meaning)
    np.testing.assert_array_equal([again.data, again.x, again.y], [row, place.real, place.imag])
    world = WCS(fits.getheader(tmp_path / "result.fits", "IMAGE_ARC__")).wcs_pix2world(
        column, row, 0
    )
    x, y = frame.to_plane(*world) if frame.center else world
    np.testing.assert_allclose(x + 1j * y, place, atol=1e-6)
    with pytest.raises(InputError, match="not evenly spaced"):
        ReportImage(row, column**2, row)


def test_tables_are_found_by_role_and_all_count():
    deep, wide = galaxies(TWIN, 300, 0.1), galaxies(TWIN, 1000, 0.3)
    tables = {"space": deep, "shear": wide, "images": galaxies(TWIN, 50)}
    both = weak_result(tables=tables, summary={"table_roles": {"space": "shear"}})
    one, other = (weak_result(tables={"shear": t}).profile((0, 0), [0, 300]) for t in (deep, wide))
    table = both.profile((0, 0), [0, 300])
    assert table["galaxies"].tolist() == [1300]
    best = (one["shear_error"] ** -2 + other["shear_error"] ** -2) ** -0.5
    np.testing.assert_allclose(table["shear_error"], best, rtol=0.02)


def test_quantities_and_sky_positions_are_converted():
    result = result_of(lens_of(main_halo(), grid=BUMP))
    sky = SkyCoord(*SKY.to_sky(30, -6), unit="deg").galactic
    forms = [
        (0.5 * u.arcmin, -0.1 * u.arcmin),
        ([0.5 * u.arcmin], [-6]),
        (Column([0.5], unit="arcmin"), Column([-6.0])),
    ]
    asks = [result.kappa_at, result.deflection_at, result.magnification_at]
    asks += [lambda *at: result.predict_images(*at)[0], lambda *at: result.counter_images(*at)["x"]]
    for ask in asks:
        for form in (*forms, (sky,)):
            np.testing.assert_allclose(np.ravel(ask(*form)), np.ravel(ask(30, -6)), rtol=1e-6)
    maps = result.maps
    for ask in (maps.deflection, maps.jacobian, SKY.to_sky, lambda *at: maps.at("psi", *at)):
        np.testing.assert_allclose(ask(*forms[0]), ask(30, -6))
    np.testing.assert_allclose(SKY.to_plane(sky), (30, -6))
    np.testing.assert_allclose(
        SKY.to_plane(sky.icrs.ra.to("hourangle"), sky.icrs.dec.rad * u.rad), (30, -6)
    )
    assert Frame(sky).center == pytest.approx(SKY.to_sky(30, -6))
    mass = result.aperture_mass((30, -6), 12).mass
    assert result.aperture_mass([0.5, -0.1] * u.arcmin, 0.2 * u.arcmin).mass == pytest.approx(mass)
    assert result.aperture_mass(sky, 12e3 * DISTANCES.kpc_per_arcsec * u.pc).mass == pytest.approx(
        mass
    )


def test_what_cannot_be_converted_is_refused():
    result = result_of(lens_of(main_halo()))
    sky = SkyCoord(*SKY.center, unit="deg")
    for ask, message in (
        (lambda: result.kappa_at(1 * u.kpc, 0), "x is in 'kpc'"),
        (lambda: result.kappa_at(sky.ra, sky.dec), "SkyCoord"),
        (lambda: result.aperture_mass((sky.ra, sky.dec), 5), "SkyCoord"),
        (lambda: result.kappa_at(3), "y is missing"),
        (lambda: result.deflection_at(sky, 2.0), "z=2"),
        (lambda: result.magnification_at(1, 1, 2 * u.deg), "z is in 'deg'"),
        (lambda: result.magnification_at([1, 2], 1, [1, 2, 3]), "one for each"),
        (lambda: result.einstein_radius(2 * u.Mpc), "z is in"),
        (lambda: result.aperture_mass((0, 0), 3 * u.s), "radius is in"),
        (lambda: result.maps.deflection(sky, 0), "sky position"),
        (lambda: result.maps.with_sheet(2 * u.m), "scale is in"),
        (lambda: SKY.to_plane(1 * u.m, 0), "ra is in"),
    ):
        with pytest.raises(InputError, match=message):
            ask()
