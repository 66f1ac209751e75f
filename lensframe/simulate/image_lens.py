"""Any image of κ as a lens."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arrays import Complexes, Floats
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.simulate.kappa_fits import read_kappa
from lensframe.simulate.lenses import Lens

_MEAN_LOG_RADIUS = np.pi / 4 - 1.5 - np.log(2) / 2
"""The mean of ln r over a unit square."""


class ImageLens(Lens):
    """κ on square pixels of side `pixel`, centred on (x, y), with no mass outside or in NaNs.

    Columns run along x and rows along y. Positions beyond the image are refused.
    """

    def __init__(self, image: ArrayLike, pixel: float, x: float = 0.0, y: float = 0.0) -> None:
        values = np.array(image, float)
        if values.ndim != 2 or min(values.shape) < 4 or np.isinf(values).any():
            raise InputError(
                f"lens: the κ image, of shape {values.shape}, must have two axes, "
                "at least 4 pixels along each, and no infinite value."
            )
        if not pixel > 0:
            raise InputError(f"lens: pixel = {pixel} is out of range. Give its side in arcsec.")
        self.image: Floats = np.nan_to_num(values)
        self.pixel = pixel
        rows, columns = values.shape
        self.xs: Floats = x + pixel * (np.arange(columns) - (columns - 1) / 2)
        self.ys: Floats = y + pixel * (np.arange(rows) - (rows - 1) / 2)

    @classmethod
    def from_fits(cls, path: str | Path, frame: Frame | None = None) -> "ImageLens":
        """Read through the file's WCS. Unless `frame` is on the sky, a sky image is centred."""
        return cls(*read_kappa(Path(path), frame or Frame()))

    def kappa(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return self._sample(self._kappa, x, y)

    def gamma(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        real, imaginary = (self._sample(spline, x, y) for spline in self._gamma)
        return np.asarray(real + 1j * imaginary)

    def alpha(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        real, imaginary = (self._sample(spline, x, y) for spline in self._alpha)
        return np.asarray(real + 1j * imaginary)

    def psi(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return self._sample(self._psi, x, y)

    @cached_property
    def _psi(self) -> Any:
        own_pixel = np.log(self.pixel) + _MEAN_LOG_RADIUS
        return self._convolved(lambda z: np.log(np.abs(z)) + 0j, own_pixel)[0]

    @cached_property
    def _kappa(self) -> Any:
        return self._spline(self.image)

    @cached_property
    def _gamma(self) -> tuple[Any, Any]:
        return self._convolved(lambda z: -1 / z.conj() ** 2)  # eq. 2.3

    @cached_property
    def _alpha(self) -> tuple[Any, Any]:
        return self._convolved(lambda z: 1 / z.conj())

    def _convolved(
        self, kernel: Callable[[Complexes], Complexes], centre: float = 0.0
    ) -> tuple[Any, Any]:
        """`centre` is the kernel for a pixel itself, which neither shears nor deflects there."""
        from scipy import fft

        # Twice the size, so that no mass wraps around.
        shape = [fft.next_fast_len(2 * side) for side in self.image.shape]
        dy, dx = (fft.fftfreq(side) * side * self.pixel for side in shape)
        offsets = dx + 1j * dy[:, None]
        offsets[0, 0] = 1
        response = kernel(offsets) * self.pixel**2 / np.pi
        response[0, 0] = centre * self.pixel**2 / np.pi
        field = fft.ifft2(fft.fft2(self.image, shape) * fft.fft2(response))
        field = field[: len(self.ys), : len(self.xs)]
        return self._spline(field.real), self._spline(field.imag)

    def _spline(self, values: Floats) -> Any:
        from scipy.interpolate import RectBivariateSpline

        return RectBivariateSpline(self.ys, self.xs, values, bbox=self._edges)

    @property
    def _edges(self) -> list[float]:
        half = self.pixel / 2
        return [self.ys[0] - half, self.ys[-1] + half, self.xs[0] - half, self.xs[-1] + half]

    def _sample(self, spline: Any, x: ArrayLike, y: ArrayLike) -> Floats:
        xs, ys = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        bottom, top, left, right = self._edges
        beyond = np.max([left - xs, xs - right, bottom - ys, ys - top], initial=0)
        if beyond > 1e-3 * self.pixel:
            raise InputError(
                f"lens: the κ image covers x from {left:.1f}″ to {right:.1f}″ and y from "
                f"{bottom:.1f}″ to {top:.1f}″, and a position lies {beyond:.1f}″ beyond it. "
                "Make side smaller, move center onto the image, or pad the image."
            )
        return np.asarray(spline.ev(ys, xs))
