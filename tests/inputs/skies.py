"""Small tables whose right reading is known."""

import numpy as np
from numpy.testing import assert_allclose

from lensframe.frame import Frame

CENTER = (150.1, 2.2)


def galaxies(count=400, width=360.0, center=CENTER, seed=0):
    """ra, dec, e1 and e2, the shapes on local west and north."""
    rng = np.random.default_rng(seed)
    ra, dec = Frame(center).to_sky(*rng.uniform(-width / 2, width / 2, (2, count)))
    e = 0.6 * np.sqrt(rng.uniform(size=count)) * np.exp(2j * np.pi * rng.uniform(size=count))
    return {"ra": ra, "dec": dec, "e1": e.real, "e2": e.imag}


def shapes(table):
    return table["e1"] + 1j * table["e2"]


def positions(table):
    return {"ra": table["ra"], "dec": table["dec"]}


def ellipses(table):
    """a, b, and the angle in degrees from west towards north."""
    e = shapes(table)
    return 1 + abs(e), 1 - abs(e), np.degrees(np.angle(e)) / 2


def as_text(table, delimiter=" ", header=True):
    rows = [table] * header + list(zip(*table.values(), strict=True))
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def in_file_order(catalog, role):
    return catalog[role][np.argsort(catalog.rows)]


def assert_same(found, expected, tolerance=1e-6):
    assert_allclose(found.frame.center, expected.frame.center, atol=1e-7)
    assert_allclose([found.x, found.y], [expected.x, expected.y], atol=1e-3)
    assert_allclose(found.epsilon, expected.epsilon, atol=tolerance)
