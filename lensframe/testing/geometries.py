"""The checks of a geometry, on mock fields or on the user's data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lensframe.contracts.geometry import Geometry
from lensframe.reconstruction import Reconstruction
from lensframe.run.config.composition import Composition
from lensframe.run.config.settings import DEFAULT_TERM
from lensframe.run.loading.inputs import Inputs
from lensframe.run.loading.scene import build_scene
from lensframe.run.loading.terms import read_terms
from lensframe.testing import grid_properties as properties
from lensframe.testing.common import check_pickling, check_purity
from lensframe.testing.findings import Findings, require
from lensframe.testing.specimens import HALF_SIDE, WEAK_LENS, FinePoints, galaxies

_LARGEST_ERROR = 0.5
"""Of a fitted map, relative to the rms of the true one."""


def check_geometry(given: Geometry, settings: Mapping[str, Any], findings: Findings) -> None:
    """Check a geometry on the data that `settings` names, or else on several mock fields."""
    mocked = not {"catalog", "images", "terms"} & set(settings)
    for name, data in (_mock_fields() if mocked else {"the given data": {}}).items():
        findings.case = f"on {name}"
        run = {**data, **settings, "geometry": given}
        _check_on_field(run, mocked, findings)


def _mock_fields() -> dict[str, dict[str, Any]]:
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-HALF_SIDE, HALF_SIDE, (2, 900))
    fine = FinePoints().at(*rng.uniform(-50, -10, (2, 8)))
    common = {"terms": [DEFAULT_TERM, fine], "regularizer": "gradient", "weight": 0.3}
    kept = (x < 20) | (y < 20)
    return {
        "a square field": common | {"catalog": galaxies(x, y)},
        "an L-shaped field": common | {"catalog": galaxies(x[kept] + 25, 0.8 * y[kept])},
    }


def _check_on_field(run: dict[str, Any], mocked: bool, findings: Findings) -> None:
    settings = dict(run)
    composition = Composition.of(settings, settings.pop("plugins", ()))
    config, terms, laid_out = composition.config, composition.terms, list[Geometry]()

    def set_up() -> None:
        laid_out.append(build_scene(config, terms, composition.geometry).geometry)

    if not findings.run("setup", set_up):
        return
    geometry = laid_out[0]
    if not findings.run("shapes", properties.check_shapes, geometry):
        return
    ready = read_terms(terms, Inputs(config))[0]
    x, y = (np.concatenate([getattr(term, axis) for term in ready]) for axis in "xy")
    inside = geometry.contains(x, y)
    points = x[inside], y[inside]
    calls: dict[str, tuple[Any, ...]] = {
        method: (*first, points[0].copy(), points[1].copy())
        for method, first in (("contains", ()), ("interpolation", ()), ("operator", ("psi",)))
    }
    calls |= {"differences": (1,), "smooth": (geometry.x.copy(), 1.0)}
    # A stencil across two pieces would fail most of the other checks, which would hide the cause.
    if not findings.run("pieces", properties.check_pieces, geometry, *points):
        return
    sound = [
        findings.run("purity", check_purity, geometry, calls),
        findings.run("coverage", _check_coverage, inside, geometry.crops),
        findings.run("interpolation", properties.check_interpolation, geometry, *points),
        findings.run("operators", properties.check_operators, geometry, *points),
        findings.run("areas", properties.check_areas, geometry),
        findings.run("differences", properties.check_differences, geometry),
        findings.run("smoothing", properties.check_smoothing, geometry),
        findings.run("unknowns", properties.check_unknowns, geometry)
        and findings.run("definiteness", properties.check_definiteness, geometry),
    ]
    findings.run("pickling", check_pickling, geometry, lambda g: g.interpolation(*points) @ g.x)
    if all(sound):
        findings.run("fit", _check_fit, run, mocked, geometry)


def _check_coverage(inside: Any, crops: bool) -> None:
    require(
        inside.all() or crops,
        f"{np.sum(~inside)} of {len(inside)} data points lie outside the grid, and would be "
        "dropped. Let `setup` cover field.x and field.y or, if that is meant, set `crops = True`.",
    )


def _check_fit(run: dict[str, Any], mocked: bool, geometry: Geometry) -> None:
    result = Reconstruction(**{"errors": "none"} | run).run()
    require(
        result.converged,
        "a small fit does not converge. Avoid abrupt changes of the cell size in `setup`.",
    )
    if mocked:
        x, y = run["catalog"]["x"], run["catalog"]["y"]
        inside = geometry.contains(x, y)
        x, y = x[inside], y[inside]
        found, true = result.kappa_at(x, y), WEAK_LENS(x, y)["kappa"]
        require(
            np.isfinite(found).all(),
            "the stored map leaves out some of the galaxies. Let `axes` span the whole grid.",
        )
        error = np.std(found - true) / np.std(true)
        require(
            error < _LARGEST_ERROR,
            f"a small fit misses the true κ by {error:.0%} of its rms. Look at the operators for "
            f"a ψ that is not quadratic; or use smaller cells, for a core of {WEAK_LENS.core:g}″.",
        )
