"""The constant and the tilt of ψ, which no lensing data measure."""

import numpy as np

from lensframe.fit.newton.solver import Fit


def in_physical_gauge(fit: Fit) -> Fit:
    """Tilt ψ so that α at each piece's peak is what the piece's own mass would cause.

    That is α(θ) = (1/π) ∫ κ(θ') / (θ − θ')* d²θ', in arcsec. ψ is 0 at the peak. The fitted
    sources move with the tilt, so the likelihood stays the same.
    """
    problem, geometry = fit.problem, fit.problem.geometry
    unknowns = fit.unknowns.copy()
    psi, kappa = unknowns[: problem.psi_count], problem.sheets.kappa @ unknowns
    place = geometry.x + 1j * geometry.y
    for piece in range(problem.sheets.count):
        nodes = np.flatnonzero(geometry.piece == piece)
        peak = nodes[np.argmax(kappa[nodes])]
        nodes = nodes[nodes != peak]
        wanted = (
            np.sum((kappa * geometry.area)[nodes] / np.conj(place[peak] - place[nodes])) / np.pi
        )
        x, y = geometry.x[[peak]], geometry.y[[peak]]
        level, *slope = geometry._sampled(("psi", "alpha1", "alpha2"), x, y, psi)[:, 0]
        tilt = wanted - complex(*slope)
        plane = tilt.real * (geometry.psi_x - x) + tilt.imag * (geometry.psi_y - y) - level
        psi += plane * (geometry.psi_piece == piece)
    return Fit(problem, problem.with_best_parameters(unknowns), fit.converged)
