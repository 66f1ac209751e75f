"""Which parameter makes a halo stronger, whatever its profile, and how well a fit knows it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.component import MassComponent
from lensframe.contracts.halos import is_halo
from lensframe.contracts.parameter import flattened, unpacked
from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.problem import State
from lensframe.fit.strategy.near_exact import near_exact_links


class Strength(NamedTuple):
    """The one parameter that best scales a halo's deflection: ln M200, for an NFW halo."""

    place: int
    """In the halo's vector of parameters."""
    step: float
    """The change of it that raises ln of the deflection by 1."""


def strength_of(halo: MassComponent, values: Floats, radius: float) -> Strength | None:
    """At these values, and within a factor 3 of this radius in arcsec. None if all are fixed."""
    free = flattened(halo.parameters, "low") < flattened(halo.parameters, "high")
    p = unpacked(halo.parameters, values)
    ring = radius * np.geomspace(0.3, 3, 12) * np.exp(2.4j * np.arange(12))
    probes = (("alpha1", "alpha2"), p["x"] + ring.real, p["y"] + ring.imag, p)
    own = halo.evaluate(*probes).ravel()
    slopes = halo.derivatives(*probes, free).reshape(len(own), -1)
    if not slopes.size:
        return None
    overlap, squares = own @ slopes, np.sum(slopes**2, axis=0) + 1e-30
    best = np.argmax(overlap**2 / squares)
    return Strength(int(np.flatnonzero(free)[best]), float(overlap[best] / squares[best]))


class FittedStrength(NamedTuple):
    """A halo's strength, with the field and all other parameters integrated out."""

    halo: MassComponent
    place: int
    """Among all unknowns."""
    along: Floats
    """How all unknowns change with one standard deviation of it."""
    error: float
    """The relative error of the halo's deflection."""
    significance: float
    """That deflection over its error, both without the strength's own prior."""


def fitted_strengths(fit: Fit, solver: Solver) -> Iterator[FittedStrength]:
    """Of each halo, in order. None among multiple images, where halos trade their mass."""
    problem, parts = fit.problem, fit.problem.components
    if near_exact_links(problem) or not any(map(is_halo, parts.items)):
        return
    radius = np.sqrt(problem.geometry.area.sum()) / 10
    state, known = State(problem, fit.unknowns), problem.parameters
    linear = Linearisation(state, exact=state.has_quadratic_prior)
    for halo, own in zip(parts.items, parts.slices, strict=True):
        if is_halo(halo) and (strength := strength_of(halo, fit.unknowns[own], radius)):
            place, step = own.start + strength.place, strength.step
            covariance = solver.respond(linear, np.eye(len(fit.unknowns), 1, -place))[:, 0]
            sigma, prior = np.sqrt(covariance[place]), place - problem.psi_count
            # At the minimum, the data pull as hard as the prior does, and the other way.
            pull = known.precision[prior] * (fit.unknowns[place] - known.start[prior])
            precision = max(sigma**-2 - known.precision[prior], 1e-30)
            significance = np.sign(step) * (step * precision + pull) / np.sqrt(precision)
            yield FittedStrength(halo, place, covariance / sigma, sigma / abs(step), significance)
