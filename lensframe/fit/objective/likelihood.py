"""A term as the numerics see it: a function of a (variables, sites) array.

A site is one point of the term or, where the term couples points, one whole group.
"""

import math
from collections.abc import Callable

import numpy as np

from lensframe.arrays import Floats, Integers
from lensframe.contracts.parameter import shape_of
from lensframe.contracts.term import LikelihoodTerm
from lensframe.errors import InputError, suggest
from lensframe.fit.objective.parameters import Parameters
from lensframe.lens.quantities import QUANTITIES, Lensing
from lensframe.linalg.differentiate import absolute_power, pointwise_derivatives


class Likelihood:
    """A term's −ln L by site, its derivatives, and the fit of its own parameters."""

    def __init__(self, term: LikelihoodTerm) -> None:
        check_declarations(term)
        self.term = term
        self.lens_names = (*term.quantities, *term.functionals)
        """The variables that the lens sets."""
        self.names = (*self.lens_names, *term.parameters)
        points = np.arange(len(term.x))
        labels = points if term.groups is None else term.groups
        self.group: Integers = np.unique(labels, return_inverse=True)[1]
        self.group_count = int(self.group.max()) + 1
        self.site: Integers = self.group if term.coupled else points
        self.site_group: Integers = np.arange(self.group_count) if term.coupled else self.group
        self.seat: Integers = _seats(self.site) if term.coupled else 0 * points
        self.seats = int(self.seat.max()) + 1

        self.slots: list[Integers] = []
        """For each parameter, the place of each point's value in the term's vector."""
        first = 0
        for own in term.parameters.values():
            self.slots.append(first + (0 * points if own.index is None else own.index))
            first += math.prod(shape_of(own))
        self.parameters = Parameters.of(term.parameters)

    def seated(self, values: Floats) -> Floats:
        """(names, points) → (variables, sites)."""
        if not self.term.coupled:
            return values
        table = np.zeros((self.seats, self.group_count, len(values)))
        table[self.seat, self.site] = values.T
        return table.transpose(0, 2, 1).reshape(-1, self.group_count)

    def lensing(self, values: Floats) -> Lensing:
        """The inverse of `seated`, by name."""
        if self.term.coupled:
            values = values.reshape(self.seats, -1, self.group_count)[self.seat, :, self.site].T
        return Lensing(dict(zip(self.names, values, strict=True)))

    def nll(self, values: Floats) -> Floats:
        """−ln L at each site."""
        with np.errstate(all="ignore"):  # a trial step may leave the term's domain
            at_points = np.asarray(self.term.nll(self.lensing(values)))
        if at_points.shape != self.site.shape:
            raise InputError(
                f"Term '{self.term.name}': nll must return one value for each of its "
                f"{len(self.site)} points, not shape {at_points.shape}. Leave out the sum."
            )
        return np.bincount(self.site, at_points).astype(float) if self.term.coupled else at_points

    def derivatives(self, values: Floats) -> tuple[Floats, Floats]:
        """The term's own, or else numerical ones with the curvature made definite."""
        found = None if self.term.coupled else self.term.derivatives(self.lensing(values))
        gradient, curvature = found or pointwise_derivatives(self.nll, values)
        if not (np.isfinite(gradient.sum()) and np.isfinite(curvature.sum())):
            raise InputError(
                f"Term '{self.term.name}': nll or its derivatives are not finite at the current "
                "lens. Check its data for zero errors, and soften it near critical curves."
            )
        return gradient, curvature if found else absolute_power(curvature, 1)

    def joint_derivatives(self, values: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The gradient of a `joint` term, and the product with its curvature."""
        found = self.term.derivatives(self.lensing(values))
        if found is None or not callable(found[1]):
            raise InputError(
                f"Term '{self.term.name}' is joint, so its `derivatives` must return the gradient "
                "and a function that multiplies by the curvature."
            )
        return found

    def with_parameters(self, quantities: Floats, parameters: Floats) -> Floats:
        """The full array from (quantities, points) and the parameter vector."""
        return self.seated(np.vstack([quantities, *(parameters[slot] for slot in self.slots)]))

    def best_parameters(self, quantities: Floats, start: Floats) -> Floats:
        """The term's parameters refitted under a fixed lens."""
        if not len(start):
            return start
        own = self.parameters
        slots = self.seated(np.vstack([0 * quantities - 1, *self.slots]) + 1).astype(int)

        def cost(trial: Floats) -> float:
            return float(self.nll(self.with_parameters(quantities, trial)).sum()) + own.prior(trial)

        best, lowest = start, cost(start)
        for _ in range(30):
            slope, bend = self.derivatives(self.with_parameters(quantities, best))
            # Slot 0 collects the quantities, which stay as they are.
            size = len(start) + 1
            gradient = own.precision * (best - own.start)
            gradient += np.bincount(slots.ravel(), slope.ravel(), size)[1:]
            pairs = (slots[:, None] * size + slots).ravel()
            summed = np.bincount(pairs, bend.ravel(), size**2).reshape(size, size)[1:, 1:]
            free = 1 - own.pinned(best, gradient)
            matrix = (summed + np.diag(own.precision)) * np.outer(free, free)
            step = -_solved(matrix, gradient * free)
            if -gradient @ step < 1e-6:
                break
            for length in 0.5 ** np.arange(12):
                trial = np.clip(best + length * step, own.low, own.high)
                if (value := cost(trial)) < lowest:
                    best, lowest = trial, value
                    break
            else:
                break
        return best


def _solved(matrix: Floats, target: Floats) -> Floats:
    """For a semi-definite matrix. Directions without curvature stay, as they have no slope."""
    scale = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1) ** -0.5
    balanced = matrix * np.outer(scale, scale) + 1e-12 * np.eye(len(scale))
    return np.asarray(scale * np.linalg.solve(balanced, scale * target))


def _seats(site: Integers) -> Integers:
    """Each point's rank within its site."""
    order = np.argsort(site, kind="stable")
    seat = np.empty_like(order)
    seat[order] = np.arange(len(site)) - np.searchsorted(site[order], site[order])
    return seat


def check_declarations(term: LikelihoodTerm) -> None:
    """Raise `InputError` if what the term set in its `setup` cannot be fitted."""

    def fault(text: str) -> InputError:
        return InputError(f"Term '{term.name}': {text}")

    if not (hasattr(term, "x") and hasattr(term, "y")):
        raise fault("it has no points. Set self.x and self.y in its setup().")
    if np.ndim(term.x) != 1 or np.shape(term.x) != np.shape(term.y) or not len(term.x):
        raise fault("x and y must be one-dimensional, equally long and not empty.")
    if not np.isfinite(np.add(term.x, term.y) + term.efficiency).all():
        raise fault("its positions and efficiencies must be finite.")
    if term.joint and (term.parameters or term.coupled):
        raise fault("a joint term solves for its own unknowns: drop `parameters` and `coupled`.")
    if term.coupled and term.groups is None:
        raise fault("a coupled term must set `groups`.")
    for name, functional in term.functionals.items():
        shape = np.shape(functional.x)
        if len(shape) != 2 or shape[0] != len(term.x) or np.shape(functional.y) != shape:
            raise fault(f"x and y of functional '{name}' must have shape ({len(term.x)}, probes).")
    for name in (*term.quantities, *(q for f in term.functionals.values() for q in f.weights)):
        if name not in QUANTITIES:
            raise fault(f"unknown quantity '{name}'. {suggest(name, QUANTITIES)}")
