"""The regular grids on which maps are published, and their world coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lensframe.arrays import Complexes, Floats
from lensframe.frame import Frame
from lensframe.lens.maps import Maps
from lensframe.lens.report_image import ReportImage
from lensframe.lens.sampling import bilinear, sampled
from lensframe.results.record import Record, table_of

MOST_PIXELS = 512
MOST_CORE_PIXELS = 1024
_HALO_PIXELS = 400
"""A side of the field with halos: they need finer pixels than the grid that holds the rest."""
_GALAXY_PIXELS = 800
"""A side of the core with member galaxies: about 0.2 arcsec each in a large cluster."""
_CORE_PIXEL = 0.1
"""Arcsec: the finest pixel around galaxies, a third of their smallest Einstein radius."""


@dataclass(frozen=True, eq=False)
class Pixels:
    """Square pixels with centres at `xs` and `ys`, and the grid from which they are filled."""

    maps: Maps
    xs: Floats
    ys: Floats

    @property
    def size(self) -> float:
        """The side of a pixel in arcsec."""
        return float(self.xs[-1] - self.xs[0]) / (self.xs.size - 1)

    def resample(self, values: Floats) -> Floats:
        """From the grid's points to the pixels' centres."""
        if self.xs is self.maps.xs:
            return values
        if self.maps.components:
            return bilinear(self.maps, values, self.xs, self.ys)
        return self.maps.interpolate(values, self.xs, self.ys[:, None])

    def image(self, name: str) -> Floats:
        """One of the lens's six fields. With components, κ is the mean over each pixel."""
        if not self.maps.components:
            return self.resample(getattr(self.maps, name))
        return self._sampled["mean_kappa" if name == "kappa" else name]

    def deflection(self, efficiency: float = 1.0) -> Complexes:
        """α₁ + iα₂ at the pixels' centres."""
        if self.maps.components or self.xs is self.maps.xs:
            return np.asarray(efficiency * (self.image("alpha1") + 1j * self.image("alpha2")))
        return efficiency * self.maps.deflection(self.xs, self.ys[:, None])

    def magnification(self, efficiency: float = 1.0) -> Floats:
        """At the pixels' centres, from κ and γ there, since μ itself has poles."""
        kappa = self._sampled["kappa"] if self.maps.components else self.image("kappa")
        gamma1, gamma2 = efficiency * self.image("gamma1"), efficiency * self.image("gamma2")
        with np.errstate(divide="ignore"):
            return np.asarray(1 / ((1 - efficiency * kappa) ** 2 - gamma1**2 - gamma2**2))

    @cached_property
    def _sampled(self) -> dict[str, Floats]:
        images = sampled(self.maps, self.xs, self.ys)
        for image in images.values():
            image.flags.writeable = False
        return images

    def cards(self, frame: Frame) -> dict[str, Any]:
        """The FITS keywords of the pixels' world coordinates."""
        return wcs_cards(frame, float(self.xs[0]), float(self.ys[0]), self.size)


def is_even(maps: Maps) -> bool:
    """Whether the grid's own points can serve as pixel centres."""
    step = (maps.xs[-1] - maps.xs[0]) / (maps.xs.size - 1)
    return all(
        np.allclose(axis, axis[0] + step * np.arange(axis.size), rtol=0, atol=1e-6 * step)
        for axis in (maps.xs, maps.ys)
    )


def finest_cell(maps: Maps) -> float:
    """The shortest side of a cell, in arcsec."""
    return float(min(np.diff(maps.xs).min(), np.diff(maps.ys).min()))


def record_pixels(record: Record) -> Pixels:
    """`field_pixels`, whose images are computed once for a result."""
    memory = record.maps._memory
    pixels: Pixels = memory.get("pixels") or memory.setdefault("pixels", field_pixels(record.maps))
    return pixels


def record_core(record: Record) -> Pixels | None:
    """Finer pixels where the lens needs them; their images are computed once for a result.

    With components they cover the multiple images, or else most of the galaxies.
    """
    maps = record.maps
    if "core" not in maps._memory:
        maps._memory["core"] = _strong_core(record) if maps.components else core_pixels(maps)
    core: Pixels | None = maps._memory["core"]
    return core


def _strong_core(record: Record) -> Pixels | None:
    maps, images = record.maps, table_of(record, "images")
    galaxies = [mass.centres for mass in maps.components if mass.galaxies]
    if images is not None and {"x", "y"} <= images.keys() and len(images["x"]) > 1:
        x, y = (np.array([images[axis].min(), images[axis].max()]) for axis in "xy")
        # Counter-images, and the critical curves of distant sources, lie further out.
        margin = 0.25 * max(np.ptp(x), np.ptp(y))
    elif galaxies:
        places, margin = np.concatenate(galaxies), 5.0
        x, y = np.quantile([places.real, places.imag], [0.1, 0.9], axis=1).T
    else:
        return core_pixels(maps)
    x, y = (
        np.clip(ends + np.array([-margin, margin]), axis[0], axis[-1])
        for ends, axis in ((x, maps.xs), (y, maps.ys))
    )
    most = _GALAXY_PIXELS if galaxies else MOST_PIXELS
    size = max(_CORE_PIXEL, max(np.ptp(x), np.ptp(y)) / (most - 1))
    if size >= record_pixels(record).size or min(np.ptp(x), np.ptp(y)) < size:
        return None
    return Pixels(maps, _centres(x, size), _centres(y, size))


def field_pixels(maps: Maps) -> Pixels:
    """The whole field: an even grid as it is, or subdivided for components; any other resampled."""
    even, side = is_even(maps), float(max(np.ptp(maps.xs), np.ptp(maps.ys)))
    cells = np.ceil(side / finest_cell(maps) - 1e-6)
    if maps.components:
        most = MOST_PIXELS if any(mass.galaxies for mass in maps.components) else _HALO_PIXELS
        size = side / (cells * max(most // cells, 1) if even else MOST_PIXELS - 1)
    elif even:
        return Pixels(maps, maps.xs, maps.ys)
    else:
        size = side / min(cells, MOST_PIXELS - 1)
    return Pixels(maps, _centres(maps.xs, size), _centres(maps.ys, size))


def _centres(axis: Floats, size: float) -> Floats:
    count = max(int(np.ptp(axis) / size + 1e-8) + 1, 2)
    return np.asarray((axis[0] + axis[-1]) / 2 + size * (np.arange(count) - (count - 1) / 2))


def core_pixels(maps: Maps) -> Pixels | None:
    """The fine part of an uneven grid, at its finest cell."""
    if is_even(maps):
        return None
    size, field_size = finest_cell(maps), field_pixels(maps).size

    def centres(axis: Floats) -> Floats:
        steps = np.diff(axis)
        fine = np.flatnonzero(steps <= max(2 * steps.min(), field_size))
        finest = np.flatnonzero(steps <= steps.min() * (1 + 1e-6))
        # Anchored on a grid point, so that an even core is copied and not blurred.
        anchor, most = axis[finest[finest.size // 2]], MOST_CORE_PIXELS // 2
        before = min(int((anchor - axis[fine[0]]) / size + 1e-6), most)
        after = min(int((axis[fine[-1] + 1] - anchor) / size + 1e-6), most - 1)
        return np.asarray(anchor + size * np.arange(-before, after + 1))

    return Pixels(maps, centres(maps.xs), centres(maps.ys))


def wcs_cards(frame: Frame, x0: float = 0.0, y0: float = 0.0, size: float = 1.0) -> dict[str, Any]:
    """FITS keywords for pixels that start at x0, y0. By default, pixels are the plane's arcsec."""
    cards: dict[str, Any] = {"CRPIX1": 1 - x0 / size, "CRPIX2": 1 - y0 / size}
    if frame.center is None:
        axes = [("X", "arcsec", 0.0, size), ("Y", "arcsec", 0.0, size)]
    else:
        ra, dec = map(float, frame.center)
        axes = [("RA---TAN", "deg", ra, -size / 3600), ("DEC--TAN", "deg", dec, size / 3600)]
        # LONPOLE is spelt out because its default differs at the north pole.
        cards |= {"RADESYS": "ICRS", "LONPOLE": 180.0}
    for number, axis in enumerate(axes, 1):
        keys = (f"{key}{number}" for key in ("CTYPE", "CUNIT", "CRVAL", "CDELT"))
        cards |= dict(zip(keys, axis, strict=True))
    return cards


def image_cards(image: ReportImage, frame: Frame) -> dict[str, Any]:
    """FITS keywords for a term's image, whose pixels may be turned against the plane."""
    matrix, origin = image.affine[:, :2], image.affine[:, 2]
    cards = wcs_cards(frame)
    scales = [cards.pop(f"CDELT{number}") for number in (1, 2)]
    cards["CRPIX1"], cards["CRPIX2"] = (1 - np.linalg.solve(matrix, origin)).tolist()
    return cards | {f"CD{i + 1}_{j + 1}": scales[i] * matrix[i, j] for i, j in np.ndindex(2, 2)}


def to_wcs(cards: dict[str, Any]) -> Any:
    """The astropy WCS of these keywords."""
    from astropy.wcs import WCS

    return WCS(cards)
