"""Multiply imaged sources behind a critical lens."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from lensframe.arrays import Booleans, Complexes, Floats
from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.lens.lens_equation import find_images
from lensframe.simulate.lenses import Lens
from lensframe.simulate.options import MockOptions

REDSHIFTS_BEHIND_LENS = (0.5, 4.0)
"""The range of z − z_lens."""
HIGHEST_MAGNIFICATION = 100.0
"""Beyond this an image is an arc with no clear position, and its source is passed over."""
GRID_POINTS = 200
TRIES_PER_SYSTEM = 200


def draw_systems(
    options: MockOptions,
    lens: Lens,
    distances: Distances,
    visible: Callable[[Floats, Floats], Booleans],
    rng: Generator,
) -> list[tuple[float, Complexes]]:
    """The redshift and the exact images, at least two, of each source."""
    xs, ys = (np.linspace(-side / 2, side / 2, GRID_POINTS) for side in options.extent)
    # The middles of the cells, so that a point moved within its cell stays in the field.
    cell_x, cell_y = np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2)
    kappa, shear = lens.kappa(cell_x, cell_y), np.abs(lens.gamma(cell_x, cell_y))
    finder = _ImageFinder(lens, xs, ys)

    def draw() -> tuple[float, Complexes] | None:
        z = distances.z_lens + rng.uniform(*REDSHIFTS_BEHIND_LENS)
        efficiency = float(distances.efficiency(z))
        # Every multiple source has an image of negative parity: start from that one.
        saddles = np.flatnonzero(efficiency * shear > np.abs(1 - efficiency * kappa))
        if not saddles.size:
            return None
        cell = rng.choice(saddles)
        x = cell_x.flat[cell] + (xs[1] - xs[0]) * rng.uniform(-0.5, 0.5)
        y = cell_y.flat[cell] + (ys[1] - ys[0]) * rng.uniform(-0.5, 0.5)
        if abs(lens.magnification(x, y, efficiency)) > HIGHEST_MAGNIFICATION:
            return None
        source = complex(x, y) - efficiency * complex(lens.alpha(x, y))
        images = finder.images(source, efficiency)
        mu = lens.magnification(images.real, images.imag, efficiency)
        maximum = (mu > 0) & (efficiency * lens.kappa(images.real, images.imag) > 1)
        seen = visible(images.real, images.imag) & ~(maximum & (mu < 1))
        usable = seen.sum() >= 2 and np.abs(mu).max(initial=0) <= HIGHEST_MAGNIFICATION
        return (z, images[seen]) if usable else None

    systems = []
    for _ in range(options.systems):
        system = next(filter(None, (draw() for _ in range(TRIES_PER_SYSTEM))), None)
        if system is None:
            raise InputError(
                "systems: this lens makes no multiple images in the observed field. "
                "Choose a stronger lens, such as 'critical', a lower z_lens, or a larger side."
            )
        systems.append(system)
    return systems


class _ImageFinder:
    """Solves the lens equation in the field, tracing its grid only once for all sources."""

    def __init__(self, lens: Lens, xs: Floats, ys: Floats) -> None:
        self._lens, self._xs, self._ys = lens, xs, ys
        self._grid = np.reshape(np.meshgrid(xs, ys), (2, -1))
        self._on_grid = {
            field: field(*self._grid) for field in (lens.alpha, lens.kappa, lens.gamma)
        }

    def images(self, source: complex, efficiency: float) -> Complexes:
        def deflection(x: Floats, y: Floats) -> Complexes:
            return efficiency * self._evaluate(self._lens.alpha, x, y)

        def jacobian(x: Floats, y: Floats) -> list[Floats]:
            kappa = efficiency * self._evaluate(self._lens.kappa, x, y).real
            gamma = efficiency * self._evaluate(self._lens.gamma, x, y)
            return [kappa + gamma.real, gamma.imag, gamma.imag, kappa - gamma.real]

        return find_images(deflection, jacobian, source, self._xs, self._ys)

    def _evaluate(self, field: Callable[..., Any], x: Floats, y: Floats) -> Complexes:
        if np.array_equal([x, y], self._grid):
            return np.asarray(self._on_grid[field])
        # Newton steps may leave the field, where an image of κ says nothing.
        return np.asarray(field(np.clip(x, *self._xs[[0, -1]]), np.clip(y, *self._ys[[0, -1]])))
