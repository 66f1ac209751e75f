"""All images of a source: the roots θ of β = θ - α(θ)."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from lensframe.arguments import in_unit
from lensframe.arrays import Booleans, Complexes, Floats, Integers
from lensframe.lens.maps import Maps
from lensframe.lens.ray_mesh import RayMesh

Deflection: TypeAlias = Callable[[Floats, Floats], Complexes]
Jacobian: TypeAlias = Callable[[Floats, Floats], Sequence[Floats]]
"""Gives ∂α₁/∂x, ∂α₁/∂y, ∂α₂/∂x and ∂α₂/∂y."""

FEWEST_HALVINGS, MOST_HALVINGS = 1, 12
MOST_TILES = 20_000
"""Bounds the work for a source so well aligned that a whole ring nearly solves the equation."""
NEWTON_STEPS = 40


class Matching(NamedTuple):
    """Indices into the predicted images."""

    partner: Integers
    """One for each observed image; -1 where the model misses it."""
    extra: Integers
    """Those that no observed image claims."""


class _Rays(NamedTuple):
    """Light rays: where they cross the lens and the source plane, and the mapping there."""

    theta: Complexes
    beta: Complexes
    determinant: Floats
    stretch: Floats
    """The Frobenius norm of ∂β/∂θ."""

    def tiles(self) -> "_Rays":
        """From (…, rows, columns) to (corner, tile); corners count along x first."""
        ends = (slice(None, -1), slice(1, None))
        return _Rays._make(
            np.stack([part[..., j, i].ravel() for j in ends for i in ends]) for part in self
        )

    def select(self, chosen: Booleans) -> "_Rays":
        return _Rays._make(part[:, chosen] for part in self)


def find_images(
    deflection: Deflection, jacobian: Jacobian, source: complex, xs: Floats, ys: Floats
) -> Complexes:
    """The images x + iy of a source within the grid, sorted by x.

    The grid must resolve the lens; images may lie much closer together than its points.
    """
    x, y = np.meshgrid(np.asarray(xs, float), np.asarray(ys, float))
    with np.errstate(all="ignore"):
        return _solve(deflection, jacobian, source, _trace(deflection, jacobian, x + 1j * y))


@overload
def predict_images(
    maps: Maps, source: complex, efficiency: float = ...
) -> tuple[Complexes, Floats]: ...
@overload
def predict_images(
    maps: Maps, source: Complexes, efficiency: float | Floats = ...
) -> list[tuple[Complexes, Floats]]: ...
def predict_images(maps: Maps, source: Any, efficiency: Any = 1.0) -> Any:
    """The positions and signed magnifications of the images in the field of a source at x + iy.

    An array of sources gives a list of such pairs, and is faster. With components, rays are traced
    once for these maps, and images with |μ| < 0.001 are left out.
    """
    if hasattr(source, "unit"):
        x, y = (in_unit(part, "arcsec", "source") for part in (source.real, source.imag))
        source = x + 1j * y
    sources, efficiencies = np.broadcast_arrays(
        np.asarray(source, complex), in_unit(efficiency, "", "efficiency")
    )
    if maps.components:
        found = _mesh(maps).images(sources.ravel(), efficiencies.ravel())
    else:
        pairs = zip(sources.ravel().tolist(), efficiencies.ravel().tolist(), strict=True)
        found = [_images_on_grid(maps, *pair) for pair in pairs]
    return found if sources.ndim else found[0]


def _mesh(maps: Maps) -> RayMesh:
    if "mesh" not in maps._memory:
        centres = np.concatenate([each.centres for each in maps.components])
        maps._memory["mesh"] = RayMesh(maps._rays, maps.xs, maps.ys, maps.cells, centres)
    mesh: RayMesh = maps._memory["mesh"]
    return mesh


def _images_on_grid(maps: Maps, source: complex, efficiency: float) -> tuple[Complexes, Floats]:
    def deflection(x: Floats, y: Floats) -> Complexes:
        return efficiency * maps.deflection(x, y)

    def jacobian(x: Floats, y: Floats) -> list[Floats]:
        return [efficiency * part for part in maps.jacobian(x, y)]

    # At the grid points there is nothing to interpolate.
    slopes = (maps.kappa + maps.gamma1, maps.gamma2, maps.gamma2, maps.kappa - maps.gamma1)
    grid = _rays(
        maps.xs + 1j * maps.ys[:, None],
        np.asarray(efficiency * (maps.alpha1 + 1j * maps.alpha2)),
        [efficiency * part for part in slopes],
    )
    with np.errstate(all="ignore"):
        images = _solve(deflection, jacobian, source, grid)
        return images, 1 / _trace(deflection, jacobian, images).determinant


def match_images(observed: ArrayLike, predicted: ArrayLike, within: float = np.inf) -> Matching:
    """Pair images one to one with the least total distance, none farther apart than `within`."""
    from scipy.optimize import linear_sum_assignment

    distance = abs(np.subtract.outer(np.ravel(observed), np.ravel(predicted)))
    # Squared distances would break up a perfect pair to shorten the way of a missed image.
    rows, columns = linear_sum_assignment(np.minimum(distance, within))
    near = distance[rows, columns] <= within
    partner = np.full(distance.shape[0], -1)
    partner[rows[near]] = columns[near]
    return Matching(partner, np.setdiff1d(np.arange(distance.shape[1]), partner))


def _rays(theta: Complexes, alpha: Complexes, slopes: Sequence[Floats]) -> _Rays:
    a11, a12, a21, a22 = slopes
    determinant = (1 - a11) * (1 - a22) - a12 * a21
    stretch = np.sqrt((1 - a11) ** 2 + a12**2 + a21**2 + (1 - a22) ** 2)
    return _Rays._make(np.broadcast_arrays(theta, theta - alpha, determinant, stretch))


def _trace(deflection: Deflection, jacobian: Jacobian, theta: Complexes) -> _Rays:
    x, y = theta.real.ravel(), theta.imag.ravel()
    rays = _rays(theta.ravel(), deflection(x, y), jacobian(x, y))
    return _Rays._make(part.reshape(theta.shape) for part in rays)


def _solve(deflection: Deflection, jacobian: Jacobian, source: complex, grid: _Rays) -> Complexes:
    tiles = grid.tiles()
    cell = float(abs(tiles.theta[3] - tiles.theta[0]).min())
    starts, reaches = [], []
    for halvings in range(MOST_HALVINGS + 1):
        tiles = tiles.select(_may_hold(tiles, source))
        if halvings == MOST_HALVINGS or (halvings and tiles.theta.shape[1] > MOST_TILES):
            settled = np.ones(tiles.theta.shape[1], bool)
        else:
            settled = _nearly_linear(tiles) & (halvings >= FEWEST_HALVINGS)
        for triangle in ([0, 1, 2], [3, 2, 1]):
            start, reach = _linear_images(tiles.select(settled), triangle, source)
            starts.append(start)
            reaches.append(reach)
        if settled.all():
            break
        tiles = _trace(deflection, jacobian, _halved(tiles.theta[:, ~settled])).tiles()
    roots = _newton(deflection, jacobian, source, np.hstack(starts), np.hstack(reaches), cell)
    low, high = grid.theta[0, 0], grid.theta[-1, -1]
    margin = np.min([(roots - low).real, (roots - low).imag, (high - roots).real], axis=0)
    inside = np.minimum(margin, (high - roots).imag) >= -1e-7 * cell
    return _distinct(roots[inside], 1e-4 * cell)


def _may_hold(tiles: _Rays, source: complex) -> Booleans:
    """Every point is within half a diagonal of a corner, so this has a factor two to spare."""
    diagonal = abs(tiles.theta[3] - tiles.theta[0])
    spread = np.fmax(abs(tiles.beta[3] - tiles.beta[0]), abs(tiles.beta[2] - tiles.beta[1]))
    reach = np.fmax(diagonal * np.fmax.reduce(tiles.stretch), spread)
    return np.asarray(np.fmin.reduce(abs(tiles.beta - source)) <= reach)


def _nearly_linear(tiles: _Rays) -> Booleans:
    """False near critical curves and singularities, where one tile can hide two images."""
    return np.asarray(np.ptp(tiles.determinant, axis=0) < 0.5 * abs(tiles.determinant).min(axis=0))


def _halved(corners: Complexes) -> Complexes:
    """(tile, 3, 3): the corners of the four quarters."""
    low, size = corners[0, :, None, None], (corners[3] - corners[0])[:, None, None]
    steps = np.array([0, 0.5, 1])
    return np.asarray(low + size.real * steps + 1j * size.imag * steps[:, None])


def _linear_images(tiles: _Rays, triangle: list[int], source: complex) -> tuple[Complexes, Floats]:
    """First guesses from the triangles that hold the source, and the sizes of those."""
    theta, beta = tiles.theta[triangle], tiles.beta[triangle]
    first, second, offset = beta[1] - beta[0], beta[2] - beta[0], source - beta[0]
    area = (first.conj() * second).imag
    u, v = (offset.conj() * second).imag / area, (first.conj() * offset).imag / area
    # Generous, since true edges are curved and tiles of different sizes leave cracks.
    near = (u > -1) & (v > -1) & (u + v < 2)
    guess = theta[0] + u * (theta[1] - theta[0]) + v * (theta[2] - theta[0])
    low, high = tiles.theta[0], tiles.theta[3]
    guess = np.clip(guess.real, low.real, high.real) + 1j * np.clip(guess.imag, low.imag, high.imag)
    return guess[near], abs(high - low)[near]


def _newton(
    deflection: Deflection,
    jacobian: Jacobian,
    source: complex,
    theta: Complexes,
    reach: Floats,
    cell: float,
) -> Complexes:
    """The roots reached from these starts, in steps no longer than `reach`."""
    roots = [theta[:0]]
    for _ in range(NEWTON_STEPS):
        if not theta.size:
            break
        miss = source - theta + deflection(theta.real, theta.imag)
        a11, a12, a21, a22 = jacobian(theta.real, theta.imag)
        step = (1 - a22 + 1j * a21) * miss.real + (a12 + 1j * (1 - a11)) * miss.imag
        step = step / ((1 - a11) * (1 - a22) - a12 * a21)
        # Near a singularity the step is small although the ray misses.
        done = (abs(step) < 1e-7 * cell) & (abs(miss) < 1e-7 * cell)
        theta = theta + step / np.maximum(1, abs(step) / reach)
        roots.append(theta[done])
        going = ~done & np.isfinite(theta)
        theta, reach = theta[going], reach[going]
    return np.hstack(roots)


def _distinct(roots: Complexes, tolerance: float) -> Complexes:
    kept = []
    while roots.size:
        kept.append(roots[0])
        roots = roots[abs(roots - roots[0]) > tolerance]
    return np.sort(np.array(kept, complex))
