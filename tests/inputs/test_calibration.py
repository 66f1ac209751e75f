import numpy as np
import pytest
from inputs.skies import as_text, assert_same, galaxies, in_file_order, positions, shapes
from numpy.testing import assert_allclose

from lensframe.errors import InputError


def test_metacalibration_response(load):
    clean = galaxies()
    weight = np.tile([1.0, 3.0], 200)
    table = positions(clean) | {"e_1": 0.7 * clean["e1"], "e_2": 0.6 * clean["e2"], "w": weight}
    table |= {"R11": np.tile([1.3, 0.5], 200), "R22": np.tile([0.0, 0.8], 200)}
    assert "--response R11,R22" in load(table).warnings[0]
    for given in ({"response": "R11,R22"}, {"response": (0.68, 0.58), "selection_response": 0.02}):
        catalog = load(table, **given)
        assert_same(catalog, load(clean))
        assert catalog.warnings == ()
        assert "response 0.7000, 0.6000" in catalog.columns["e1"]["convention"]
    assert load(table, response=1).warnings == ()
    with pytest.raises(InputError, match="--response R11"):
        load(table, multiplicative="R11")
    with pytest.raises(InputError, match="goes to --multiplicative"):
        load(table, response=0.02)


def five_steps(count, scatter):
    rng, clean = np.random.default_rng(1), galaxies(count)
    parts = []
    for step, shear in {"noshear": 0, "1p": 0.01, "1m": -0.01, "2p": 0.01j, "2m": -0.01j}.items():
        e = 0.8 * (shapes(clean) + shear) + scatter * (rng.normal(size=(count, 2)) @ [1, 1j])
        moved = {name: clean[name] + rng.normal(0, 1e-5, count) for name in ("ra", "dec")}
        parts.append(moved | {"g1": e.real, "g2": e.imag, "mdet_step": np.full(count, step)})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, clean


def test_metadetection(load):
    table, clean = five_steps(400, 0.002)
    (warning,) = load(table).warnings
    assert "near-duplicates" in warning
    unsheared = load(table, where=warning.split('"')[1])
    assert (sorted(unsheared.rows), unsheared.warnings) == (list(range(1, 401)), ())
    far_apart = table | {"ra": np.random.default_rng(0).permutation(table["ra"])}
    assert "sheared copies" in load(far_apart).warnings[0]
    measured = load(table, response="mdet_step")
    assert_allclose(in_file_order(measured, "e1"), clean["e1"], atol=0.02)
    with pytest.raises(InputError, match="out of the cut"):
        load(table, response="mdet_step", where="mdet_step == 'noshear'")
    with pytest.raises(InputError, match="too uncertain"):
        load(five_steps(400, 0.1)[0], response="mdet_step")


@pytest.mark.parametrize("count", [100, 3000, 50_000])
def test_near_duplicates_are_told_from_crowding(load, count):
    table = galaxies(count, width=5 * np.sqrt(count))
    assert load(table).warnings == ()
    twice = {name: np.r_[values, values[: count // 5] + 2e-5] for name, values in table.items()}
    assert "near-duplicates" in load(twice).warnings[0]


def distortions(shear=0.05, count=40_000):
    """Pairs turned by 90°, with opposite noise, so that only the shear is left in the mean."""
    rng, table = np.random.default_rng(2), galaxies(count, width=3000)
    source = 0.85 * shapes(table)[: count // 2]
    source = np.r_[source, -source]
    epsilon = (source + shear) / (1 + shear * source)
    noise = 0.3 * rng.normal(size=(count // 2, 2)) @ [1, 1j]
    e = 2 * epsilon / (1 + abs(epsilon) ** 2) + np.r_[noise, -noise]
    e_rms = np.sqrt(np.mean(abs(2 * source / (1 + abs(source) ** 2)) ** 2) / 2)
    return table | {"e1": e.real, "e2": e.imag, "sigma_e": np.full(count, 0.3)}, e_rms


def test_noisy_distortions_give_the_shear(load):
    table, e_rms = distortions()
    stated = load(table, optional=["sigma"], ellipticity="distortion")
    noticed = load(table, ellipticity="chi")
    assert stated.warnings == ()
    assert "--ellipticity distortion" in noticed.warnings[0]
    for catalog in (
        stated,
        noticed,
        load(table | {"e_rms": np.full(40_000, e_rms)}, ellipticity="distortion"),
        load(table, ellipticity="distortion", responsivity=1 - e_rms**2),
    ):
        assert (len(catalog), catalog.ellipticity) == (40_000, "epsilon")
        assert catalog.epsilon.mean() == pytest.approx(0.05, rel=0.01)
    assert_allclose(stated["sigma"], 0.3 / (2 * (1 - e_rms**2)), rtol=0.01)
    del table["sigma_e"]
    assert "may be too low" in load(table, ellipticity="distortion").warnings[0]


def test_failed_measurements_are_not_taken_for_noise(load):
    table = galaxies(1000)
    table["e1"][:100] = np.geomspace(1.1, 30, 100)
    catalog = load(table, ellipticity="chi")
    assert (catalog.ellipticity, catalog.dropped) == ("chi", {"impossible |χ| ≥ 1": 100})


def test_the_estimator_of_hsc(load):
    """g = (e / 2R − c) / (1 + m) with R = 1 − ⟨e_rms²⟩, under the survey's own names."""
    rng, table, hsm = np.random.default_rng(3), galaxies(), "i_hsmshaperegauss_"
    weight, rms, m, c1, c2 = rng.uniform(
        [3, 0.35, -0.2, 0, 0], [6, 0.45, 0, 0.01, 0.01], (400, 5)
    ).T
    derived = {"weight": weight, "rms_e": rms, "m": m, "c1": c1, "c2": c2}
    source = positions(table) | {hsm + "e1": table["e1"], hsm + "e2": table["e2"]}
    source |= {f"{hsm}derived_{name}": values for name, values in derived.items()}
    with pytest.raises(InputError, match=f"--columns e1={hsm}e1,e2={hsm}e2"):
        load(source)
    columns = {"e1": hsm + "e1", "e2": hsm + "e2"}
    advice = " ".join(load(source, columns=columns).warnings)
    assert all(flag in advice for flag in ("--multiplicative", "--additive", "--columns weight="))
    catalog = load(
        source,
        columns=columns | {"weight": hsm + "derived_weight"},
        multiplicative=hsm + "derived_m",
        additive=(hsm + "derived_c1", hsm + "derived_c2"),
        flip_e2=True,
    )
    responsivity = 1 - np.average(rms**2, weights=weight)
    g = (shapes(table) / (2 * responsivity) - c1 - 1j * c2) / (1 + np.average(m, weights=weight))
    assert_same(catalog, load(table | {"e1": g.real, "e2": -g.imag}))
    assert catalog.warnings == ()


@pytest.mark.parametrize("header", ["", "# ID RA DEC E1 E2 Z VARE1 VARE2\n"])
def test_lenstool_ellipticities_are_chi(write, load, header):
    clean = galaxies()
    chi = 2 * shapes(clean) / (1 + abs(shapes(clean)) ** 2)
    table = {"id": range(400)} | clean | {"e1": chi.real, "e2": chi.imag, "z": [1.5] * 400}
    rows = as_text(table | {"v1": [0.01] * 400, "v2": [0.01] * 400}, header=False)
    path = write(f"#REFERENCE 0\n{header}{rows}")
    catalog = load(path)
    assert_same(catalog, load(clean))
    assert (set(catalog["z"]), catalog.warnings) == ({1.5}, ())
    assert "Lenstool defines" in load(path, ellipticity="epsilon").warnings[0]
    other_layout = load(write("#REFERENCE 0\n# " + as_text(clean)))
    assert_same(other_layout, load(clean))
    assert "--ellipticity chi" in other_layout.warnings[0]
