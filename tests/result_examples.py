"""Analytic lenses on grids, and results made of them."""

import numpy as np

from lensframe.cosmology import Distances
from lensframe.frame import Frame
from lensframe.lens.lens_equation import predict_images
from lensframe.lens.maps import FIELDS, Maps
from lensframe.results.result import Result

SUMMARY = {
    "converged": True,
    "galaxies_used": 1250,
    "weight": 30.0,
    "weight_method": "cv",
    "regularizer": "entropy",
    "geometry": "rectangle",
    "warnings": [],
}
SKY = Frame((0.02, 60.0))
DISTANCES = Distances(z_lens=0.3)


def even(half=150.0, points=41):
    return np.linspace(-half, half, points)


def graded(half=150.0, points=91, strength=3.0):
    return half * np.sinh(strength * np.linspace(-1, 1, points)) / np.sinh(strength)


def on_grid(fields, xs, ys, piece=None, bridged=False):
    """Maps from a function of x and y that gives ψ, α₁, α₂, κ, γ₁ and γ₂."""
    x, y = np.meshgrid(xs, ys)
    piece = np.zeros(x.shape, int) if piece is None else piece
    values = [np.where(piece >= 0, value, np.nan) for value in fields(x, y)]
    observed = (piece >= 0) & ~np.asarray(bridged)
    return Maps(xs, ys, **dict(zip(FIELDS, values, strict=True)), piece=piece, observed=observed)


def halos(*parameters):
    """Softened isothermal spheres (x, y, central κ, core), with ψ = κ₀ core √(core² + r²)."""

    def fields(x, y):
        total = np.zeros((6, *np.shape(x)))
        for x0, y0, central, core in parameters:
            z = (x - x0 + 1j * (y - y0)) / core
            s = 1 + abs(z) ** 2
            psi, alpha = core**2 * np.sqrt(s), core * z / np.sqrt(s)
            kappa, gamma = (1 + s) / (2 * s**1.5), -z * z / (2 * s**1.5)
            total += central * np.array(
                [psi, alpha.real, alpha.imag, kappa, gamma.real, gamma.imag]
            )
        return total

    return fields


TWIN = halos((-52.5, -45, 0.4, 30), (45, 37.5, 0.5, 40))
CRITICAL = halos((10, -5, 3.0, 8))


def result_of(maps, **given):
    summary = SUMMARY | given.pop("summary", {})
    return Result(
        **{"maps": maps, "frame": SKY, "distances": DISTANCES, "summary": summary} | given
    )


def galaxies(fields, count=1250, noise=0.2, half=150.0):
    rng = np.random.default_rng(1)
    x, y = rng.uniform(-half, half, (2, count))
    *_, kappa, gamma1, gamma2 = fields(x, y)
    g = (gamma1 + 1j * gamma2) / (1 - kappa)
    g = np.where(abs(g) > 1, 1 / g.conj(), g)
    e1, e2 = np.array([g.real, g.imag]) + noise * rng.normal(size=(2, count))
    model = {"model1": g.real, "model2": g.imag}
    return {"x": x, "y": y, "e1": e1, "e2": e2, **model, "weight": rng.uniform(0.5, 2, count)}


class Elliptical:
    """lenstronomy's cored elliptical isothermal lens, off centre and turned."""

    def __init__(self, efficiency=1.0):
        from lenstronomy.LensModel.lens_model import LensModel

        self.model = LensModel(["NIE"])
        shape = {"e1": 0.12, "e2": -0.08, "s_scale": 3.0, "center_x": 1.3, "center_y": -0.7}
        self.kwargs = [{"theta_E": 25.0 * efficiency, **shape}]

    def deflection(self, x, y):
        alpha1, alpha2 = self.model.alpha(x, y, self.kwargs)
        return alpha1 + 1j * alpha2

    def jacobian(self, x, y):
        return self.model.hessian(x, y, self.kwargs, diff=1e-4)

    def fields(self, x, y):
        a11, a12, _, a22 = self.jacobian(x, y)
        alpha, psi = self.deflection(x, y), self.model.potential(x, y, self.kwargs)
        return psi, alpha.real, alpha.imag, (a11 + a22) / 2, (a11 - a22) / 2, a12


def weak_result(points=41, count=1250, draws=30, **given):
    """Two halos in a field with a missing corner and a bridged hole, with all a fit can leave."""
    rng, axis = np.random.default_rng(2), even(150, points)
    x, y = np.meshgrid(axis, axis)
    piece = np.where((x < -60) & (y > 60), -1, 0)
    maps = on_grid(TWIN, axis, axis, piece, bridged=np.hypot(x - 90, y + 90) < 25)
    outside = np.where(piece < 0, np.nan, 0)
    noise = 0.03 * rng.normal(size=(draws + 1, *x.shape)) + outside
    weights = np.geomspace(1, 1000, 7)
    tables = {
        "shear": galaxies(TWIN, count),
        "weight_curve": {"weight": weights, "score": np.log(weights / 30) ** 2 / 100},
        "history": {"step": np.arange(8), "decrement": 10.0 ** (2 - np.arange(8))},
    }
    arrays = {"samples": maps.kappa + noise[1:], "significance": maps.kappa / 0.03}
    return result_of(maps, **{"tables": tables, "b_mode": noise[0], **arrays, **given})


def strong_result(**given):
    """A critical lens on a graded grid, with one system of images at z = 2."""
    maps = on_grid(
        halos((10, -5, 3.0, 8), (-14, 9, 1.2, 5)), graded(400, 91, 4), graded(300, 81, 4)
    )
    found, mu = predict_images(maps, 5 - 2j, float(DISTANCES.efficiency(2)))
    images = {
        "system": ["α 1"] * len(found),
        "x": found.real + 0.2,
        "y": found.imag,
        "z": np.full(len(found), 2.0),
        "predicted_x": np.r_[np.nan, found.real[1:]],
        "predicted_y": np.r_[np.nan, found.imag[1:]],
        "magnification": mu,
    }
    return result_of(maps, **{"tables": {"images": images}, **given})
