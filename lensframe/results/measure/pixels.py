"""The regular grids on which maps are published, and their world coordinates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lensframe.arrays import Complexes, Floats
from lensframe.frame import Frame
from lensframe.lens.maps import Maps

MOST_PIXELS = 512
MOST_CORE_PIXELS = 1024


@dataclass(frozen=True, eq=False)
class Pixels:
    """Square pixels with centres at `xs` and `ys`, and the grid from which they are filled."""

    maps: Maps
    xs: Floats
    ys: Floats

    @property
    def size(self) -> float:
        return float(self.xs[-1] - self.xs[0]) / (self.xs.size - 1)

    def resample(self, values: Floats) -> Floats:
        """From the grid's points to the pixels' centres."""
        if self.xs is self.maps.xs:
            return values
        return self.maps.interpolate(values, self.xs, self.ys[:, None])

    def deflection(self, efficiency: float = 1.0) -> Complexes:
        if self.xs is self.maps.xs:
            return np.asarray(efficiency * (self.maps.alpha1 + 1j * self.maps.alpha2))
        return efficiency * self.maps.deflection(self.xs, self.ys[:, None])

    def magnification(self, efficiency: float = 1.0) -> Floats:
        """From resampled κ and γ, since μ itself has poles."""
        kappa, gamma1, gamma2 = (
            efficiency * self.resample(values)
            for values in (self.maps.kappa, self.maps.gamma1, self.maps.gamma2)
        )
        with np.errstate(divide="ignore"):
            return np.asarray(1 / ((1 - kappa) ** 2 - gamma1**2 - gamma2**2))

    def cards(self, frame: Frame) -> dict[str, Any]:
        return wcs_cards(frame, float(self.xs[0]), float(self.ys[0]), self.size)


def is_even(maps: Maps) -> bool:
    """Whether the grid's own points can serve as pixel centres."""
    step = (maps.xs[-1] - maps.xs[0]) / (maps.xs.size - 1)
    return all(
        np.allclose(axis, axis[0] + step * np.arange(axis.size), rtol=0, atol=1e-6 * step)
        for axis in (maps.xs, maps.ys)
    )


def finest_cell(maps: Maps) -> float:
    return float(min(np.diff(maps.xs).min(), np.diff(maps.ys).min()))


def field_pixels(maps: Maps) -> Pixels:
    """The whole field: an even grid as it is, any other resampled."""
    if is_even(maps):
        return Pixels(maps, maps.xs, maps.ys)
    side = float(max(np.ptp(maps.xs), np.ptp(maps.ys)))
    size = side / min(np.ceil(side / finest_cell(maps) - 1e-6), MOST_PIXELS - 1)

    def centres(axis: Floats) -> Floats:
        count = max(int(np.ptp(axis) / size + 1e-8) + 1, 2)
        return np.asarray((axis[0] + axis[-1]) / 2 + size * (np.arange(count) - (count - 1) / 2))

    return Pixels(maps, centres(maps.xs), centres(maps.ys))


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


def to_wcs(cards: dict[str, Any]) -> Any:
    from astropy.wcs import WCS

    return WCS(cards)
