"""Where one more halo would help most: a matched filter on what the model leaves unexplained.

Let t be what a trial halo adds to the terms' variables, C their curvature, and J and H as in
`LinearTerm`. With the field and every parameter free to follow, the trial's amplitude has the
precision tᵀCt − bᵀH⁻¹b, where b = JᵀCt. So its S/N allows for the structure along the line of
sight, for masks, and for whatever the halos that are already there could absorb.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lensframe.arrays import Complexes, Floats
from lensframe.contracts.component import MassComponent
from lensframe.contracts.halos import placed
from lensframe.contracts.parameter import flattened, unpacked
from lensframe.fit.hybrid.strength import strength_of
from lensframe.fit.newton.preconditioner import Factor
from lensframe.fit.newton.solver import Fit
from lensframe.fit.objective.linear_term import LinearTerm
from lensframe.fit.objective.linearisation import Linearisation
from lensframe.fit.objective.link import Field
from lensframe.fit.objective.problem import State
from lensframe.fit.strategy.near_exact import is_near_exact
from lensframe.lens.quantities import CURVATURES

_FILTER_PIXEL = 12.0
"""Arcsec: about the error in the position of a halo near the threshold."""
_FILTER_SIDES = (400, 120)
"""The most and the fewest pixels a side of the filtered map."""
_SHORTLIST = 8
"""How many of its maxima get an exact S/N, and as many for each square degree, and two a halo."""
_LATTICE = 13
"""Trial positions a side among near-exact data, and around them by `_MARGIN` of their extent."""
_MARGIN = 0.3
_ALIKE = 0.25
"""Trials whose amplitudes correlate more than this would explain the same signal."""


class Candidate(NamedTuple):
    """A trial halo."""

    place: complex
    significance: float
    amplitude: float
    """The best multiple of the halo at its start values."""


def candidates(fit: Fit, halo: MassComponent) -> list[Candidate]:
    """Mutually independent places for one more halo, the most significant first."""
    linear = Linearisation(State(fit.problem, fit.unknowns))
    factor = Factor(linear)
    # The residuals as they are after one more step, so that a rough fit will do.
    step = -factor.solve(linear.gradient[:, None])
    residuals = [t.slope + t.slope_changes(t.changes(step))[..., 0] for t in linear.terms]
    degrees = float(fit.problem.geometry.area.sum()) / 3600**2
    count = int(_SHORTLIST * (1 + min(degrees, 4))) + 2 * len(fit.problem.components)
    places = np.r_[_filter_maxima(linear, residuals, halo)[:count], _lattice(linear.terms)]
    geometry = fit.problem.geometry
    places = places[geometry.contains(places.real, places.imag)]
    if not len(places):
        return []

    signal, precision = np.zeros(len(places)), np.zeros((len(places),) * 2)
    coupling = np.zeros((len(fit.unknowns), len(places)))
    for term, residual in zip(linear.terms, residuals, strict=True):
        trials = np.stack([term.link.values_of(_at(halo, place)) for place in places], axis=-1)
        weighted = term.slope_changes(trials)
        coupling += term.chain_rule(weighted)
        trials = trials.reshape(-1, len(places))
        signal -= residual.ravel() @ trials
        precision += trials.T @ weighted.reshape(trials.shape)
    precision -= coupling.T @ factor.solve(coupling)
    own = np.maximum(precision.diagonal(), 1e-12)
    significance, alike = signal / np.sqrt(own), abs(precision) / np.sqrt(np.outer(own, own))
    chosen: list[int] = []
    for index in np.argsort(-significance):
        if np.all(alike[index, chosen] < _ALIKE):
            chosen.append(int(index))
    return [Candidate(places[i], significance[i], signal[i] / own[i]) for i in chosen]


def starting_values(halo: MassComponent, amplitude: float, radius: float) -> Floats:
    """The halo's start, with the one parameter moved that best scales its deflection so."""
    start, low, high = (flattened(halo.parameters, key) for key in ("start", "low", "high"))
    if strength := strength_of(halo, start, radius):
        start[strength.place] += np.log(amplitude) * strength.step
    return np.asarray(np.clip(start, low, high))


def _at(halo: MassComponent, place: complex) -> Field:
    moved = placed(halo, place.real, place.imag)
    p = unpacked(moved.parameters, flattened(moved.parameters, "start"))
    return lambda quantities, x, y: moved.evaluate(quantities, x, y, p)


def _filter_maxima(
    linear: Linearisation, residuals: Sequence[Floats], halo: MassComponent
) -> Complexes:
    """The peaks, highest first, of the filter's S/N in κ and γ if the field were known."""
    xs, ys = linear.state.problem.geometry.axes
    side = np.sqrt(np.ptp(xs) * np.ptp(ys))
    pixel = np.clip(_FILTER_PIXEL, *(side / np.array(_FILTER_SIDES)))
    across, up = (
        (axis[0] + axis[-1]) / 2 + pixel * (np.arange(count + 1) - count / 2)
        for axis in (xs, ys)
        for count in [int(np.ceil(np.ptp(axis) / pixel))]
    )
    shape = (len(up) - 1, len(across) - 1)
    binned = np.zeros((2, len(CURVATURES), *shape))
    for term, residual in zip(linear.terms, residuals, strict=True):
        data = term.link.term
        if is_near_exact(data) or data.coupled:
            continue
        column = np.clip((data.x - across[0]) // pixel, 0, shape[1] - 1)
        cell = (np.clip((data.y - up[0]) // pixel, 0, shape[0] - 1) * shape[1] + column).astype(int)
        for index, name in enumerate(CURVATURES):
            if name in data.quantities:
                row = data.quantities.index(name)
                parts = (-residual[row], term.curvature[row, row] * data.efficiency)
                for total, part in zip(binned[:, index], parts, strict=True):
                    total += np.bincount(cell, part * data.efficiency, total.size).reshape(shape)
    if not binned[1].any():
        return np.empty(0, complex)

    padded = (2 * shape[0], 2 * shape[1])
    y, x = np.meshgrid(*(pixel * np.fft.fftfreq(n, 1 / n) for n in padded), indexing="ij")
    template = _at(halo, 0j)(CURVATURES, x.ravel(), y.ravel()).reshape(-1, *padded)
    template[:, 0, 0] = template[0, 0, 1], 0, 0  # a pixel's mean, in place of the cusp
    spectra = np.fft.rfft2(binned, padded) * np.fft.rfft2([template, template**2]).conj()
    signal, variance = np.fft.irfft2(spectra.sum(axis=1), padded)[:, : shape[0], : shape[1]]
    ratio = signal / np.sqrt(np.maximum(variance, 1e-3 * variance.max()))
    rows, columns = np.nonzero(ratio == ndimage.maximum_filter(ratio, 5))
    order = np.argsort(-ratio[rows, columns])
    return np.asarray(across[columns] + 1j * up[rows] + pixel * (0.5 + 0.5j))[order]


def _lattice(terms: Sequence[LinearTerm]) -> Complexes:
    """Near-exact data are few, so that every position around them can have an exact S/N."""
    exact = [term.link.term for term in terms if is_near_exact(term.link.term)]
    if not exact:
        return np.empty(0, complex)
    x, y = (np.concatenate([getattr(term, axis) for term in exact]) for axis in "xy")
    margin = _MARGIN * max(np.ptp(x), np.ptp(y))
    across, up = (np.linspace(a.min() - margin, a.max() + margin, _LATTICE) for a in (x, y))
    return np.asarray(across + 1j * up[:, None]).ravel()
