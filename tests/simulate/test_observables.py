import tomllib

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM

from lensframe.cli import main
from lensframe.simulate import NFW, MockOptions, simulate
from lensframe.simulate.observables import PZ_GRID

HALO = {"Rs": 60, "alpha_Rs": 4 * 0.4 * 60 * (1 - np.log(2))}


def mock_of(**options):
    return simulate(MockOptions.parse(options))


def test_flexion_agrees_with_lenstronomy():
    from lenstronomy.LensModel.lens_model import LensModel

    mock = simulate(MockOptions(number=50, flexion_error=0), NFW(0, 0, 0.4, 60))
    xxx, xxy, xyy, yyy = LensModel(["NFW"]).flexion(mock.x, mock.y, [HALO], diff=1e-4)
    expected = np.array([xxx + xyy, xxy + yyy, xxx - 3 * xyy, 3 * xxy - yyy]) / 2
    found = [mock.table[name] for name in ("f1", "f2", "g_flex1", "g_flex2")]
    np.testing.assert_allclose(found, expected / (1 - mock.truth(mock.x, mock.y)), rtol=2e-3)


def test_flexion_on_the_sky_refers_to_local_north():
    lens = [{"kappa0": 0.5, "core": 30}]
    table = mock_of(lens=lens, number=50, flexion_error=0, center="0.5,89.97").table
    galaxies = SkyCoord(table["ra"], table["dec"], unit="deg")
    to_lens = np.pi / 2 + galaxies.position_angle(SkyCoord(0.5, 89.97, unit="deg")).rad
    first, second = table["f1"] + 1j * table["f2"], table["g_flex1"] + 1j * table["g_flex2"]
    np.testing.assert_allclose(first / abs(first), np.exp(1j * to_lens), atol=1e-4)
    np.testing.assert_allclose(second / abs(second), -np.exp(3j * to_lens), atol=1e-4)


def test_delays_and_fluxes_agree_with_lenstronomy():
    from lenstronomy.LensModel.lens_model import LensModel

    options = {"z_lens": 0.3, "systems": 2, "delays": 1, "number": 10, "image_error": 0}
    options |= {"delay_error": 1e-9, "flux_error": 1e-9, "image_z_hidden": 1}
    mock = simulate(MockOptions(**options), NFW(0, 0, 0.4, 60))
    table, z = mock.delays, mock.image_redshifts[0]
    assert set(table["system"]) == {1} and set(table["z"]) == {z}
    model = LensModel(["NFW"], z_lens=0.3, z_source=z, cosmo=FlatLambdaCDM(70, 0.3))
    halo = HALO | {"alpha_Rs": HALO["alpha_Rs"] * float(mock.options.distances.efficiency(z))}
    arrival = model.arrival_time(table["x"], table["y"], [halo])
    np.testing.assert_allclose(table["delay"], arrival - arrival.min(), rtol=1e-3)
    mu = model.magnification(table["x"], table["y"], [halo])
    np.testing.assert_allclose(table["flux"], abs(mu), rtol=1e-4)


def test_each_galaxys_pz_is_its_true_posterior():
    mock = mock_of(z_lens=0.3, photoz_scatter=0.05, photoz_outliers=0.1, number=10_000)
    miss = (mock.table["z"] - mock.redshifts) / (1 + mock.redshifts)
    assert np.mean(abs(miss) > 0.2) == pytest.approx(0.08, abs=0.012)
    density = np.array([mock.table[f"pz_{n:02d}"] for n in range(len(PZ_GRID))]).T
    below = np.clip((mock.redshifts[:, None] - PZ_GRID) / 0.05 + 0.5, 0, 1)
    counts = np.histogram(0.05 * np.sum(density * below, axis=1), np.linspace(0, 1, 6))[0]
    assert counts == pytest.approx(2000, abs=170)


def test_members_and_wild_shapes_replace_only_their_own_share():
    common = {"intrinsic": 0, "number": 10_000}
    clean, diluted = mock_of(**common), mock_of(contamination=0.2, **common)
    member, chance = diluted.table["e1"] == 0, diluted.table["membership"]
    np.testing.assert_array_equal(diluted.table["e1"][~member], clean.table["e1"][~member])
    assert chance.mean() == pytest.approx(0.2)
    for part in (chance < 0.2, chance > 0.2):
        assert member[part].mean() == pytest.approx(chance[part].mean(), abs=0.02)
    shapes = mock_of(wild_fraction=0.08, **common).table["e1"]
    wild = shapes != clean.table["e1"]
    assert (wild.mean(), shapes[wild].std()) == pytest.approx((0.08, 0.5), rel=0.1)


def test_the_command_writes_every_table_under_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    keys = "number=20 line_of_sight=0 subhalos=0 members=3 systems=1 delays=1"
    keys += " aperture_radius=60 aperture_error=1e-9"
    with pytest.raises(SystemExit) as stop:
        main(["simulate", "--out=~/x", "--lens=core", *(f"--set={key}" for key in keys.split())])
    assert stop.value.code == 0
    names = {path.stem for path in (tmp_path / "x").iterdir()}
    assert names == {"catalog", "images", "members", "delays", "aperture", "true_halos", "truth"}
    datum = tomllib.loads((tmp_path / "x" / "aperture.toml").read_text())["terms"]["aperture"]
    mock = mock_of(lens="core", number=20, members=3, systems=0, line_of_sight=0, subhalos=0)
    x, y = np.meshgrid(*[np.arange(-59.75, 60, 0.5)] * 2)
    kappa = mock.truth(x + mock.halos[0]["x"], y + mock.halos[0]["y"])[np.hypot(x, y) < 60]
    mass = kappa.sum() / 4 * mock.options.distances.mass_per_arcsec2
    assert datum["mass"] == pytest.approx(mass, rel=3e-3)


def test_an_arcs_files_agree_with_the_lens_through_their_wcs(tmp_path):
    from astropy.io import fits
    from astropy.wcs import WCS
    from scipy.ndimage import convolve, label, map_coordinates

    options = {"z_lens": 0.3, "number": 10, "side": 100, "center": (10, -40), "arc_pixel": 0.1}
    mock = simulate(MockOptions(arc=True, **options), NFW(3, -2, 0.3, 50))
    mock.save(tmp_path)
    term = tomllib.loads((tmp_path / "arc.toml").read_text())["terms"]["arc"]
    image, header = fits.getdata(tmp_path / term["image"], header=True)
    psf, area = (fits.getdata(tmp_path / term[key]) for key in ("psf", "area"))
    source, source_header = fits.getdata(tmp_path / "arc_source.fits", header=True)

    x, y = mock.frame.to_plane(*WCS(header).wcs_pix2world(*np.indices(image.shape)[::-1], 0))
    beta = x + 1j * y - mock.options.distances.efficiency(term["z"]) * mock.lens.alpha(x, y)
    place = WCS(source_header).wcs_world2pix(*mock.frame.to_sky(beta.real, beta.imag), 0)
    model = convolve(map_coordinates(source.astype(float), place[::-1], order=1), psf.astype(float))
    assert np.std((image - model)[area > 0]) == pytest.approx(term["noise"], rel=0.05)
    assert label(area > 0)[1] >= 2 and model.sum() * 0.1**2 > 10 * source.sum() * 0.01**2
