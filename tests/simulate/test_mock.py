import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.simulate import NFW, MockOptions, SoftenedIsothermal, simulate


def mock_of(**options):
    return simulate(MockOptions.parse(options))


def ellipticity(mock):
    return mock.table["e1"] + 1j * mock.table["e2"]


def test_the_defaults_have_the_papers_statistics():
    assert list(mock_of().table) == ["x", "y", "e1", "e2", "size"]
    assert len(mock_of().x) == 1250
    blank = mock_of(lens="blank", number=100_000, ellipticity="chi")
    assert np.mean(abs(ellipticity(blank)) ** 2) == pytest.approx(0.09, abs=0.001)
    assert blank.table["size"].mean() == pytest.approx(1, abs=0.005)
    assert np.log(blank.table["size"]).std() == pytest.approx(0.5, abs=0.005)


def test_shapes_and_sizes_follow_from_second_moments_on_both_sides_of_the_critical_curve():
    common = {"side": 100, "number": 300, "ellipticity": "chi"}
    sources, images = mock_of(lens="blank", **common), mock_of(lens="critical", **common)
    kappa, gamma = images.truth(images.x, images.y), images.lens.gamma(images.x, images.y)
    assert (abs(gamma) > abs(1 - kappa)).sum() > 20

    def matrix(trace, spin):
        return np.array([[trace + spin.real, spin.imag], [spin.imag, trace - spin.real]]).T

    stretch = np.linalg.inv(matrix(1 - kappa, -gamma))
    q = stretch @ matrix(1, ellipticity(sources)) @ stretch
    chi = (q[:, 0, 0] - q[:, 1, 1] + 2j * q[:, 0, 1]) / (q[:, 0, 0] + q[:, 1, 1])
    np.testing.assert_allclose(ellipticity(images), chi, atol=1e-10)
    growth = images.table["size"] / sources.table["size"]
    np.testing.assert_allclose(growth**2, abs(np.linalg.det(stretch)))


def test_round_sources_show_g_or_its_inverse():
    mock = mock_of(lens="critical", intrinsic=0)
    g = mock.lens.gamma(mock.x, mock.y) / (1 - mock.truth(mock.x, mock.y))
    np.testing.assert_allclose(ellipticity(mock), np.where(abs(g) < 1, g, 1 / g.conj()))


def test_measurement_errors_are_per_component():
    mock = mock_of(lens="blank", intrinsic=0, measurement_error=0.2, number=20_000)
    assert [mock.table[e].std() for e in ("e1", "e2")] == pytest.approx([0.2, 0.2], rel=0.02)


def test_sky_ellipticities_refer_to_local_north():
    """Near the pole, images stay tangential as astropy's position angles see them."""
    mock = mock_of(lens=[{"kappa0": 0.5, "core": 30}], intrinsic=0, center="0.5,89.97")
    galaxies = SkyCoord(mock.table["ra"], mock.table["dec"], unit="deg")
    # A position angle runs from north to east: from y away from x.
    to_lens = np.pi / 2 + galaxies.position_angle(SkyCoord(0.5, 89.97, unit="deg")).rad
    e = ellipticity(mock)
    np.testing.assert_allclose(e / abs(e), -np.exp(2j * to_lens), atol=1e-5)


@pytest.mark.parametrize("slope", [0.5, 1.5])
def test_counts_are_a_poisson_process(slope):
    lens, axis = SoftenedIsothermal(0, 0, 0.8, 30), np.arange(-59.5, 60)
    rate = 500 / 3600 * abs(lens.magnification(axis, axis[:, None])) ** (slope - 1)
    expected = np.array([rate.sum(), rate[40:80, 40:80].sum()])
    counts = []
    for seed in range(100):
        mock = simulate(MockOptions(side=120, density=500, slope=slope, seed=seed), lens)
        counts.append([len(mock.x), np.sum(np.maximum(abs(mock.x), abs(mock.y)) < 20)])
    assert np.all(abs(np.mean(counts, axis=0) - expected) < 3.5 * np.sqrt(expected / 100))
    assert np.var(counts, axis=0) == pytest.approx(expected, rel=0.45)


def test_redshifts_scale_the_lens_and_hiding_them_does_not():
    mock = mock_of(z_lens=0.4, z_median=0.9, z_hidden=0.25, intrinsic=0, number=8000)
    z, listed = mock.redshifts, mock.table["z"]
    assert np.median(z) == pytest.approx(0.9, abs=0.02)
    assert np.mean(listed == 0) == 0.25 and np.all((listed == 0) | (listed == z))
    assert (z < 0.4).sum() > 500 and not ellipticity(mock)[z < 0.4].any()
    w = Distances(0.4).efficiency(z)
    g = w * mock.lens.gamma(mock.x, mock.y) / (1 - w * mock.truth(mock.x, mock.y))
    np.testing.assert_allclose(ellipticity(mock), g, atol=1e-12)
    assert set(mock_of(z_lens=0.4, z_source=2).table["z"]) == {2}


def test_the_blank_field_calibrates_raw_sizes():
    mock = mock_of(sizes="raw", number=20_000)
    law = np.polyfit(mock.blank["surface_brightness"], np.log(mock.blank["size"]), 1)
    excess = np.log(mock.table["size"]) - np.polyval(law, mock.table["surface_brightness"])
    residual = excess - np.log(mock.lens.magnification(mock.x, mock.y)) / 2
    assert (residual.mean(), residual.std()) == pytest.approx((0, 0.5), abs=0.015)


def test_masks_only_remove_rows(tmp_path):
    (tmp_path / "star.reg").write_text('icrs\n-circle(10.0,-30.0,50")\n')
    whole = mock_of(center=(10, -30))
    options = MockOptions(center=(10, -30), mask=tmp_path / "star.reg")
    masked = simulate(options, observed=lambda x, y: x < 100)
    kept = (np.hypot(whole.x, whole.y) > 50) & (whole.x < 100)
    np.testing.assert_array_equal(masked.table["e1"], whole.table["e1"][kept])
    with pytest.raises(InputError, match="No galaxy"):
        simulate(options, observed=lambda x, y: x > 999)


def test_saved_files_agree_through_the_wcs(tmp_path):
    mock = mock_of(center=(0.02, 60), width=400, sizes="raw", blank_number=10)
    names = {path.name for path in mock.save(tmp_path)}
    assert (
        names == {"catalog.csv", "blank.csv", "truth.fits"} == {p.name for p in tmp_path.iterdir()}
    )
    table = Table.read(tmp_path / "catalog.csv")
    image, header = fits.getdata(tmp_path / "truth.fits", header=True)
    row, column = WCS(header).world_to_array_index_values(table["ra"], table["dec"])
    np.testing.assert_allclose(image[row, column], mock.truth(mock.x, mock.y), atol=0.007)
    assert header["CDELT1"] < 0
    with pytest.raises(InputError, match="exists"):
        mock.save(tmp_path)
    mock.save(tmp_path, overwrite=True)


def test_multiple_images_share_a_source():
    lens = NFW(0, 0, 0.4, 60, axis_ratio=0.6, angle=20)
    common = {"z_lens": 0.3, "systems": 8, "image_z_hidden": 0.25}
    mock = simulate(MockOptions(image_error=0, **common), lens)
    x, y, system = (mock.images[name] for name in ("x", "y", "system"))
    w = Distances(0.3).efficiency(mock.image_redshifts[system - 1])
    sources = x + 1j * y - w * lens.alpha(x, y)
    for number in range(1, 9):
        own = sources[system == number]
        assert len(own) >= 2 and abs(own - own[0]).max() < 1e-6
    mu = lens.magnification(x, y, w)
    assert not np.any((w * lens.kappa(x, y) > 1) & (mu > 0) & (mu < 1))
    assert len(set(system[mock.images["z"] == 0])) == 2
    noisy = simulate(MockOptions(image_error=0.5, **common), lens)
    assert np.std([noisy.images["x"] - x, noisy.images["y"] - y]) == pytest.approx(0.5, rel=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lens": "twim"}, "Did you mean 'twin'"),
        ({"lens": [{"kappa0": 1}]}, "halo 1: a halo takes kappa0 and core"),
        ({"lens": [{"m200": 1e15, "concentration": 4}]}, "needs z_lens"),
        ({"z_source": 1}, "z_source needs z_lens"),
        ({"z_lens": 0.5, "z_source": 0.4}, "behind"),
        ({"number": 10, "slope": 0.5}, "exclude"),
        ({"center": (10, 100)}, "Dec"),
        ({"side": "50deg"}, "would hold"),
        ({"z_lens": 0.3, "systems": 1}, "no multiple images"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        mock_of(**options)


def test_options_survive_a_round_trip():
    options = MockOptions(lens=[{"m200": 1e15, "concentration": 4}], z_lens=0.3, number=9)
    assert MockOptions.parse(options.model_dump(mode="json")) == options
