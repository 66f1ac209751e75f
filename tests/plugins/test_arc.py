"""The term `arc`, on an isothermal lens and a source that lenstronomy renders."""

import numpy as np
import pytest
from astropy.io import fits
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LensModel.Solver.lens_equation_solver import LensEquationSolver
from scipy import ndimage, signal

from lensframe import InputError, Lensing, Reconstruction, Result
from lensframe.fit.hybrid import coarse_grid
from lensframe.run.pipeline import Pipeline
from lensframe.run.progress import Progress
from lensframe_plugins.terms.arc import Arc

MODEL = LensModel(["NIE"])
LENS = [{"theta_E": 6.0, "e1": 0.15, "e2": 0.05, "s_scale": 0.5}]
PIXEL, SIDE, NOISE = 0.15, 121, 0.03
AXIS = PIXEL * (np.arange(SIDE) - SIDE // 2)
KNOTS = ((0.55 + 0.15j, 0.2, 1.0), (0.75 + 0.3j, 0.1, 0.8))


def brightness(beta):
    return sum(peak * np.exp(-(abs(beta - at) ** 2) / (2 * width**2)) for at, width, peak in KNOTS)


def deflection(x, y):
    one, two = MODEL.alpha(x, y, LENS)
    return one + 1j * two


def write(path, data, pixel=PIXEL, wcs=True):
    header = fits.Header()
    for axis in "12" if wcs else "":
        header.update(
            {f"CUNIT{axis}": "arcsec", f"CDELT{axis}": pixel, f"CRPIX{axis}": SIDE // 2 + 1}
        )
    fits.writeto(path, np.asarray(data, float), header, overwrite=True)
    return path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, (x, y) = tmp_path_factory.mktemp("arc"), np.meshgrid(AXIS, AXIS)
    offsets = np.arange(-2, 3)
    psf = np.exp(-np.add.outer(offsets**2, (offsets - 0.3) ** 2) / 1.3)  # lopsided on purpose
    clean = signal.fftconvolve(brightness(x + 1j * y - deflection(x, y)), psf / psf.sum(), "same")
    noisy = clean + np.random.default_rng(0).normal(0, NOISE, clean.shape)
    images = {"image": noisy, "psf": psf, "area": ndimage.binary_dilation(clean > NOISE)}
    return {name: write(folder / f"{name}.fits", data) for name, data in images.items()}


def point_images():
    rows, rng = [], np.random.default_rng(1)
    for name, source in enumerate((0.3 + 0.2j, -0.4 + 0.1j, 0.1 - 0.5j)):
        found = LensEquationSolver(MODEL).image_position_from_source(
            source.real, source.imag, LENS, search_window=20, min_distance=0.4
        )
        rows += [(name, x, y) for x, y in zip(*found, strict=True) if np.hypot(x, y) > 2]
    system, x, y = np.transpose(rows)
    return {"system": system, "x": rng.normal(x, 0.05), "y": rng.normal(y, 0.05)}


IMAGES = point_images()


def set_up(files, **changes):
    term = Arc(**files | {"noise": NOISE, "source_pixels": 16} | changes)
    composition = Reconstruction(
        images=IMAGES, terms=[term], geometry={"core_pixel": 4}
    )._composition
    return Pipeline(composition, Progress())._joint_terms[0]


def lens_of(term, change=0):
    alpha = deflection(term.x, term.y) + change
    return Lensing({"alpha1": alpha.real, "alpha2": alpha.imag})


def final(term):
    while tighter := term.tightened(lens_of(term)):
        term = tighter
    return term


@pytest.fixture(scope="module")
def arc(files):
    return final(set_up(files))


def test_the_true_lens_leaves_noise_and_shows_the_source(arc):
    assert arc.goodness_of_fit(lens_of(arc)) == pytest.approx(1, abs=0.1)
    images = arc.report(lens_of(arc), None).images
    source = images["arc_source"]
    true = brightness(source.x + 1j * source.y)
    lit = true > NOISE  # elsewhere the area holds few rays, or none
    assert np.corrcoef(source.data[lit], true[lit])[0, 1] > 0.97
    residual = (images["arc_data"].data - images["arc_model"].data) / NOISE
    assert residual == pytest.approx(images["arc_residual"].data, nan_ok=True)


def test_the_gradient_and_the_curvature_agree_with_differences(arc):
    place = arc.x + 1j * arc.y
    wrong, wave = 0.01 * np.sin(place.imag / 3), np.exp(1j * (place.real + 2 * place.imag) / 4)

    def cost(change):
        return arc.nll(lens_of(arc, change)).sum()

    step = np.array([wave.real, wave.imag])
    gradient = arc.derivatives(lens_of(arc, wrong))[0]
    slope = (cost(wrong + 1e-5 * wave) - cost(wrong - 1e-5 * wave)) / 2e-5
    assert np.sum(gradient * step) == pytest.approx(slope, rel=1e-4)
    product = arc.derivatives(lens_of(arc))[1]
    bend = (cost(5e-3 * wave) + cost(-5e-3 * wave) - 2 * cost(0)) / 5e-3**2
    assert np.sum(step * product(step[..., None])[..., 0]) == pytest.approx(bend, rel=0.1)


@pytest.mark.parametrize("scale", [0.2, 3.0])
def test_a_source_gains_nothing_by_shrinking_or_inflating(arc, scale):
    beta = arc.x + 1j * arc.y - deflection(arc.x, arc.y)
    changed = lens_of(arc, (1 - scale) * beta + 0.1 * beta.conj() + 4)
    assert arc.nll(changed).sum() == pytest.approx(arc.nll(lens_of(arc)).sum(), rel=1e-8)


def test_images_that_land_apart_are_first_brought_together(files):
    term = set_up(files)
    shift = 1.5 * (term.x < -2)
    first = term.tightened(lens_of(term, shift))
    apart, together = (first.nll(lens_of(term, change)).sum() for change in (shift, 0))
    assert together < 1 < 5 < apart
    gradient, product = first.derivatives(lens_of(term, shift))
    step = np.array([shift, 0 * shift])
    foreseen = np.sum(gradient * step) - np.sum(step * product(step[..., None])[..., 0]) / 2
    assert foreseen == pytest.approx(apart - together)


def test_regions_and_a_noise_map_are_read(files, tmp_path):
    regions = tmp_path / "area.reg"
    regions.write_text("image\nbox(61,61,41,21,0)\n-box(61,61,5,5,0)\n")
    noise = write(tmp_path / "noise.fits", np.full((SIDE, SIDE), NOISE))
    assert set_up(files, area=regions, noise=noise).count == 41 * 21 - 25


def test_an_area_of_one_image_is_refused(files, tmp_path):
    area = np.zeros((SIDE, SIDE))
    area[100:120, 95:120] = 1
    term = set_up(files, area=write(tmp_path / "area.fits", area))
    with pytest.raises(InputError, match="not multiply imaged"):
        final(term)


@pytest.mark.parametrize(
    ("key", "data", "header", "message"),
    [
        ("image", np.ones((SIDE, SIDE)), {"wcs": False}, "has no WCS"),
        ("image", np.full((SIDE, SIDE), np.nan), {}, "not finite in .* column"),
        ("image", np.ones((2, 3001)), {}, "above the limit of 3000"),
        ("psf", np.ones((4, 5)), {}, "odd size"),
        ("psf", np.ones((5, 5)), {"pixel": 0.03}, "Resample the PSF"),
        ("area", np.ones((9, 9)), {}, "same pixels"),
        ("area", np.zeros((SIDE, SIDE)), {}, "selects 0 pixels"),
        ("noise", np.zeros((SIDE, SIDE)), {}, "not a positive number"),
    ],
)
def test_bad_files_are_named(files, tmp_path, key, data, header, message):
    with pytest.raises(InputError, match=f"terms.arc.{key}: .*bad.fits.*{message}"):
        set_up(files, **{key: write(tmp_path / "bad.fits", data, **header)})


def test_an_arc_needs_point_images(files):
    with pytest.raises(InputError, match="--images"):
        Reconstruction(terms=[Arc(**files, noise=NOISE)]).run()


def test_an_arc_sharpens_the_lens_of_its_point_images(arc, files, tmp_path, monkeypatch):
    monkeypatch.setattr(coarse_grid, "CELLS", 12)
    options = {"images": IMAGES, "halo": ["0,0"], "geometry": {"core_pixel": 3}, "samples": 20}
    options["halo_profile"] = {"name": "isothermal", "core": 3, "velocity_dispersion": 550}
    points = Reconstruction(**options).run()
    pixels = Reconstruction(**options, terms=[Arc(**files, noise=NOISE, source_pixels=16)]).run()
    assert pixels.converged
    assert pixels.summary["terms"]["arc"]["goodness_of_fit"] == pytest.approx(1, abs=0.1)

    row, column = np.nonzero(fits.getdata(files["area"]))
    x, y = AXIS[column], AXIS[row]

    def error(result):
        """In the source plane, but for an affine map of it, which an unknown source absorbs."""
        found, true = (
            x + 1j * y - alpha for alpha in (result.deflection_at(x, y), deflection(x, y))
        )
        design = np.column_stack([found, found.conj(), 1 + 0 * found])
        return np.std(design @ np.linalg.lstsq(design, true)[0] - true)

    # A ring of point images leaves little to gain; tests/benchmarks/arcs.py measures a cluster.
    assert error(pixels) < error(points)
    rough = points.deflection_at(arc.x, arc.y) - deflection(arc.x, arc.y)
    assert arc.goodness_of_fit(lens_of(arc, rough)) > 1.3
    pixels.save(tmp_path / "out")
    source = Result.load(tmp_path / "out").images["arc_source"]
    assert np.array_equal(source.data, pixels.images["arc_source"].data)
