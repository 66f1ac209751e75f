"""Programs that use the names on release 1.0's API page. Each runs in an empty folder."""

import runpy
from pathlib import Path

import numpy as np
from compatibility.release1.readings import PROBES, readings

import lensframe
from lensframe import (
    Arcsec,
    Catalog,
    CatalogOptions,
    Comparison,
    Context,
    DataField,
    Executor,
    Footprint,
    Geometry,
    InputError,
    Lensing,
    LikelihoodTerm,
    Maps,
    Mask,
    Options,
    Parameter,
    Reconstruction,
    Regularizer,
    Report,
    Result,
    compare,
    run_batch,
    sample_image,
)
from lensframe.arrays import Floats
from lensframe.simulate import NFW, ImageLens, Lens, Mock, MockOptions, SoftenedIsothermal
from lensframe.simulate.mock import simulate
from lensframe.strong import match_images, predict_images
from lensframe.testing import PluginCheckError, check
from lensframe_plugins import Counts, Entropy, Graded, Images, Rectangle, Shear, Size

HERE = Path(__file__).parent
QUICK = {"pixel": 25, "errors": "none"}


def galaxies(**options):
    return simulate(MockOptions(number=600, **options))


def simulating():
    lens: Lens = NFW(0, 0, kappa_s=0.2, r_s=60, axis_ratio=0.6, angle=20)
    lens += SoftenedIsothermal(80, 40, 0.3, 15)
    options = MockOptions(seed=1, number=20, z_lens=0.3, measurement_error=0.05, sizes="raw")
    mock: Mock = simulate(options, lens, observed=lambda x, y: x < 100)
    x, y = mock.x, mock.y
    image = ImageLens(lens.kappa(*np.meshgrid(*[np.linspace(-200, 200, 40)] * 2)), 10)
    files = mock.save("mock")
    return {
        "table": mock.table,
        "truth": mock.truth(x, y),
        "redshifts": mock.redshifts,
        "gamma": lens.gamma(x, y),
        "alpha": lens.alpha(x, y),
        "magnification": lens.magnification(x, y, 0.5),
        "image": image.gamma(x, y),
        "files": sorted(path.name for path in files),
        "sampled": sample_image("mock/truth.fits", mock.frame, x, y),
    }


def weak_lensing():
    """The defaults, with every question that a result answers."""
    mock = galaxies(center=(150.0, 30.0), z_lens=0.3)
    hole = Mask.from_polygons(exclude=[[(60, -100), (100, -100), (100, -60), (60, -60)]])
    job = Reconstruction(mock.table, terms=["shear", "size"], mask=hole, z_lens=0.3, pixel=20)
    stages = []
    job.run(progress=stages.append).save("out")
    result = Result.load("out")
    maps: Maps = result.maps
    x, y = PROBES
    peak = result.peaks()[0]
    profile = result.profile((0, 0))
    assert stages
    assert result.plot(quantity="sigma").get_images() or result.plot().collections
    assert Reconstruction.from_config({"catalog": mock.table}, pixel=20).config["geometry"]["pixel"]
    return readings(result) | {
        "image": result.kappa[::2, ::2],
        "mean_error": np.nanmean(result.sigma),
        "surface_density": np.nanmax(result.surface_density),
        "magnification": result.magnification(2.0)[::2, ::2],
        "deflection": result.deflection(2.0)[::2, ::2],
        "corner": result.wcs.wcs_pix2world([[0, 0]], 0) - [150, 30],
        "aperture": result.aperture_mass("150,30", "300kpc"),
        "peak": {"place": np.array([peak.x, peak.y]), "kappa": peak.kappa},
        "profile": {k: profile[k] for k in ("outer", "kappa", "mass", "model_tangential")},
        "samples": str(result.samples.shape),
        "b_mode": result.b_mode[::2, ::2],
        "significance_error": np.nanmax(result.significance),
        "gamma": maps.at("gamma1", x, y) + 1j * maps.interpolate(maps.gamma2, x, y),
        "jacobian": np.array(maps.jacobian(x[4], y[4])),
        "other_sheet": maps.with_sheet(0.9).at("kappa", x, y),
        "area": [maps.area.sum(), maps.cells.sum(), maps.observed.sum(), maps.piece.max()],
        "critical_density": result.distances.critical_density,
        "mask": hole.observed([80, 0], [-80, 0]),
        "files": {path.name: True for path in Path("out").iterdir()},
    }


def strong_lensing():
    mock = galaxies(lens="critical", z_lens=0.3, systems=4, seed=2)
    result = Reconstruction(
        mock.table,
        terms=[Shear(), Images(catalog=CatalogOptions(file=mock.images), sigma=0.3)],
        geometry=Graded(core_pixel=5, pixel=30, growth=1.4),
        z_lens=0.3,
        errors="none",
    ).run()
    source = result.caustics(3.0)[0].points.mean() + 0.8
    places, magnifications = result.predict_images(source.real, source.imag, 3.0)
    again, _ = predict_images(result.maps, source, float(result.distances.efficiency(3.0)))
    curve, caustic = result.critical_curves(3.0)[0], result.caustics(3.0)[0]
    return readings(result) | {
        "einstein_radius": result.einstein_radius(3.0),
        "separation": abs(places - places[:, None]).max(),
        "parities": np.sign(magnifications),
        "partners": match_images(places, again[::-1], within=1).partner,
        "curve": [curve.kind, curve.closed, abs(curve.points).max(), caustic.kind],
    }


def comparing():
    mock = galaxies()
    job = Reconstruction(mock.table, regularizer=Entropy(smoothing=1.2), **QUICK)
    with Executor(workers=1) as executor:
        found: Comparison = compare(job, ["entropy", "gradient"], mock.truth, executor)
        good, bad = executor.map(lambda n: 1 / n, [4, 0], on_done=lambda index, outcome: None)
    shown = ("kind", "weight", "held_out_nll", "goodness_of_fit", "rms", "mass", "converged")
    return {
        "best": found.best,
        "table": {row["method"]: {k: row[k] for k in shown if k in row} for row in found.table},
        "maps": {name: kappa[::2, ::2] for name, kappa in found.maps.items()},
        "results": sorted(found.results),
        "outcomes": [good.ok, good.unwrap(), bad.ok, bad.error, bad.is_input_error],
    }


def other_built_ins():
    """Those that no other program uses, each at the weight that cross-validation finds."""
    mock = galaxies(seed=3)
    counted = simulate(MockOptions(seed=3, slope=0.5, density=30))
    west = Mask.from_array(np.arange(4).reshape(2, 2) != 3, (-150, 150, -150, 150))
    choices = {
        "tikhonov": {"regularizer": "tikhonov", "geometry": Rectangle()},
        "inverse-curvature": {"regularizer": "inverse-curvature", "mask": west},
        "log-curvature": {"regularizer": "log-curvature", "weight": "discrepancy"},
        "power-spectrum": {"regularizer": "power-spectrum"},
        "fixed-level": {"regularizer": "fixed-level"},
        "cell-shear": {"terms": ["cell-shear"], "regularizer": "gradient"},
        "none": {"regularizer": "none", "pixel": 60},
    }
    jobs = {name: Reconstruction(mock.table, **QUICK | o) for name, o in choices.items()}
    terms = [Shear(), Counts(slope=0.5, density=30)]
    jobs["counts"] = Reconstruction(counted.table, terms=terms, weight=20, **QUICK)
    results = {name: job.run() for name, job in jobs.items()}
    results["rescaled"] = Reconstruction(mock.table, terms=[Size()]).rescale(results["tikhonov"])
    return {
        name: {"kappa": result.kappa_at(*PROBES), "converged": result.converged}
        for name, result in results.items()
    }


def batches():
    members = {"one": Reconstruction(galaxies().table, weight=20, **QUICK)}
    try:
        Reconstruction("no such file.csv").run()
    except InputError as error:
        refusal = "no such file.csv" in str(error)
    return {"states": [run_batch(members, "all"), run_batch(members, "all")], "refusal": refusal}


class Flexion(LikelihoodTerm):
    """A user's term, under a name that a later built-in takes, which asks all of its context."""

    class Config(Options):
        catalog: CatalogOptions
        reach: Arcsec = 100.0

    quantities = ("kappa",)
    fixes_sheet = True

    def setup(self, context: Context) -> None:
        table: Catalog = context.table("kappa", source=self.config.catalog, optional=["sigma"])
        table = table.select(np.hypot(table.x, table.y) < self.config.reach, "far")
        shapes = context.galaxies("size", optional=["z"])
        shapes = context.keep(shapes, shapes["size"] > 0, "no size")
        footprint: Footprint = context.footprint(shapes)
        self.x, self.y, self.kappa = table.x, table.y, table["kappa"]
        self.efficiency = context.efficiency(np.full(len(table), 1.5))
        self.parameters = {"zero_point": Parameter(0.0, -1.0, 1.0, sigma=0.02)}
        self.seen = {
            "rows": len(table),
            "far": table.dropped["far"],
            "has_sigma": "sigma" in table or table.get("sigma") is not None,
            "area": footprint.area,
            "separation": footprint.separation,
            "inside": bool(footprint(np.zeros(1), np.zeros(1))[0]),
            "width": context.galaxy_bounds[1] - context.galaxy_bounds[0],
            "mean_efficiency": float(context.sources(shapes).moment(1).mean()),
            "kpc_per_arcsec": context.distances.kpc_per_arcsec,
        }
        context.warn("A word from the term.")

    def nll(self, lens: Lensing) -> Floats:
        return ((lens.kappa + lens["zero_point"] - self.kappa) / 0.03) ** 2 / 2

    def report(self, lens: Lensing, maps: Maps) -> Report:
        figures = {"seen": self.seen, "offset": float(lens["zero_point"][0])}
        return Report(figures, {"top": float(np.nanmax(maps.kappa))}, {"mine": {"x": self.x}})


class Gaussian(Regularizer):
    """Likewise a user's regularizer."""

    def setup(self, geometry: Geometry) -> None:
        self.matrix = geometry.differences(2).T @ geometry.differences(2)

    def value(self, kappa):
        return kappa @ self.matrix @ kappa / 2

    def gradient(self, kappa):
        return self.matrix @ kappa

    def curvature(self, kappa):
        return self.matrix


class Coarse(lensframe.GridGeometry):
    def setup(self, field: DataField) -> None:
        assert field.observed(field.x, field.y).any() and not field.fine.any()
        self.lay_out(*field.even_axes(2 * field.default_pixel))


@lensframe.hookimpl
def lensframe_plugins():
    return [Flexion, Gaussian, Coarse]


def own_plugins():
    mock = galaxies(z_lens=0.3)
    x, y = mock.x[:40], mock.y[:40]
    measured = {"x": x, "y": y, "kappa": 0.7 * mock.truth(x, y) + 0.05}
    result = Reconstruction(
        mock.table,
        terms={"shear": {}, "flexion": {"catalog": {"file": measured}, "reach": "2arcmin"}},
        regularizer="gaussian",
        geometry="coarse",
        plugins=lensframe_plugins(),
        z_lens=0.3,
        errors="none",
    ).run()

    class Wrong(Gaussian):
        def gradient(self, kappa):
            return 2 * self.matrix @ kappa

    try:
        caught = not check(Wrong)
    except PluginCheckError:
        caught = True
    return readings(result) | {
        "term": result.summary["terms"]["flexion"],
        "top": result.summary["top"],
        "warned": "A word from the term." in result.warnings,
        "caught": caught,
    }


def manuals_regularizer():
    return readings(runpy.run_path(str(HERE / "total_variation.py"))["result"])


def manuals_geometry():
    return readings(runpy.run_path(str(HERE / "disc.py"))["result"])


PROGRAMS = [
    *(simulating, weak_lensing, strong_lensing, comparing, other_built_ins, batches),
    *(own_plugins, manuals_regularizer, manuals_geometry),
]
