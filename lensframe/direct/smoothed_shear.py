"""Local averages of galaxy ellipticities, the input of the direct methods."""

import numpy as np

from lensframe.arrays import Complexes, Floats
from lensframe.errors import InputError

TARGET_NOISE = 0.02
"""Of each component of the smoothed shear, at the default smoothing."""
NEIGHBOURS = 6
MOST_PROBES = 5000
REACH = 4
"""Of the Gaussian, in standard deviations."""


def default_smoothing(x: Floats, y: Floats, epsilon: Complexes, weight: Floats) -> float:
    """The Gaussian σ in arcsec that averages the shape noise down to `TARGET_NOISE`.

    It is at least the mean separation. Density and noise come from each galaxy's neighbours,
    so that neither masks nor the lens bias them.
    """
    from scipy.spatial import KDTree

    used = weight > 0
    points, epsilon, weight = np.column_stack([x, y])[used], epsilon[used], weight[used]
    if len(points) <= NEIGHBOURS:
        raise InputError(f"{len(points)} galaxies are too few for a map. Check cuts and mask.")
    probes = np.lexsort(points.T)[:: 1 + len(points) // MOST_PROBES]
    tree = KDTree(points, balanced_tree=False)
    distance, neighbour = tree.query(points[probes], NEIGHBOURS + 1)
    # In a Poisson process π n r_k² follows a gamma distribution, whose median is k − 1/3.
    separation = np.sqrt(np.pi / (NEIGHBOURS - 1 / 3)) * np.median(distance[:, -1])
    if separation == 0:
        raise InputError("Most galaxies share their position. Check the position columns.")
    # Var(Σwε/Σw) = ⟨w²σ²⟩/(N⟨w⟩²), which holds for relative weights too.
    own, near = probes[:, None], neighbour[:, 1:]
    w2_variance = np.mean(weight[own] * weight[near] * np.abs(epsilon[own] - epsilon[near]) ** 2)
    noise = np.sqrt(w2_variance / 4) / weight.mean()
    return float(separation * max(1, noise / (np.sqrt(4 * np.pi) * TARGET_NOISE)))


def smoothed_shear(
    x: Floats,
    y: Floats,
    epsilon: Complexes,
    weight: Floats,
    xs: Floats,
    ys: Floats,
    smoothing: float,
) -> Complexes:
    """The weighted Gaussian mean of ε at each grid point, (ny, nx); 0 far from every galaxy."""
    from scipy.ndimage import gaussian_filter

    if not smoothing > 0:
        raise InputError(f"smoothing = {smoothing} is out of range. Give a positive angle.")
    steps = np.array([even_step(ys), even_step(xs)])
    # Sharing a galaxy among four points already smooths, with a variance of 1/6 cell².
    width = np.sqrt(np.maximum((smoothing / steps) ** 2 - 1 / 6, 0.1))
    # A margin lets galaxies beyond the grid count.
    size = np.array([len(ys), len(xs)])
    margin = np.minimum(np.ceil(REACH * width).astype(int), size)
    used = weight > 0
    rows, columns = (y[used] - ys[0]) / steps[0], (x[used] - xs[0]) / steps[1]
    values = weight[used] * np.array([epsilon[used].real, epsilon[used].imag, np.ones(used.sum())])
    sums = _share(rows + margin[0], columns + margin[1], values, size + 2 * margin)

    def blur(factor: float) -> Floats:
        blurred = gaussian_filter(sums, (0, *factor * width), mode="constant", truncate=REACH)
        return np.asarray(blurred[:, margin[0] : -margin[0], margin[1] : -margin[1]])

    # The faint wide kernel carries the mean across holes, where else one galaxy would decide.
    real, imaginary, total = blur(1) + 0.01 * blur(3)
    return np.asarray((real + 1j * imaginary) / np.where(total > 0, total, 1))


def even_step(axis: Floats) -> float:
    """The spacing of an axis, which must rise evenly."""
    steps = np.diff(axis)
    if not (steps.size and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-4, atol=0)):
        raise InputError("The direct methods need grid axes that rise in even steps.")
    return float(steps.mean())


def _share(rows: Floats, columns: Floats, values: Floats, shape: Floats) -> Floats:
    """Sum each row of `values` onto a grid, bilinearly (cloud in cell)."""
    height, width = int(shape[0]), int(shape[1])
    on_grid = (rows >= 0) & (rows < height - 1) & (columns >= 0) & (columns < width - 1)
    rows, columns, values = rows[on_grid], columns[on_grid], values[:, on_grid]
    corner = rows.astype(int) * width + columns.astype(int)
    up, right = rows % 1, columns % 1
    sums = np.zeros((len(values), height * width))
    for row_offset, row_share in ((0, 1 - up), (width, up)):
        for column_offset, column_share in ((0, 1 - right), (1, right)):
            index, share = corner + row_offset + column_offset, row_share * column_share
            sums += [np.bincount(index, share * value, height * width) for value in values]
    return sums.reshape(-1, height, width)
