"""Held-out likelihood, from one Newton step per fold away from the fit to all the data."""

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lensframe.arrays import Booleans, Floats, Integers
from lensframe.fit.newton.solver import Fit, Solver
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.link import Link
from lensframe.fit.objective.problem import State
from lensframe.fit.strategy.near_exact import is_near_exact, near_exact_links

# A loss that rises by more than this counts logarithmically. Otherwise one image, or one galaxy
# on a critical curve, where the single step is poorest, would decide. Both are set by hand.
_OUTLIER = 10.0
_OUTLIER_IF_EXACT = 1.0
_NEIGHBOURS = 8
"""The distance to this neighbour measures the mean separation, also on a field with gaps."""
_CLOSE = 0.3
"""In mean separations. Set by hand, for the blends and double detections of real catalogues."""
_MOST_PROBES = 50_000
"""So many points suffice for a median distance."""
_LARGE_GRID = 8000
"""In unknowns. Set by hand, for speed."""


def fold_count(fit: Fit) -> int:
    """Many folds while they are cheap; a large catalogue needs fewer for the same precision."""
    return 10 if fit.problem.psi_count < _LARGE_GRID else 5


def assign_folds(link: Link, folds: int) -> Integers:
    """The fold of each group, dealt out by distance from the centroid.

    That is as good as random, and is the same for any row order, rotation or mirror image.
    """
    group, x, y = link.likelihood.group, link.term.x, link.term.y
    cluster = _close_pairs(x, y) if link.term.groups is None else group
    radius = np.hypot(x - x.mean(), y - y.mean())
    order = np.argsort(np.bincount(cluster, radius) / np.bincount(cluster), kind="stable")
    fold = np.empty(link.likelihood.group_count, int)
    fold[group] = np.argsort(order)[cluster] % folds
    return fold


def _close_pairs(x: Floats, y: Floats) -> Integers:
    """Labels that join blends and double detections, which would predict each other's noise."""
    tree = scipy.spatial.KDTree(np.column_stack([x, y]), balanced_tree=False, compact_nodes=False)
    if len(x) <= _NEIGHBOURS:
        return np.arange(len(x))
    distance = np.median(tree.query(tree.data[:: 1 + len(x) // _MOST_PROBES], [_NEIGHBOURS + 1])[0])
    pairs = tree.query_pairs(
        _CLOSE * distance * np.sqrt(np.pi / _NEIGHBOURS), output_type="ndarray"
    )
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(x), len(x)))
    return np.asarray(connected_components(graph, directed=False)[1])


def held_out_losses(fit: Fit, solver: Solver) -> Floats:
    """The negative log-likelihood at every point of every term, under a fit that did not see it.

    This is k-fold cross-validation, with each fold's fit replaced by one Newton step.
    """
    problem, folds = fit.problem, fold_count(fit)
    assigned = [assign_folds(link, folds) for link in problem.links]
    # A term with one or two data cannot spare any: they may be all that holds the sheet.
    held = [(fold[:, None] == np.arange(folds)) & (len(fold) > 2) for fold in assigned]
    exact = bool(near_exact_links(problem))
    steps = (_steps_by_own_factors if exact else _steps_by_shared_factor)(fit, held, solver)
    refits = fit.unknowns[:, None] + steps

    losses = []
    for link, fold in zip(problem.links, assigned, strict=True):
        fitted = link.term.nll(link.lensing(fit.unknowns))
        likelihood = link.likelihood
        sites = np.arange(len(likelihood.site_group))
        lens = likelihood.lensing(link.values(refits)[:, sites, fold[likelihood.site_group]])
        if link.term.parameters:  # those of a held-out group are free again
            quantities = np.array([lens[name] for name in likelihood.lens_names])
            best = likelihood.best_parameters(quantities, fit.unknowns[link.own])
            lens = likelihood.lensing(likelihood.with_parameters(quantities, best))
        rise = link.term.nll(lens) - fitted
        outlier = _OUTLIER_IF_EXACT if is_near_exact(link.term) else _OUTLIER
        loss = fitted + np.minimum(rise, outlier * np.log1p(np.maximum(rise, 0) / outlier))
        losses.append(link.weights[likelihood.group] * loss)
    return np.concatenate(losses)


def excess_loss(losses: Floats, others: Floats) -> tuple[float, float]:
    """By how much some held-out losses exceed others in all, and the standard error of that.

    The points are compared in pairs, so that the noise which both share cancels.
    """
    excess = losses - others
    return float(excess.sum()), float(excess.std() * np.sqrt(len(excess)))


def predicts_better(one: Fit, other: Fit, solver: Solver) -> bool:
    """Whether `one` has the lower held-out loss. A false minimum can cost the same as the true."""
    losses = []
    for fit in (other, one):
        solver.forget()
        losses.append(held_out_losses(fit, solver).sum())
    return bool(losses[1] < losses[0])


def _steps_by_shared_factor(fit: Fit, held: list[Booleans], solver: Solver) -> Floats:
    """The steps of all folds as one block, preconditioned by the factor for all the data."""
    linear = Linearisation(State(fit.problem, fit.unknowns))
    descents = np.repeat(-linear.gradient[:, None], held[0].shape[1], axis=1)
    kept = []
    for term, groups in zip(linear.terms, held, strict=True):
        sites = groups[term.link.likelihood.site_group]
        descents += term.gradient_of(1.0 * sites)
        kept.append(1.0 - sites)
    return solver.respond(linear, descents, kept)


def _steps_by_own_factors(fit: Fit, held: list[Booleans], solver: Solver) -> Floats:
    """A factor that includes near-exact data cannot precondition a fit without them."""
    steps = []
    for fold in range(held[0].shape[1]):
        pairs = zip(fit.problem.links, held, strict=True)
        links = tuple(link.with_weights(link.weights * ~groups[:, fold]) for link, groups in pairs)
        linear = Linearisation(State(fit.problem.replace(links=links), fit.unknowns))
        solver.forget()
        steps.append(solver.respond(linear, -linear.gradient[:, None]))
    solver.forget()
    return np.hstack(steps)
