"""Held-out likelihood, from one Newton step per fold away from the fit to all the data."""

import numpy as np

from lensframe.arrays import Floats, Integers
from lensframe.numerics.linearisation import Linearisation
from lensframe.numerics.link import Link
from lensframe.numerics.problem import State
from lensframe.numerics.solver import Fit, Solver


def fold_count(fit: Fit) -> int:
    """Many folds while they are cheap; a large catalogue needs fewer for the same precision."""
    return 10 if fit.problem.placed < 8000 else 5


def assign_folds(link: Link, folds: int) -> Integers:
    """The fold of each group, dealt out by distance from the centroid.

    That is as good as random, and is the same for any row order, rotation or mirror image.
    """
    group, term = link.likelihood.group, link.term
    radius = np.hypot(term.x - term.x.mean(), term.y - term.y.mean())
    order = np.argsort(np.bincount(group, radius) / np.bincount(group), kind="stable")
    fold = np.empty_like(order)
    fold[order] = np.arange(len(order)) % folds
    return fold


def held_out_losses(fit: Fit, solver: Solver, folds: int | None = None) -> Floats:
    """The loss at every point of every term, under the fit that did not see the point."""
    problem = fit.problem
    folds = folds or fold_count(fit)
    linear = Linearisation(State(problem, fit.unknowns))
    assigned = [assign_folds(link, folds) for link in problem.links]
    pulls = np.repeat(-linear.gradient[:, None], folds, axis=1)
    kept = []
    for link, fold, slope in zip(problem.links, assigned, linear.slopes, strict=True):
        held = fold[link.likelihood.site_group, None] == np.arange(folds)
        # Too few data to spare any: they may be all that holds the sheet or the shear.
        held &= len(fold) > 2
        pulls += link.pull_back(slope[:, :, None] * held)
        kept.append(1.0 - held)
    refits = fit.unknowns[:, None] + solver.respond(linear, pulls, kept)

    losses = []
    for link, fold in zip(problem.links, assigned, strict=True):
        likelihood = link.likelihood
        sites = np.arange(len(likelihood.site_group))
        lens = likelihood.lensing(link.values(refits)[:, sites, fold[likelihood.site_group]])
        if link.term.parameters:  # those of a held-out group are free again
            quantities = np.array([lens[name] for name in link.term.quantities])
            best = likelihood.best_parameters(quantities, fit.unknowns[link.own])
            lens = likelihood.lensing(likelihood.with_parameters(quantities, best))
        loss = link.term.held_out_loss(link.term.nll(lens))
        losses.append(link.weights[likelihood.group] * loss)
    return np.concatenate(losses)
