import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.simulate import ImageLens, MockOptions, simulate

X, Y = np.random.default_rng(0).uniform(-50, 50, (2, 100))


def blob(x, y):
    """κ, γ and α of a Gaussian of σ = 10″ at (20, -10)."""
    z = x - 20 + 1j * (y + 10)
    u = abs(z) ** 2 / 200
    mean = -np.expm1(-u) / u
    return np.exp(-u), (np.exp(-u) - mean) * z / z.conj(), mean * z


def test_a_gaussian_image_gives_the_closed_form():
    x, y = np.meshgrid(5 + 0.5 * (np.arange(300) - 149.5), 0.5 * (np.arange(240) - 119.5))
    lens = ImageLens(blob(x, y)[0], 0.5, x=5)
    kappa, gamma, alpha = blob(X, Y)
    np.testing.assert_allclose(lens.kappa(X, Y), kappa, atol=1e-6)
    np.testing.assert_allclose(lens.gamma(X, Y), gamma, atol=3e-4)
    np.testing.assert_allclose(lens.alpha(X, Y), alpha, atol=3e-3)
    with pytest.raises(InputError, match="beyond"):
        lens.gamma(0, 61)


@pytest.mark.parametrize(
    "matrix", [[[-1, 0], [0, 1]], [[1, 0], [0, 1]], [[0.8, 0.6], [-0.6, 0.8]], [[0, 1], [0.7, 0]]]
)
def test_a_fits_image_is_placed_by_its_wcs(tmp_path, matrix):
    frame, wcs = Frame((359.99, 60.0)), WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], frame.center
    wcs.wcs.cd, wcs.wcs.crpix = np.array(matrix) / 3600, [95.3, 88.1]
    sky = wcs.wcs_pix2world(*np.meshgrid(np.arange(200), np.arange(180)), 0)
    fits.writeto(tmp_path / "k.fits", blob(*frame.to_plane(*sky))[0], wcs.to_header())
    lens = ImageLens.from_fits(tmp_path / "k.fits", frame)
    np.testing.assert_allclose(lens.kappa(X, Y), blob(X, Y)[0], atol=3e-3)
    np.testing.assert_allclose(lens.gamma(X, Y), blob(X, Y)[1], atol=3e-3)


@pytest.mark.parametrize("center", [None, (0.02, 60.0), (10.0, 90.0)])
def test_a_saved_truth_is_a_lens_again(tmp_path, center):
    mock = simulate(MockOptions(center=center, height=200))
    mock.save(tmp_path)
    again = simulate(MockOptions(center=center, height=200, lens=tmp_path / "truth.fits"))
    np.testing.assert_allclose(again.truth(mock.x, mock.y), mock.truth(mock.x, mock.y), atol=1e-5)


def test_unusable_files_are_refused(tmp_path):
    fits.writeto(tmp_path / "bare.fits", np.ones((9, 9)))
    (tmp_path / "text.fits").write_text("no image")
    for name, cause in [("bare", "how large its pixels"), ("text", "Cannot read")]:
        with pytest.raises(InputError, match=cause):
            ImageLens.from_fits(tmp_path / f"{name}.fits")
