"""A simulated observation of a known lens."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from lensframe import files
from lensframe.arrays import Booleans, Complexes, Floats
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.simulate import galaxies
from lensframe.simulate.image_lens import ImageLens
from lensframe.simulate.kappa_fits import write_kappa
from lensframe.simulate.lenses import Lens, LensSum
from lensframe.simulate.multiple_images import draw_systems
from lensframe.simulate.options import MockOptions
from lensframe.simulate.presets import PRESETS

__all__ = ["Mock", "MockOptions", "simulate"]

Columns: TypeAlias = dict[str, NDArray[Any]]
Observed: TypeAlias = Callable[[Floats, Floats], Booleans]

TRUTH_PIXELS = 300
"""Along the longer side of truth.fits."""


@dataclass(frozen=True, eq=False)
class Mock:
    """Catalogues, and the truth behind them."""

    options: MockOptions
    lens: Lens
    frame: Frame
    x: Floats
    y: Floats
    table: Columns
    """ra and dec, or x and y; e1, e2, size; where they apply, sigma, surface_brightness and z."""
    redshifts: Floats | None = None
    """The true redshift of each galaxy, hidden ones included."""
    blank: Columns | None = None
    """An unlensed catalogue of the same population, to calibrate raw sizes."""
    images: Columns | None = None
    """Multiple images: system (from 1), position and z."""
    image_redshifts: Floats | None = None
    """The true redshift of each system, in the order of their numbers."""

    def truth(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """The true κ; with a lens redshift, for D_ls/D_s = 1."""
        return self.lens.kappa(x, y)

    def save(self, folder: str | Path, overwrite: bool = False) -> list[Path]:
        """Write truth.fits and catalog.csv, and blank.csv and images.csv where they apply."""
        named = {"catalog.csv": self.table, "blank.csv": self.blank, "images.csv": self.images}
        tables = {Path(folder, name): table for name, table in named.items() if table is not None}
        truth = Path(folder, "truth.fits")
        files.check_writable([*tables, truth], overwrite)
        with files.atomic(truth, overwrite) as scratch:
            self._write_truth(scratch)
        for path, table in tables.items():
            with files.atomic(path, overwrite) as scratch:
                rows = np.column_stack(list(table.values()))
                np.savetxt(scratch, rows, "%.12g", ",", header=",".join(table), comments="")
        return [*tables, truth]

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
    frame, distances = Frame(options.center), options.distances
    lens = _named_lens(options, frame) if lens is None else lens
    visible = _visibility(options, frame, observed)
    # Separate streams, and the mask last: changing one option leaves the other draws as they are.
    streams = np.random.default_rng(options.seed).spawn(5)
    placing, measuring, hiding, blank_field, strong = streams

    x, y, z, efficiency = galaxies.draw_galaxies(options, lens, distances, placing)
    kappa, gamma = efficiency * lens.kappa(x, y), efficiency * lens.gamma(x, y)
    table = _measure(options, frame, x, y, kappa, gamma, measuring)
    if distances is not None:
        table["z"] = galaxies.hide(z, options.z_hidden, hiding)
    keep = visible(x, y)
    if not keep.any():
        raise InputError("No galaxy is left in the mock. Check mask, center, side and density.")

    images = image_redshifts = None
    if options.systems and distances is not None:
        systems = draw_systems(options, lens, distances, visible, strong)
        image_redshifts = np.array([z for z, _ in systems])
        images = _measure_images(options, frame, systems, strong)
    return Mock(
        options,
        lens,
        frame,
        x[keep],
        y[keep],
        table={name: column[keep] for name, column in table.items()},
        redshifts=None if distances is None else z[keep],
        blank=_blank_field(options, frame, blank_field) if options.sizes == "raw" else None,
        images=images,
        image_redshifts=image_redshifts,
    )


def _named_lens(options: MockOptions, frame: Frame) -> Lens:
    if not isinstance(options.lens, str):
        return LensSum(tuple(halo.build(options.distances) for halo in options.lens))
    return PRESETS.get(options.lens) or ImageLens.from_fits(options.lens, frame)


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
    shapes, noise, sizes = rng.spawn(3)
    table = _positions(frame, x, y)
    source = galaxies.source_ellipticities(options.intrinsic, len(x), shapes)
    e = galaxies.lensed_ellipticities(source, kappa, gamma)
    if options.ellipticity == "chi":
        e = 2 * e / (1 + np.abs(e) ** 2)
    if frame.center is not None:
        e = e * np.exp(-2j * frame.turn(table["ra"], table["dec"]))  # to local west and north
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
