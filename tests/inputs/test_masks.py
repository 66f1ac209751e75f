import pickle

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from regions import PixCoord, Regions

from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.masks.mask import Mask, read_mask
from lensframe.inputs.options import MaskOptions

SKY = Frame((0.0, 60.0))
X, Y = np.random.default_rng(0).uniform(-100, 100, (2, 50, 80))


def read(file=None, frame=SKY, xy_unit=None, **given):
    return read_mask(MaskOptions(file=file, **given), frame, xy_unit)


def tangent_wcs(step=1.0, origin=(1, 1)):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], SKY.center, origin
    wcs.wcs.cdelt = [-step / 3600, step / 3600]
    return wcs


@pytest.mark.parametrize(
    "text",
    [
        'icrs; circle(23:59:58,+60:00:10,40")',
        'icrs; ellipse(0.01,60,70",20",30)',
        "icrs; box(359.99,60.005,2',30\",110)",
        'icrs; annulus(0,60,20",50")',
        'icrs; box(0,60,40",20",120",60",25)',
        "icrs; polygon(0.04,59.98,359.96,59.98,0,60,359.96,60.02,0.04,60.02)",
    ],
)
def test_sky_shapes_agree_with_regions(write, text):
    expected = Regions.parse(text, format="ds9")[0].to_pixel(tangent_wcs()).contains(PixCoord(X, Y))
    assert expected.sum() > 200
    assert (read(write(text)).observed(X, Y) != expected).sum() <= 1


def test_angles_count_from_the_axes_of_their_own_system(write):
    center = SkyCoord(*SKY.center, unit="deg").galactic
    mask = read(write(f'galactic; box({center.l.deg},{center.b.deg},200",2",30)'))
    ends = center.directional_offset_by([-60, -50] * units.deg, 90 * units.arcsec).icrs
    assert mask.observed(*SKY.to_plane(ends.ra.deg, ends.dec.deg)).tolist() == [True, False]


def test_signs_and_polarity(write):
    inner, outer = np.hypot(X, Y) < 20, np.hypot(X, Y) < 60
    for hole in ('-circle(0,60,20")', 'circle(0,60,20") # text={a;b} include=0'):
        holed = read(write(f"fk5\n{hole}"))
        assert (holed.observed(X, Y) == ~inner).all()
        ring = pickle.loads(pickle.dumps(read(write(f"fk5\n{hole}\ncircle(0,60,1')"))))
        assert (ring.observed(X, Y) == (outer & ~inner)).all()
    stars = write("fk5\ncircle(0,60,20\")\ncircle(0,60,1')")
    assert "polarity" in read(stars).warnings[0]
    assert (read(stars, polarity="masked").observed(X, Y) == ~outer).all()


def test_pixel_regions(write, tmp_path):
    path = write("physical\nBOX(10,20,4,2)")
    x, y = np.array([[8.1, 11.9, 7.9, 12.1, 10], [19.1, 20.9, 20, 20, 21.1]])
    expected = [True, True, False, False, False]
    assert read(path, Frame()).observed(x, y).tolist() == expected
    assert read(path, Frame(), 0.2).observed(x / 5, y / 5).tolist() == expected
    with pytest.raises(InputError, match="option wcs"):
        read(path)
    header = tangent_wcs(2.0, (10, 20)).to_header()
    fits.writeto(tmp_path / "image.fits", np.zeros((2, 2)), header)
    mask = read(path, wcs=tmp_path / "image.fits")
    assert mask.observed(2 * (x - 10), 2 * (y - 20)).tolist() == expected


@pytest.mark.parametrize(
    "line",
    [
        'panda(0,60,0,360,4,10",20",1)',
        '# panda(0,60,0,360,4,10",20",1)',
        'cirle(0,60,5")',
        'circle(0,5,60,5")',
        "circle(0,60,5p)",
        'circle(0,60,-5")',
        'circle(0,95,5")',
        "polygon(0,60,1,60,1,61,2",
        "detector",
    ],
)
def test_no_shape_vanishes(write, line):
    with pytest.raises(InputError, match=r"a\.reg, line 3"):
        read(write(f'fk5\ncircle(0,60,5")\n{line}', "a.reg"))


def test_shapes_without_area_are_reported(write):
    assert "line 3" in read(write('fk5\ncircle(0,60,5")\npoint(0,60)')).warnings[0]


def test_images(tmp_path):
    flags = np.array([[0, 4, 0], [0, 0, np.nan]])
    x, y = [-14, -4, 14, -6, 4, 6, 16], [-9, -1, -9, 1, 9, 1, -1]
    expected = [True, False, True, True, True, False, False]
    fits.writeto(tmp_path / "sky.fits", flags, tangent_wcs(10, (2, 1.5)).to_header())
    fits.writeto(tmp_path / "bare.fits", flags)
    axes = {"CDELT1": 10, "CDELT2": 10, "CRPIX1": 2, "CRPIX2": 1.5}
    fits.writeto(tmp_path / "linear.fits", flags, fits.Header(axes))
    np.save(tmp_path / "array.npy", flags)
    extent = (-15, 15, -10, 10)
    for mask in (
        read(tmp_path / "sky.fits"),
        read(tmp_path / "bare.fits", wcs=tmp_path / "sky.fits"),
        read(tmp_path / "bare.fits", extent=extent),
        read(tmp_path / "linear.fits", Frame()),
        read(tmp_path / "array.npy", extent=extent),
        Mask.from_array(flags == 0, extent),
    ):
        assert pickle.loads(pickle.dumps(mask)).observed(x, y).tolist() == expected
    switched = read(tmp_path / "sky.fits", polarity="observed")
    assert np.flatnonzero(switched.observed(x, y)).tolist() == [1]
    assert read(tmp_path / "bare.fits", Frame()).observed([1, 2], 1).tolist() == [True, False]
    with pytest.raises(InputError, match="flags == 0"):
        Mask.from_array(flags, extent)


def test_distorted_image(tmp_path):
    header = tangent_wcs(1, (50, 50)).to_header()
    header.update(CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", A_ORDER=2, B_ORDER=2, A_2_0=1e-3)
    fits.writeto(tmp_path / "sip.fits", np.zeros((100, 100), "u1"), header)
    observed = read(tmp_path / "sip.fits").observed([-48, -46, 52, 54, -3000], 0)
    assert observed.tolist() == [False, True, True, False, False]


def test_polygons():
    square, corner = [(-50, -50), (50, -50), (50, 50), (-50, 50)], [(0, 0), (99, 0), (0, 99)]
    expected = (np.maximum(abs(X), abs(Y)) < 50) & ~((X > 0) & (Y > 0) & (X + Y < 99))
    on_sky = [np.transpose(SKY.to_sky(*np.transpose(p))).tolist() for p in (square, corner)]
    for mask in (
        Mask.from_polygons(include=[square], exclude=[corner]),
        read(polygons=[square], exclude_polygons=[corner]),
        read(polygons=on_sky[:1], exclude_polygons=on_sky[1:], polygon_frame="sky"),
    ):
        assert (mask.observed(X, Y) == expected).all()
    with pytest.raises(InputError, match="polygon_frame"):
        read(exclude_polygons=on_sky)


def test_public_masks(data):
    with pytest.raises(InputError, match="commented out"):
        read(data / "masks/SUPA0120153_8.reg", Frame())
    edges = read(data / "masks/coadd_W-J-V_Zw2089_good.edgemask.reg", Frame(), polarity="masked")
    assert edges.observed([5000, 9900], [5000, 9900]).tolist() == [True, False]
    image = read(data / "masks/mask_extend.fits", Frame())
    assert image.observed(*np.mgrid[:402, :402]).sum() == 140919
    core = read(data / "niemiec/SL.reg", Frame((8.8589068, -20.2622895)))
    assert core.observed([0, 70], [0, 100]).tolist() == [True, False]
