"""Real catalogues against what others have published for them."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from scipy.ndimage import map_coordinates

from lensframe import Reconstruction

QUICK = {"errors": "none", "halos": 0, "geometry": {"core_pixel": 5, "growth": 1.3}}
"""For fits to images, whose default grid takes half a minute."""


def arcsec_from(peak, ra, dec):
    return SkyCoord(peak.ra, peak.dec, unit="deg").separation(SkyCoord(ra, dec, unit="deg")).arcsec


def run(path, **options):
    result = Reconstruction(path, **options).run()
    assert result.converged
    return result


@pytest.mark.filterwarnings("ignore")
def test_bullet_cluster(data, tmp_path):
    columns = "e1=g_final[0],e2=g_final[1],weight=w_final"
    result = run(data / "bullet/1e0657.release1.shear.dat", ra_unit="hour", columns=columns)
    main, sub = result.peaks()[:2]
    assert arcsec_from(main, 104.64708, -55.94897) < 30
    assert arcsec_from(sub, 104.56667, -55.94308) < 30
    assert min(main.significance, sub.significance) > 5

    result.save(tmp_path)
    with fits.open(data / "bullet/1e0657.release1.kappa.fits") as theirs:
        theirs.verify("silentfix+ignore")
        published, wcs = theirs[0].data, WCS(theirs[0].header)
        sky = wcs.wcs_pix2world(*np.indices(published.shape)[::-1], 0)
    ours, header = fits.getdata(tmp_path / "result.fits", header=True)
    sampled = map_coordinates(ours, WCS(header).wcs_world2pix(*sky, 0)[::-1], order=1, cval=np.nan)
    both = np.isfinite(sampled)
    assert np.corrcoef(sampled[both], published[both])[0, 1] > 0.85


def test_abell_520(data):
    path = data / "a520/cat_A520_j14.fits"
    result = run(path, flip_e2=True)
    assert not result.warnings
    assert min(arcsec_from(peak, 73.5163, 2.8906) for peak in result.peaks()[:2]) < 30
    assert "--flip-e2" in run(path, weight=30, errors="none").warnings[0]


def test_abell_2744(data):
    cuts = ["gal_size:3:30", "MAG_AUTO:23:28"]
    result = run(data / "a2744/abell2744_galaxies.fits", ellipticity="chi", ranges=cuts)
    assert arcsec_from(result.peaks()[0], 3.586259, -30.400174) < 30


def test_macs_j0416_and_its_blank_parallel_field(data):
    main = run(data / "macs0416/background_galaxies_main.lenstool")
    assert arcsec_from(main.peaks()[0], 64.036, -24.071) < 30
    parallel = run(data / "macs0416/background_galaxies_parallel.lenstool")
    assert np.nanmax(parallel.significance) < 4
    assert not any("flip" in text for text in parallel.warnings)


def test_dark_worlds_halos_inside_and_on_the_edge(data):
    for sky, halo in (("3", (2315.8, 1082.0)), ("102", (19.8, 790.8))):
        result = run(data / f"darkworlds/Training_Sky{sky}.csv")
        peak, cell = result.peaks()[0], result.summary["grid"]["finest_cell_arcsec"]
        assert np.hypot(peak.x - halo[0], peak.y - halo[1]) < 1.5 * cell


def test_grale_masses_from_shear_and_images(data):
    folder = data / "grale"
    options = {"z_lens": 0.4, "omega_m": 0.27, **QUICK}
    result = run(folder / "shearcatalog_redshifs.txt", images=folder / "images.txt", **options)
    truth = fits.getdata(folder / "DERIVED_kappa_true_core.fits")
    x, y = np.meshgrid(*[np.arange(300) - 149.5] * 2)
    kappa, radius = result.kappa_at(x, y), np.hypot(x, y)
    for limit in (30, 60, 100, 140):
        assert kappa[radius < limit].sum() == pytest.approx(truth[radius < limit].sum(), rel=0.05)
    assert np.median(abs(kappa / truth - 1)[radius < 80]) < 0.08
    assert result.summary["image_rms_arcsec"] < 0.5


def test_abell_2744_from_its_images(data):
    images = data / "a2744/img_mul_constraints.cat"
    result = run(None, images=images, z_lens=0.308, **QUICK)
    assert result.summary["image_rms_arcsec"] < 0.5
    mass = result.aperture_mass("3.586259,-30.400174", "200kpc").mass
    assert mass == pytest.approx(2.16e14, rel=0.15)
