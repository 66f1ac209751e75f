"""GMRES for several right-hand sides at once, each with its own matrix."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from lensframe.arrays import Floats

Operator: TypeAlias = Callable[[Floats], Floats]
_RESTART = 25


class Solution(NamedTuple):
    """What `gmres` found, and whether every column reached the tolerance."""

    columns: Floats
    iterations: int
    converged: bool


def gmres(
    apply: Operator, precondition: Operator, targets: Floats, tolerance: float, most: int
) -> Solution:
    """Solve apply(X) = targets to a relative `tolerance`, in at most `most` iterations.

    Residuals are measured as rᵀPr, with the symmetric preconditioner P. That is a change in
    log-likelihood, where the plain norm would see only the finest scales.
    """
    solution = np.zeros_like(targets)
    residual = targets
    goal = None
    done = 0
    while True:
        image = precondition(residual)
        if goal is None:
            goal = tolerance * _norm(residual.T, image.T)
        length = min(_RESTART, most - done)
        step, used, converged = _cycle(apply, precondition, residual.T, image.T, goal, length)
        solution += step.T
        done += used
        if converged or done >= most:
            return Solution(solution, done, converged)
        residual = targets - apply(solution)


def _norm(rows: Floats, images: Floats) -> Floats:
    return np.asarray(np.sqrt(np.abs(np.einsum("kn,kn->k", rows, images))))


def _cycle(
    apply: Operator, precondition: Operator, row: Floats, image: Floats, goal: Floats, length: int
) -> tuple[Floats, int, bool]:
    count, size = row.shape
    basis, images = np.empty((2, count, length, size))
    hessenberg = np.zeros((count, length + 1, length))
    # The residual's norm follows from the null vector of the Hessenberg matrix's transpose.
    null = np.zeros((count, length + 1))
    null[:, 0] = 1
    first = norm = _norm(row, image)
    for j in range(length):
        scale = np.divide(1, norm, out=np.zeros(count), where=norm > 0)[:, None]
        basis[:, j], images[:, j] = row * scale, image * scale
        row = apply(np.ascontiguousarray(images[:, j].T)).T
        overlap = (images[:, : j + 1] @ row[:, :, None])[:, :, 0]
        row = row - (overlap[:, None] @ basis[:, : j + 1])[:, 0]
        image = precondition(np.ascontiguousarray(row.T)).T
        norm = _norm(row, image)
        hessenberg[:, : j + 1, j], hessenberg[:, j + 1, j] = overlap, norm
        null[:, j + 1] = -(null[:, : j + 1] * overlap).sum(axis=1) / np.maximum(norm, 1e-12)
        null[:, j + 1] = np.minimum(np.maximum(null[:, j + 1], -1e100), 1e100)
        converged = bool((first <= goal * _norm(null, null)).all())
        if converged:
            break
    weights = np.linalg.pinv(hessenberg[:, : j + 2, : j + 1])[:, :, 0] * first[:, None]
    return (weights[:, None] @ images[:, : j + 1])[:, 0], j + 1, converged
