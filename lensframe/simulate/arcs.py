"""A giant arc with its counter-images: a clumpy galaxy on a caustic, as a telescope sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from lensframe.arrays import Booleans, Complexes, Floats
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.simulate.kappa_fits import write_kappa
from lensframe.simulate.lenses import Lens
from lensframe.simulate.options import MockOptions

# The source, in arcsec: a small star-forming disc, of central brightness 1.
_DISC_SCALE, _DISC_AXIS_RATIO, _SOURCE_RADIUS = 0.13, 0.7, 0.6
_KNOTS, _KNOT_SPREAD, _KNOT_WIDTH, _KNOT_PEAKS = 5, 0.28, 0.04, (0.4, 1.0)
_SOURCE_PIXEL = 0.01

_REACH = 80.0
"""Arcsec from the lens's centre within which images are drawn."""
_CELLS = 300
_CANDIDATES = 40
_TANGENTIAL_RANGE = (-0.1, -0.02)
"""Of 1 − κ − |γ| at one image: just inside the critical curve, so the source is near a caustic."""
_MAGNIFICATION = 40.0
"""The total that is aimed at. It gives about 10⁴ pixels at the resolution of HST."""
_PSF_FWHM, _PSF_HALF_SIDE = 2.0, 3
_GROWTH, _BORDER = 3, 10
"""Pixels around the light that are fitted, and around those that are blank."""


@dataclass(frozen=True, eq=False)
class MockArc:
    """Images as (rows, columns), with columns along x. Positions are x + iy in arcsec."""

    image: Floats
    psf: Floats
    area: Booleans
    noise: float
    z: float
    pixel: float
    centre: complex
    source: Floats
    """The true, unlensed galaxy, on pixels of 0.01″ around `source_centre`."""
    source_centre: complex

    @property
    def term_options(self) -> dict[str, str | float]:
        """Those of the term `arc`, in the folder that holds the files."""
        files = {"image": "arc.fits", "psf": "arc_psf.fits", "area": "arc_area.fits"}
        return {**files, "noise": self.noise, "z": self.z}

    def writers(self, frame: Frame) -> dict[str, Callable[[Path], None]]:
        """For each file's name, what writes it."""

        def writer(image: Floats, pixel: float, centre: complex) -> Callable[[Path], None]:
            return lambda path: write_kappa(path, image, pixel, frame, {}, centre)

        return {
            "arc.fits": writer(self.image.astype(np.float32), self.pixel, self.centre),
            "arc_psf.fits": writer(self.psf, self.pixel, 0j),
            "arc_area.fits": writer(self.area.astype(np.float32), self.pixel, self.centre),
            "arc_source.fits": writer(self.source, _SOURCE_PIXEL, self.source_centre),
        }


def draw_arc(
    options: MockOptions, lens: Lens, efficiency: float, centre: complex, rng: Generator
) -> MockArc:
    """Trace each pixel near `centre` back to the source, then blur and add noise."""
    from scipy import ndimage

    def traced(z: Complexes) -> Complexes:
        return np.asarray(z - efficiency * lens.alpha(z.real, z.imag))

    width, height = options.extent
    half = min(_REACH, width / 2 - abs(centre.real), height / 2 - abs(centre.imag))
    cell, pixel = 2 * half / _CELLS, options.arc_pixel
    coarse = centre + _square(_CELLS, cell)
    beta = traced(coarse)
    position = _source_position(lens, efficiency, coarse, beta, cell, rng)
    light = _clumpy_disc(rng)

    # Only the cells whose rays pass near the source are traced pixel by pixel.
    near = ndimage.binary_dilation(np.abs(beta - position) < _SOURCE_RADIUS + cell)
    count = int(2 * half / pixel)
    axis = pixel * (np.arange(count) - (count - 1) / 2)
    cells = ((axis + half) / cell).astype(int)
    rows, columns = np.nonzero(near[np.ix_(cells, cells)])
    z = centre + axis[columns] + 1j * axis[rows]
    lit = np.abs(traced(z) - position) < _SOURCE_RADIUS + pixel
    rows, columns = rows[lit], columns[lit]
    values = light(traced(z[lit, None] + _square(2, pixel / 2).ravel()) - position).mean(axis=1)

    margin = _GROWTH + _BORDER
    sharp = np.zeros((np.ptp(rows) + 1 + 2 * margin, np.ptp(columns) + 1 + 2 * margin))
    sharp[rows - rows.min() + margin, columns - columns.min() + margin] = values
    psf = 0.5 ** np.abs(2 * _square(2 * _PSF_HALF_SIDE + 1, 1) / _PSF_FWHM) ** 2
    psf /= psf.sum()
    blurred, noise = ndimage.convolve(sharp, psf), options.arc_noise
    middle_x, middle_y = ((axis[n.min()] + axis[n.max()]) / 2 for n in (columns, rows))
    return MockArc(
        image=rng.normal(blurred, noise),
        psf=psf,
        area=ndimage.binary_dilation(blurred > noise / 2, iterations=_GROWTH),
        noise=noise,
        z=options.arc_z,
        pixel=pixel,
        centre=centre + complex(middle_x, middle_y),
        source=light(_square(round(2 * _SOURCE_RADIUS / _SOURCE_PIXEL) + 1, _SOURCE_PIXEL)),
        source_centre=position,
    )


def _square(count: int, step: float) -> Complexes:
    axis = step * (np.arange(count) - (count - 1) / 2)
    return np.asarray(axis + 1j * axis[:, None])


def _source_position(
    lens: Lens, efficiency: float, z: Complexes, beta: Complexes, cell: float, rng: Generator
) -> complex:
    """Of some random places inside the tangential caustic, the one nearest the aim in μ."""
    focus = 1 - efficiency * lens.kappa(z.real, z.imag)
    tangential = focus - efficiency * np.abs(lens.gamma(z.real, z.imag))
    low, high = _TANGENTIAL_RANGE
    candidates = beta[(low < tangential) & (tangential < high) & (focus > 0)]
    if not candidates.size:
        raise InputError(
            f"arc: this lens has no tangential critical curve within {_REACH:.0f}″ of its centre. "
            "Choose a stronger lens, such as 'core' or 'critical', or a higher arc_z."
        )
    tried = rng.choice(candidates, _CANDIDATES)
    covered = np.array([np.sum(np.abs(beta - each) < _SOURCE_RADIUS) for each in tried]) * cell**2
    return complex(tried[np.abs(covered / (np.pi * _SOURCE_RADIUS**2) - _MAGNIFICATION).argmin()])


def _clumpy_disc(rng: Generator) -> Callable[[Complexes], Floats]:
    """Surface brightness by offset: an exponential disc that fades to 0, and Gaussian knots."""
    turn = np.exp(2j * np.pi * rng.random())
    knots = _KNOT_SPREAD * np.sqrt(rng.random(_KNOTS)) * np.exp(2j * np.pi * rng.random(_KNOTS))
    peaks = rng.uniform(*_KNOT_PEAKS, _KNOTS)

    def light(offset: Complexes) -> Floats:
        z = offset * turn
        disc = np.exp(-np.hypot(z.real, z.imag / _DISC_AXIS_RATIO) / _DISC_SCALE)
        lumps = np.exp(-(np.abs(z[..., None] - knots) ** 2) / (2 * _KNOT_WIDTH**2)) @ peaks
        return np.asarray(np.maximum(disc - np.exp(-_SOURCE_RADIUS / _DISC_SCALE), 0) + lumps)

    return light
