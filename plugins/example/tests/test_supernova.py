"""The term, as installed."""

import subprocess
import sys

import numpy as np
import pytest

from lensframe import Mask, Reconstruction
from lensframe.simulate import MockOptions, SoftenedIsothermal, simulate
from lensframe.testing import check

Supernova = pytest.importorskip("lensframe_supernova", reason="install plugins/example").Supernova

SIGMA = 0.15
PROBES = np.meshgrid(*[np.linspace(-145, 145, 59)] * 2)
ONE_PLANE = {"z_lens": 0.3, "z_source": 1.5}


def supernovae(mock, seed, count=20, nearest=0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-140, 140, (2, 5 * count))
    x, y = (values[np.hypot(x, y) > nearest][:count] for values in (x, y))
    z = np.full(count, ONE_PLANE["z_source"])
    magnification = mock.lens.magnification(x, y, mock.options.distances.efficiency(z))
    residual = rng.normal(-2.5 * np.log10(abs(magnification)), SIGMA)
    return {"x": x, "y": y, "z": z, "residual": residual, "sigma": np.full(count, SIGMA)}


def test_it_passes_the_checker():
    table = supernovae(simulate(MockOptions(number=10, **ONE_PLANE)), 0)
    assert "mass sheet" in check(Supernova(catalog=table), z_lens=0.3)
    assert "mass sheet" in check("supernova", catalog=table, z_lens=0.3)


def test_it_is_listed():
    command = [sys.executable, "-m", "lensframe", "plugins"]
    listing = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    row = next(line for line in listing.splitlines() if "lensframe-supernova" in line)
    assert {"supernova", "term"} <= set(row.split())


def test_it_works_from_toml(tmp_path):
    mock = simulate(MockOptions(**ONE_PLANE))
    mock.save(tmp_path)
    rows = np.column_stack(list(supernovae(mock, 0).values()))
    np.savetxt(tmp_path / "sn.csv", rows, delimiter=",", header="x,y,z,dm,err", comments="")
    (tmp_path / "run.toml").write_text(
        'catalog = "catalog.csv"\nz_lens = 0.3\nweight = 25\nerrors = "none"\nhalos = 0\n'
        "[terms.shear]\n"
        '[terms.supernova]\ncatalog = { file = "sn.csv", columns = "residual=dm,sigma=err" }\n'
    )
    result = Reconstruction.from_config(tmp_path / "run.toml").run()
    assert result.converged
    assert result.summary["terms"]["supernova"]["count"] == 20
    assert not result.summary["normalisation"]["assumed"]
    assert result.kappa_at(*PROBES).mean() == pytest.approx(mock.truth(*PROBES).mean(), abs=0.05)


def sheet_errors(seed, **options):
    """The error of ln λ in a fit to shear and 20 supernovae, and what the fit reports for it."""
    mock = simulate(MockOptions(seed=seed, **ONE_PLANE))
    terms = ["shear", Supernova(catalog=supernovae(mock, seed))]
    result = Reconstruction(mock.table, terms=terms, z_lens=0.3, **options).run()
    assert result.converged
    critical = 1 / mock.options.distances.efficiency(ONE_PLANE["z_source"])
    found = result.aperture_mass((0, 0), 145)
    true = mock.truth(*PROBES)[np.hypot(*PROBES) < 145].mean()
    focus = critical - found.mean_kappa
    return np.log(focus / (critical - true)), found.mean_kappa_error / focus


def test_twenty_supernovae_fix_the_sheet_as_well_as_expected():
    expected, seeds = SIGMA * np.log(10) / 5 / np.sqrt(20), 24
    quick = {"pixel": 25, "weight": 5, "b_mode": False, "halos": 0}
    errors, reported = np.transpose([sheet_errors(seed, **quick) for seed in range(seeds)])
    # Each within 2.5 times the scatter of its estimate.
    assert errors.mean() == pytest.approx(0, abs=2.5 * expected / np.sqrt(seeds))
    assert errors.std(ddof=1) == pytest.approx(expected, rel=2.5 / np.sqrt(2 * seeds))
    assert reported.mean() == pytest.approx(expected, rel=0.15)


def joint_fit(seed, **options):
    """A fit of all five terms, and its mass within 30″, 60″ and 140″ over the true one."""
    lens = SoftenedIsothermal(0, 0, 2.6, 15, axis_ratio=0.7, angle=30)
    lens += SoftenedIsothermal(35, 15, 1.2, 8)
    counts = {"slope": 0.5, "density": 50}
    mock = simulate(MockOptions(seed=seed, z_lens=0.3, z_median=1.2, systems=10, **counts), lens)
    star, gap = [(60, -110), (110, -110), (110, -60), (60, -60)], [(-100, -160), (-88, 160)]
    mask = Mask.from_polygons(exclude=[star, [gap[0], (-88, -160), gap[1], (-100, 160)]])
    terms = {"shear": {}, "size": {}, "counts": counts}
    terms["supernova"] = {"catalog": supernovae(mock, seed, nearest=70)}
    run = Reconstruction(
        mock.table, terms=terms, images=mock.images, mask=mask, z_lens=0.3, **options
    )
    result = run.run()
    x, y = np.meshgrid(*[np.linspace(-140, 140, 281)] * 2)
    found, true = result.kappa_at(x, y), lens.kappa(x, y)
    discs = [np.hypot(x, y) < radius for radius in (30, 60, 140)]
    return result, [found[disc].sum() / true[disc].sum() for disc in discs]


def test_five_terms_on_a_masked_field_give_the_mass():
    geometry = {"core_pixel": 4, "growth": 1.25}
    result, ratios = joint_fit(0, geometry=geometry, errors="none", halos=0)
    assert result.converged
    assert set(result.summary["terms"]) == {"shear", "size", "counts", "images", "supernova"}
    assert result.summary["mask"]["galaxies_removed"] > 50
    assert not result.summary["normalisation"]["assumed"]
    assert result.summary["image_rms_arcsec"] < 0.3
    assert ratios == pytest.approx([1, 1, 1], abs=0.05)
