from dataclasses import fields, replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from result_examples import DISTANCES, strong_result, weak_result

from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.results.result import Result
from lensframe.results.storage.fits_file import write_fits

TEXTS = ["", " α\n<script> ", 'a"\\u0020\\ ', "银河 🌌", "\x7f\t"]
ODD_TABLE = {
    "naïve name": TEXTS,
    "x": np.array([np.nan, np.inf, -0.0, 1e-300, np.pi]),
    "X": np.arange(5, dtype=np.float32) / 3,
    "flag": [True, False, True, True, False],
    "small": np.arange(-2, 3, dtype=np.int8),
    "huge": np.full(5, 2**64 - 1, np.uint64),
    "complex": np.arange(5) * (1 + 2j),
    "blank": [""] * 5,
}


def written(result, folder):
    write_fits(result, folder / "result.fits")
    return folder / "result.fits"


def positions(hdu, frame):
    rows, columns = np.indices(hdu.data.shape)
    world = WCS(hdu.header).wcs_pix2world(columns, rows, 0)
    return frame.to_plane(*world) if frame.center else world


@pytest.mark.parametrize("make", [weak_result, strong_result])
def test_load_returns_all_that_was_saved(make, tmp_path):
    base = make(frame=Frame((359.12345678901234, -1 / 3)), distances=Distances(0.3, 2 / 3, 67.4))
    empty = {"system": np.array([], str), "x": np.array([]), "seen": np.array([], bool)}
    saved = replace(
        base,
        tables={**base.tables, "odd ü": ODD_TABLE, "ODD_ü": empty, "bare": {}},
        summary={**base.summary, "regularizer": "é\n" * 90, "warnings": TEXTS, "x": np.inf},
        config={"catalog": TEXTS[1], "mask": None, "terms": [{"a": 0.1 + 0.2}]},
        samples=None if base.samples is None else base.samples.astype(np.float32),
    )
    written(saved, tmp_path)
    loaded = Result.load(tmp_path)
    for name in ("frame", "distances", "summary", "config"):
        assert getattr(loaded, name) == getattr(saved, name)
    pairs = [
        (getattr(loaded.maps, f.name), getattr(saved.maps, f.name)) for f in fields(saved.maps)
    ]
    pairs += [
        (getattr(loaded, n), getattr(saved, n)) for n in ("samples", "significance", "b_mode")
    ]
    assert [(n, list(t)) for n, t in loaded.tables.items()] == [
        (n, list(t)) for n, t in saved.tables.items()
    ]
    pairs += [(loaded.tables[n][key], t[key]) for n, t in saved.tables.items() for key in t]
    for ours, theirs in pairs:
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("center", [(0.02, 60.0), (40.0, 90.0), (200.0, -89.99), None])
def test_pixel_centres_lie_on_the_grid_points(center, tmp_path):
    result = weak_result(frame=Frame(center))
    with fits.open(written(result, tmp_path)) as hdus:
        grid = np.meshgrid(result.maps.xs, result.maps.ys)
        np.testing.assert_allclose(positions(hdus[0], result.frame), grid, atol=1e-6)
        np.testing.assert_array_equal(hdus[0].data, result.maps.kappa)
        assert (hdus[0].header["CDELT1"] < 0) == bool(center)
        assert "CORE" not in hdus


def test_extensions_and_header(tmp_path):
    result = weak_result(summary={"converged": False, "normalisation": {"assumed": True}})
    with fits.open(written(result, tmp_path)) as hdus:
        hdus.verify("exception")
        header, maps = hdus[0].header, result.maps
        assert (header["LFFORMAT"], header["CONVERGD"], header["NORMASSM"]) == (2, False, True)
        assert header["KAPPAREF"] == "sources with D_ls/D_s = 1"
        for name, expected in {
            "GAMMA1": maps.gamma1,
            "GAMMA2": maps.gamma2,
            "ALPHA1": maps.alpha1,
            "ALPHA2": maps.alpha2,
            "PSI": maps.psi,
            "MU": 1 / ((1 - maps.kappa) ** 2 - maps.gamma1**2 - maps.gamma2**2),
            "DENSITY": maps.kappa * DISTANCES.critical_density,
            "ERROR": result.samples.std(axis=0, ddof=1),
            "SNR": result.significance,
            "BMODE": result.b_mode,
        }.items():
            np.testing.assert_allclose(hdus[name].data, expected, err_msg=name)
        assert hdus["MASK"].data[[40, 8, 20], [0, 32, 20]].tolist() == [0, 1, 2]


def test_a_graded_grid_is_resampled_and_keeps_its_core(tmp_path):
    result = strong_result()
    with fits.open(written(result, tmp_path)) as hdus:
        assert max(hdus[0].data.shape) == 512
        assert hdus["CORE"].header["CDELT2"] * 3600 == pytest.approx(np.diff(result.maps.ys).min())
        for hdu in (hdus[0], hdus["CORE"]):
            assert np.isfinite(hdu.data).all()
            expected = result.kappa_at(*positions(hdu, result.frame))
            np.testing.assert_allclose(hdu.data, expected, atol=1e-6)
        np.testing.assert_array_equal(hdus[0].data, result.kappa)


def test_a_file_cut_anywhere_is_refused(tmp_path):
    whole = written(weak_result(9, 20, 3), tmp_path).read_bytes()
    for length in [
        0,
        100,
        *range(2880, len(whole), 2880 * 3),
        len(whole) - 2880,
        len(whole) - 2800,
    ]:
        (tmp_path / "cut.fits").write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated"):
            Result.load(tmp_path / "cut.fits")


def test_missing_foreign_and_newer_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="no file"):
        Result.load(tmp_path)
    fits.writeto(tmp_path / "other.fits", np.zeros((3, 3)))
    with pytest.raises(InputError, match="not a lensframe result"):
        Result.load(tmp_path / "other.fits")
    (tmp_path / "summary.json").write_text("{}" * 3000)
    with pytest.raises(InputError, match="not a FITS file"):
        Result.load(tmp_path / "summary.json")
    fits.setval(written(weak_result(9, 20, 3), tmp_path), "LFFORMAT", value=3)
    with pytest.raises(InputError, match="Upgrade"):
        Result.load(tmp_path)
