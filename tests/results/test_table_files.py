import numpy as np
from astropy import units
from astropy.table import QTable
from result_examples import strong_result, weak_result

from lensframe.results.measure.measurements import measured
from lensframe.results.paper_tables import paper_tables
from lensframe.results.storage.table_files import ecsv, latex_table, latex_text

HALO = {"label": "halo1", "profile": '#a "b"', "x": 1.0, "y": 2.0, "ra": 10.0, "dec": -5.0}
HALO |= {"m200": 6.21e14, "m200_error": 1.5e14, "m200_interval": [5.1e14, 8.2e14]}
SECOND = {"label": "halo2", "profile": "dpie", "x": 0.0, "y": 0.0, "velocity_dispersion": 700.0}


def read(table):
    return QTable.read(ecsv(table).splitlines(), format="ascii.ecsv")


def test_astropy_reads_every_table_with_its_units():
    result = measured(weak_result(summary={"halos": [HALO, SECOND]}))
    tables = {name: read(table) for name, table in paper_tables(result).items()}
    halos, masses = tables["halos"], tables["masses"]
    assert halos["profile"].tolist() == ['#a "b"', "dpie"]
    assert (halos["m200"][0], halos["m200_high"][0]) == (6.21e14 * units.Msun, 8.2e14 * units.Msun)
    assert halos["m200"].mask.tolist() == [False, True]
    assert tables["peaks"]["ra"].to_value("deg").tolist() == [p.ra for p in result.peaks()]
    peak = result.peaks()[0]
    expected = result.aperture_mass((peak.x, peak.y), masses["radius_kpc"][-1])
    np.testing.assert_allclose(masses["mass"][-1].to_value("Msun"), expected.mass)
    np.testing.assert_allclose(masses["mass_error"][-1].to_value("Msun"), expected.mass_error)
    assert np.array_equal(tables["profile"]["kappa"], result.tables["profile"]["kappa"])


def test_images_keep_their_names_and_a_missed_one_has_no_offset():
    images = read(paper_tables(strong_result())["images"])
    assert images["system"][0] == "α 1"
    assert np.isnan(images["offset"][0])
    np.testing.assert_allclose(images["offset"][1:].to_value("arcsec"), 0.2)


def test_latex_is_rounded_to_the_errors_and_text_stays_text():
    text = latex_table(paper_tables(weak_result(summary={"halos": [HALO]}))["halos"], "halos")
    assert r"$6.2^{+2.0}_{-1.1}$" in text and r"(10$^{14}$ $M_\odot$)" in text
    assert text.isascii()
    assert latex_text(r"a_1 & 5% \input{x} α") == r"a\_1 \& 5\% \textbackslash{}input\{x\} $\alpha$"
