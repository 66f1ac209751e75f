import numpy as np
from result_examples import weak_result

from lensframe.cli.describing import describe
from lensframe.lens.report_image import ReportImage
from lensframe.results import answer
from lensframe.results.measure.measurements import measured
from lensframe.results.plots.report import report

HALO = {"label": "halo1", "profile": "nfw", "x": 45.0, "y": 37.5, "ra": 10.0, "dec": -5.0}
HALO |= {"m200": 6.21e14, "m200_error": 1.1e14, "concentration": 4.0}
PARAMETERS = {
    "halo1.m200": {"value": 6.21e14, "error": 1.1e14},
    "halo1.concentration": {"value": 4.0, "error": 0.5},
    "h0": {"value": 67.31, "error": 4.2},
    "z_7": {"value": 2.0, "error": 0.1},
}
RUN = {"grid": {"columns": 41, "rows": 41}, "terms": {}, "mask": None}
RUN |= {"normalisation": {"assumed": True, "description": "The level is assumed."}}


def with_halos():
    rng = np.random.default_rng(0)
    samples = {name: rng.normal(p["value"], p["error"], 30) for name, p in PARAMETERS.items()}
    summary = RUN | {"halos": [HALO], "parameters": PARAMETERS}
    return measured(weak_result(summary=summary, tables={"parameter_samples": samples}))


def test_the_answers_hold_the_results_own_numbers():
    result = with_halos()
    rows = {row.what: row for row in answer.answers(result)}
    mass = result.aperture_mass(result.peaks()[0], "250kpc")
    value, error = map(float, rows["Mass within 250 kpc"].value[1:].split(")")[0].split(" ± "))
    np.testing.assert_allclose([value, error], np.array(mass[:2]) / 1e14, rtol=0.05)
    assert "assumed sheet" in rows["Mass within 250 kpc"].note
    assert rows["Halo H1, M200c"].value == "(6.2 ± 1.1) × 10¹⁴ M☉"
    assert rows["Halo H1, centre"].value == "00:40:00.00 −05:00:00.0"
    assert (rows["Peak 1"].value, rows["H₀"].value) == ("at halo H1", "67.3 ± 4.2 km/s/Mpc")
    assert not [what for what in rows if "7" in what]
    assert {"H₀: 67.3 ± 4.2 km/s/Mpc"} < set(describe(result))


def test_the_report_opens_with_the_answer_and_ends_with_the_settings():
    page = report(with_halos(), {}, "seed = 0")
    landmarks = ("M200c", "The level is assumed.", "H1 M200c and concentration", "Settings")
    places = [page.index(text) for text in landmarks]
    assert places == sorted(places)


def test_a_blank_field_claims_nothing():
    result = weak_result(summary=RUN, significance=weak_result().significance / 10)
    assert "nothing is detected" in " ".join(answer.sentences(measured(result), None))
    assert answer.answers(measured(result)) == []


def test_the_report_shows_a_terms_images():
    row, column = np.indices((6, 8))
    image = ReportImage(row * 1.0, 0.8 * column - 0.6 * row, 0.6 * column + 0.8 * row, "", "<rows>")
    page = report(weak_result(images={"arc_model": image}), {}, "")
    assert "Arc: model" in page and "&lt;rows&gt;" in page
