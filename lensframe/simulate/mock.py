"""A simulated observation of a known lens."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import tomli_w
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from lensframe import files
from lensframe.arrays import Booleans, Complexes, Floats
from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.memory import require_memory
from lensframe.simulate import galaxies, observables
from lensframe.simulate.arcs import MockArc, draw_arc
from lensframe.simulate.clusters import Cluster, draw_cluster, draw_members
from lensframe.simulate.image_lens import ImageLens
from lensframe.simulate.kappa_fits import write_kappa
from lensframe.simulate.lenses import ClumpLens, Lens, LensSum
from lensframe.simulate.line_of_sight import LineOfSight
from lensframe.simulate.multiple_images import draw_systems
from lensframe.simulate.options import MockOptions
from lensframe.simulate.presets import PRESETS

__all__ = ["Mock", "MockOptions", "simulate"]

Columns: TypeAlias = dict[str, NDArray[Any]]
Observed: TypeAlias = Callable[[Floats, Floats], Booleans]

TRUTH_PIXELS = 300
"""Along the longer side of truth.fits."""
TYPICAL_EFFICIENCY = 0.63
"""D_ls/D_s for a lens at z = 0.3 and sources at 1, for which `line_of_sight` = 1 is to scale."""
# Peak memory for each galaxy, without and with p(z): measured with tracemalloc, and rounded up.
_BYTES, _BYTES_WITH_PZ = 200, 3500
_SHARED_WITH_FITS = {"z_lens", "h0", "omega_m"}


@dataclass(frozen=True, eq=False)
class Mock:
    """Catalogues, and the truth behind them."""

    options: MockOptions
    lens: Lens
    frame: Frame
    x: Floats
    y: Floats
    table: Columns
    """ra and dec, or x and y; e1, e2, size; and the columns of the options that apply."""
    redshifts: Floats | None = None
    """The true redshift of each galaxy, hidden ones included."""
    blank: Columns | None = None
    """An unlensed catalogue of the same population, to calibrate raw sizes."""
    images: Columns | None = None
    """Multiple images: system (from 1), position and z."""
    image_redshifts: Floats | None = None
    """The true redshift of each system, in the order of their numbers."""
    halos: tuple[dict[str, float], ...] = ()
    """A survey preset's true host halos: x, y, m200, concentration, axis_ratio and angle."""
    members: Columns | None = None
    """Cluster galaxies: position, mag, and the shape of their light as e1 and e2."""
    delays: Columns | None = None
    """The rows of `images` that have delay and delay_error in days, and perhaps fluxes."""
    aperture: dict[str, str | float] | None = None
    """A measured mass, as the options of the term `aperture`."""
    arc: MockArc | None = None
    """A giant arc's pixels, and its true source."""

    def truth(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """The true κ; with a lens redshift, for D_ls/D_s = 1."""
        return self.lens.kappa(x, y)

    def save(self, folder: str | Path, overwrite: bool = False) -> list[Path]:
        """Write truth.fits and catalog.csv, and a file for each other table that it has."""
        folder = files.expanded(folder)
        named = {"catalog": self.table, "blank": self.blank, "images": self.images}
        named |= {"members": self.members, "delays": self.delays}
        if self.halos:
            named["true_halos"] = {k: np.array([h[k] for h in self.halos]) for k in self.halos[0]}
        tables = {folder / f"{name}.csv": rows for name, rows in named.items() if rows is not None}
        writers = {"truth.fits": self._write_truth}
        if self.arc is not None:
            writers |= self.arc.writers(self.frame)
        pictures = {folder / name: write for name, write in writers.items()}
        configs = {folder / name: config for name, config in self._configs().items()}
        paths = [*tables, *configs, *pictures]
        files.check_writable(paths, overwrite)
        for path, write in pictures.items():
            with files.atomic(path, overwrite) as scratch:
                write(scratch)
        for path, table in tables.items():
            with files.atomic(path, overwrite) as scratch:
                rows = np.column_stack(list(table.values()))
                np.savetxt(scratch, rows, "%.12g", ",", header=",".join(table), comments="")
        for path, config in configs.items():
            files.write_text(path, tomli_w.dumps(config), overwrite)
        return paths

    def _configs(self) -> dict[str, dict[str, Any]]:
        """Configs that fit the data which no table holds."""
        run, found = self.options.model_dump(include=_SHARED_WITH_FITS), {}
        if self.aperture is not None:
            terms = {"shear": {}, "aperture": self.aperture}
            found["aperture.toml"] = run | {"catalog": "catalog.csv", "terms": terms}
        if self.arc is not None:
            start = {"catalog": "catalog.csv"} if self.images is None else {"images": "images.csv"}
            model = {"halos": "auto"} if self.members is None else {"members": "members.csv"}
            terms = {"shear" if self.images is None else "images": {}, "arc": self.arc.term_options}
            found["arc.toml"] = run | start | model | {"terms": terms}
        return found

    def _write_truth(self, path: Path) -> None:
        pixel = max(self.options.extent) / TRUTH_PIXELS
        counts = (int(np.ceil(side / pixel - 1e-9)) for side in self.options.extent)
        xs, ys = (pixel * (np.arange(n) - (n - 1) / 2) for n in counts)
        cards: dict[str, Any] = {"BTYPE": "kappa", "SEED": self.options.seed}
        if self.options.z_lens is not None:
            cards["Z_LENS"] = (self.options.z_lens, "kappa refers to D_ls/D_s = 1")
        write_kappa(path, self.truth(xs, ys[:, None]), pixel, self.frame, cards)


def simulate(
    options: MockOptions, lens: Lens | None = None, observed: Observed | None = None
) -> Mock:
    """Observe `lens`, or else the one that the options name.

    Galaxies and images stay where both the options' mask and `observed(x, y)` allow them.
    """
    require_memory(
        options.unlensed_number * (_BYTES_WITH_PZ if options.photoz_scatter else _BYTES),
        f"A mock of {options.unlensed_number:,.0f} galaxies",
        "Lower side, density or number.",
    )
    frame, distances = Frame(options.center), options.distances
    # Separate streams, and the mask last: changing one option leaves the other draws as they are.
    streams = np.random.default_rng(options.seed).spawn(12)
    placing, measuring, hiding, blank_field, strong = streams[:5]
    lumps, light, structure, surveying, timing, weighing, imaging = streams[5:]

    cluster = _named_cluster(options, frame, lumps) if lens is None else Cluster(lens, ())
    lens, members = cluster.lens, None
    if options.members and distances is not None:
        lens, members = _with_members(options, frame, lens, distances, light)
    if options.line_of_sight:
        amplitude = options.line_of_sight / (1 if distances is None else TYPICAL_EFFICIENCY)
        lens += LineOfSight(2 * max(options.extent), amplitude, structure)
    visible = _visibility(options, frame, observed)

    x, y, z, efficiency = galaxies.draw_galaxies(options, lens, distances, placing)
    diluting, bending, colours = surveying.spawn(3)
    extra: Columns = {}
    if options.contamination:
        chance = observables.membership(cluster.lens.kappa(x, y), options.contamination)
        efficiency = efficiency * (diluting.random(len(x)) >= chance)
        extra["membership"] = chance
    kappa, gamma = efficiency * lens.kappa(x, y), efficiency * lens.gamma(x, y)
    table = _measure(options, frame, x, y, kappa, gamma, measuring)
    if options.flexion_error is not None:
        turn, error = _turn(frame, table), options.flexion_error
        extra |= observables.flexion_columns(lens, x, y, efficiency, turn, error, bending)
    if options.photoz_scatter is not None:
        extra |= observables.photometric_redshifts(options, z, colours)
    elif distances is not None:
        table["z"] = galaxies.hide(z, options.z_hidden, hiding)
    keep = visible(x, y)
    if not keep.any():
        raise InputError("No galaxy is left in the mock. Check mask, center, side and density.")

    images = image_redshifts = delays = aperture = arc = None
    if options.systems and distances is not None:
        systems = draw_systems(options, lens, distances, visible, strong)
        image_redshifts = np.array([z for z, _ in systems])
        images = _measure_images(options, frame, systems, strong)
        if options.delays:
            delays = _measure_delays(options, lens, distances, systems, images, timing)
    main = cluster.halos[0] if cluster.halos else {"x": 0.0, "y": 0.0}
    if options.arc and distances is not None:
        strength = float(distances.efficiency(options.arc_z))
        arc = draw_arc(options, lens, strength, complex(main["x"], main["y"]), imaging)
    if options.aperture_radius is not None:
        aperture = observables.aperture_datum(options, lens, frame, main["x"], main["y"], weighing)
    return Mock(
        options,
        lens,
        frame,
        x[keep],
        y[keep],
        table={name: column[keep] for name, column in (table | extra).items()},
        redshifts=None if distances is None else z[keep],
        blank=_blank_field(options, frame, blank_field) if options.sizes == "raw" else None,
        images=images,
        image_redshifts=image_redshifts,
        halos=cluster.halos,
        members=members,
        delays=delays,
        aperture=aperture,
        arc=arc,
    )


def _named_cluster(options: MockOptions, frame: Frame, rng: Generator) -> Cluster:
    distances = options.distances
    if not isinstance(options.lens, str):
        return Cluster(LensSum(tuple(halo.build(distances) for halo in options.lens)), ())
    if options.is_survey and distances is not None:
        return draw_cluster(options, distances, rng)
    return Cluster(PRESETS.get(options.lens) or ImageLens.from_fits(options.lens, frame), ())


def _with_members(
    options: MockOptions, frame: Frame, lens: Lens, distances: Distances, rng: Generator
) -> tuple[Lens, Columns]:
    """The lens with its galaxies' halos, and their table. The light has the halos' shapes."""
    halos, magnitudes = draw_members(options, lens, distances, rng)
    table = _positions(frame, halos["x"], halos["y"])
    shape = halos["e1"] + 1j * halos["e2"]
    e = np.tanh(np.abs(shape) / 2) * np.exp(1j * (np.angle(shape) - 2 * _turn(frame, table)))
    return lens + ClumpLens(halos), table | {"mag": magnitudes, "e1": e.real, "e2": e.imag}


def _visibility(options: MockOptions, frame: Frame, observed: Observed | None) -> Observed:
    tests = [] if observed is None else [observed]
    if options.mask is not None:
        from lensframe.inputs.masks.mask import read_mask
        from lensframe.inputs.options import MaskOptions

        tests.append(read_mask(MaskOptions(file=options.mask), frame, None).observed)
    return lambda x, y: np.all([np.ones(len(x), bool), *(test(x, y) for test in tests)], axis=0)


def _positions(frame: Frame, x: Floats, y: Floats) -> Columns:
    if frame.center is None:
        return {"x": x, "y": y}
    return dict(zip(("ra", "dec"), frame.to_sky(x, y), strict=True))


def _turn(frame: Frame, positions: Columns) -> Floats:
    """Radians from the plane's axes to local west and north, to which sky catalogues refer."""
    return np.zeros(1) if frame.center is None else frame.turn(positions["ra"], positions["dec"])


def _measure(
    options: MockOptions,
    frame: Frame,
    x: Floats,
    y: Floats,
    kappa: Floats,
    gamma: Complexes,
    rng: Generator,
) -> Columns:
    """The positions, shapes and sizes of galaxies seen through this κ and γ."""
    shapes, noise, sizes, failures = rng.spawn(4)
    table = _positions(frame, x, y)
    if options.shape_noise is None:
        source = galaxies.source_ellipticities(options.intrinsic, len(x), shapes)
    else:
        source = galaxies.gaussian_ellipticities(options.shape_noise, len(x), shapes)
    e = galaxies.lensed_ellipticities(source, kappa, gamma)
    if options.ellipticity == "chi":
        e = 2 * e / (1 + np.abs(e) ** 2)
    e = observables.with_wild_shapes(options, e * np.exp(-2j * _turn(frame, table)), failures)
    errors = noise.normal(0, options.measurement_error, (2, len(x)))
    table |= {"e1": e.real + errors[0], "e2": e.imag + errors[1]}
    if options.measurement_error:
        table["sigma"] = np.full(len(x), options.measurement_error)
    magnification = 1 / ((1 - kappa) ** 2 - np.abs(gamma) ** 2)
    return table | galaxies.size_columns(options, magnification, sizes)


def _blank_field(options: MockOptions, frame: Frame, rng: Generator) -> Columns:
    count = options.blank_number
    x, y = (rng.uniform(-side / 2, side / 2, count) for side in options.extent)
    return _measure(options, frame, x, y, np.zeros(count), np.zeros(count, complex), rng)


def _measure_images(
    options: MockOptions, frame: Frame, systems: list[tuple[float, Complexes]], rng: Generator
) -> Columns:
    redshifts, positions = zip(*systems, strict=True)
    system = np.repeat(np.arange(len(systems)), [len(images) for images in positions])
    exact = np.hstack(positions)
    x, y = rng.normal([exact.real, exact.imag], options.image_error)
    listed = galaxies.hide(np.array(redshifts), options.image_z_hidden, rng)
    return {"system": system + 1, **_positions(frame, x, y), "z": listed[system]}


def _measure_delays(
    options: MockOptions,
    lens: Lens,
    distances: Distances,
    systems: list[tuple[float, Complexes]],
    images: Columns,
    rng: Generator,
) -> Columns:
    """The first systems. One with a delay has a spectrum, so its redshift is never hidden."""
    timed = images["system"] <= options.delays
    parts = [
        {"z": np.full(len(exact), z)}
        | observables.delay_columns(options, lens, distances, z, exact, rng)
        for z, exact in systems[: options.delays]
    ]
    measured = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {name: column[timed] for name, column in images.items()} | measured
