"""The methods that the benchmark times. Each takes a mock and returns κ as a function of x, y."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

from lensframe import Reconstruction
from lensframe.direct.inversions import default_smoothing, finite_field
from lensframe.fit.objective.problem import Problem
from lensframe.run.pipeline import Pipeline
from lensframe.run.progress import Progress
from lensframe_plugins import Entropy

PIXEL = 7.5
WEIGHT = 30.0


def fixed_weight(mock):
    result = Reconstruction(mock.table, pixel=PIXEL, weight=WEIGHT, errors="none").run()
    assert result.converged
    return result.kappa_at


def default_options(mock):
    result = Reconstruction(mock.table, pixel=PIXEL).run()
    assert result.converged
    return result.kappa_at


def _shapes(mock):
    return mock.x, mock.y, mock.table["e1"] + 1j * mock.table["e2"], np.ones(len(mock.x))


def _interpolator(xs, ys, image):
    table = RegularGridInterpolator((ys, xs), image, bounds_error=False, fill_value=None)
    return lambda x, y: table((y, x))


def kaiser_squires(mock):
    """lenspack's, on the same cells, with the smoothing of lensframe's direct methods."""
    from lenspack.image.inversion import ks93
    from lenspack.utils import bin2d

    x, y, epsilon, _ = _shapes(mock)
    side = mock.options.extent[0]
    count = round(side / PIXEL)
    binned = bin2d(x, y, count, (epsilon.real, epsilon.imag), extent=(-side / 2, side / 2) * 2)
    filled = bin2d(x, y, count, extent=(-side / 2, side / 2) * 2)
    width = default_smoothing(*_shapes(mock)) / PIXEL
    total = np.maximum(gaussian_filter(filled * 1.0, width), 1e-9)
    kappa = ks93(*(gaussian_filter(part * filled, width) / total for part in binned))[0]
    centres = PIXEL * (np.arange(count) - (count - 1) / 2)
    return _interpolator(centres, centres, kappa)


def paper_recipe(mock):
    """Section 4.1: 1000 conjugate-gradient iterations from a direct map, a new prior every 20.

    It has lensframe's operators and likelihood, and is given the true mean.
    """
    scene = Pipeline(Reconstruction(mock.table, pixel=PIXEL)._composition, Progress()).scene
    geometry, entropy = scene.geometry, Entropy()
    entropy.setup(geometry)
    problem = Problem.of(geometry, scene.terms, entropy)
    (link,), to_kappa = problem.links, problem.sheets.kappa
    from_kappa, strength = to_kappa.T.tocsr(), WEIGHT * len(mock.x)

    xs, ys = geometry.axes
    shapes, mean = _shapes(mock), mock.truth(mock.x, mock.y).mean()
    inside = np.ones((len(ys), len(xs)), bool)
    direct = finite_field(*shapes, xs, ys, inside, default_smoothing(*shapes), mean).ravel()
    distance = np.hypot(geometry.psi_x[:, None] - geometry.x, geometry.psi_y[:, None] - geometry.y)
    # This floor makes a point's own five-point Laplacian come out right.
    kernel = np.log(np.maximum(distance, PIXEL * np.exp(-np.pi / 2))) * PIXEL**2 / np.pi
    psi = kernel @ np.maximum(direct, 0.02)

    def cost(psi, prior):
        kappa, values = np.maximum(to_kappa @ psi, 1e-6), link.values(psi)
        excess = (problem.sheets.mean @ psi)[0] - mean
        value = link.likelihood.nll(values).sum() + strength * prior.value(kappa) + 1e5 * excess**2
        gradient = link.chain_rule(link.likelihood.derivatives(values)[0])
        pull = strength * prior.gradient(kappa) + 2e5 * excess * geometry.area / geometry.area.sum()
        return value, gradient + from_kappa @ pull

    remaining = 1000
    while remaining > 0:  # a failed line search ends a round early
        prior = entropy.updated(np.maximum(to_kappa @ psi, 1e-6))
        options = {"maxiter": min(20, remaining), "gtol": 0}
        found = minimize(cost, psi, (prior,), "CG", jac=True, options=options)
        psi, remaining = found.x, remaining - max(found.nit, 1)
    return _interpolator(xs, ys, (to_kappa @ psi).reshape(inside.shape))
