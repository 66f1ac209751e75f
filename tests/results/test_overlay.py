import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from result_examples import SKY, even, weak_result

from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs import sky_image
from lensframe.inputs.sky_image import check_sky_image, read_sky_image
from lensframe.results.storage.saving import save

STAR = (45.0, 37.5)


def write_image(path, frame="icrs", planes=(), kind=fits.ImageHDU):
    """One star, on turned and mirrored pixels of 1″ that cover part of the field."""
    star = SkyCoord(*SKY.to_sky(*STAR), unit="deg").transform_to(frame)
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["GLON-TAN", "GLAT-TAN"] if frame == "galactic" else ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval, wcs.wcs.crpix = [star.data.lon.deg, star.data.lat.deg], [61, 101]
    wcs.wcs.pc = np.array([[0.8, -0.6], [0.6, 0.8]]) / 3600
    row, column = np.indices((160, 130))
    data = np.exp(-((column - 60) ** 2 + (row - 100) ** 2) / 50) * np.ones((*planes, 1, 1), "f4")
    fits.HDUList([fits.PrimaryHDU(), kind(data.astype("f4"), wcs.to_header())]).writeto(path)
    return path


@pytest.mark.parametrize(
    ("frame", "planes", "kind", "most"),
    [
        ("icrs", (), fits.CompImageHDU, 1200),
        ("galactic", (3,), fits.ImageHDU, 50),
        ("icrs", (1, 1), fits.ImageHDU, 1200),
    ],
)
def test_a_star_lands_on_its_place_in_the_plane(tmp_path, monkeypatch, frame, planes, kind, most):
    monkeypatch.setattr(sky_image, "_FEWEST_DOTS", min(most, 200))
    monkeypatch.setattr(sky_image, "_MOST_DOTS", most)
    monkeypatch.setattr(sky_image, "_STRIP_PIXELS", 5000)
    path = write_image(tmp_path / "image.fits", frame, planes, kind)
    values, (left, right, bottom, top) = read_sky_image(path, SKY, even(), even())
    assert values.shape[2] == (3 if planes == (3,) else 1)
    light = np.nan_to_num(values[..., 0])
    up, across = (np.sum((i + 0.5) * light) / light.sum() for i in np.indices(light.shape))
    x = left + (right - left) * across / light.shape[1]
    y = bottom + (top - bottom) * up / light.shape[0]
    np.testing.assert_allclose((x, y), STAR, atol=0.1)


def test_an_image_that_cannot_serve_is_refused(tmp_path):
    good = write_image(tmp_path / "good.fits")
    fits.writeto(tmp_path / "bare.fits", np.ones((5, 5)))
    (tmp_path / "text.fits").write_text("no image")
    (tmp_path / "cut.fits").write_bytes(good.read_bytes()[:20000])
    for name, frame, cause in (
        ("none.fits", SKY, "no file"),
        ("bare.fits", SKY, "celestial WCS"),
        ("text.fits", SKY, "cannot be read"),
        ("cut.fits", SKY, "cannot be read"),
        ("good.fits", Frame(), "--center"),
        ("good.fits", Frame((20.0, 60.0)), "does not show the field"),
        ("good.fits", Frame((180.0, -60.0)), "does not show the field"),
    ):
        with pytest.raises(InputError, match=cause):
            check_sky_image(tmp_path / name, frame, even(), even())


def test_the_overlay_is_saved_and_goes_with_its_run(tmp_path):
    result, folder = weak_result(), tmp_path / "run"
    save(result, folder, False, overlay=write_image(tmp_path / "image.fits"))
    assert {"overlay.png", "overlay.pdf"} <= {path.name for path in folder.iterdir()}
    assert (folder / "report.html").read_text(encoding="utf-8").count("<img") == 2
    save(result, folder, True, report=False)
    assert not list(folder.glob("overlay*"))
