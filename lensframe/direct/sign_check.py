"""Do the ellipticities have the signs that the user states?

One wrong sign mirrors the shear field, which turns half of its E mode into a B mode. Two wrong
signs keep it a pure E mode, but turn peaks into troughs. So there are two questions, each answered
by a log Bayes factor: whether the field is mirrored, and whether its mass is positive.
"""

from typing import NamedTuple

import numpy as np
from numpy import fft

from lensframe.arrays import Complexes, Floats
from lensframe.direct.halo_filter import Response, binned, centred, responses

FEWEST_GALAXIES = 30
FLAGS = ("", "--flip-e1 --flip-e2", "--flip-e2", "--flip-e1")
"""What turns ε into ε, −ε, ε* and −ε*."""
MIRROR_EVIDENCE, TROUGH_EVIDENCE = 4.0, 2.5
"""The log Bayes factors that draw a warning. Chosen on mocks, just above what noise and cosmic
shear alone reach; docs/direct-methods.md has the rates."""
_MISFIT = 0.1
"""The share of the evidence that is not trusted, since no real lens is one round halo."""
_SETTLED = 10.0
"""A lead of the stated signs, in log likelihood, after which the costly fine scales are skipped."""
_UNDECIDED = 2.0
"""Two cures whose evidence differs by less are both named."""
_WAVES = 2.0
"""Across the field: the wavenumber beyond which shape noise is taken to outweigh the lens."""


class Peaks(NamedTuple):
    """The highest signal-to-noise ratios over all places and scales."""

    e_mode: float
    b_mode: float


def check_signs(x: Floats, y: Floats, epsilon: Complexes, weight: Floats) -> list[str]:
    """A warning that names the flags to try if the data contradict the stated signs, else none.

    Positions are arcsec.
    """
    used = (weight > 0) & np.isfinite(x + y + epsilon + weight)
    if used.sum() < FEWEST_GALAXIES:
        return []
    data = x[used], y[used], epsilon[used], weight[used]
    found, highest = [], np.zeros(4)
    for response in responses(*data):
        found.append(response)
        highest = np.maximum(highest, _e_modes(response).max(axis=1) / response.cosmic)
        if (highest[0] ** 2 - highest[1:].max() ** 2) / 2 > _SETTLED:
            return []
    if not found:
        return []
    evidence = _halo_evidence(found, cosmic=False)
    # The two measures share their data, so the whole field's z²/2 counts half.
    z = _mirror_score(*data)
    evidence[2:] += z * abs(z) / 4
    mirrored = evidence[2:].max() > (1 + _MISFIT) * evidence[:2].max() + MIRROR_EVIDENCE
    # Voids along the line of sight are troughs too, so here they count as noise.
    peak, trough = _halo_evidence(found, cosmic=True)[:2]
    if not (mirrored or trough > (1 + _MISFIT) * peak + TROUGH_EVIDENCE):
        return []
    ranked = 1 + np.argsort(-evidence[1:])
    choices = [n for n in ranked if evidence[n] > evidence[ranked[0]] - _UNDECIDED]
    peaks = _peaks(found)
    return [
        "The signs of the ellipticities look wrong: other signs fit a lens better. The strongest "
        f"mass peak has {peaks[''].e_mode:.1f}σ as they are, and "
        f"{peaks[FLAGS[choices[0]]].e_mode:.1f}σ then. "
        f"Try {', or else '.join(FLAGS[n] for n in choices)} "
        "(a flag that is already given must be dropped instead)."
    ]


def peaks_by_flags(
    x: Floats, y: Floats, epsilon: Complexes, weight: Floats
) -> tuple[dict[str, Peaks], int]:
    """The peaks under each choice of signs ('' is as given), and the number of apertures tried."""
    found = list(responses(x, y, epsilon, weight))
    return _peaks(found), sum(len(response.inside) for response in found)


def _e_modes(response: Response) -> Floats:
    """(4, centres), in the order of `FLAGS`; 0 where the halo's mass would be negative."""
    direct, mirror = response.ratios.real
    return np.maximum([direct, -direct, mirror, -mirror], 0)


def _peaks(found: list[Response]) -> dict[str, Peaks]:
    e_mode, b_mode = np.zeros(4), np.zeros(4)
    for response in found:
        e_mode = np.maximum(e_mode, _e_modes(response).max(axis=1))
        b_mode = np.maximum(b_mode, abs(response.ratios.imag).max(axis=1).repeat(2))
    return {FLAGS[n]: Peaks(float(e_mode[n]), float(b_mode[n])) for n in (0, 3, 2, 1)}


def _halo_evidence(found: list[Response], cosmic: bool) -> Floats:
    """For each of `FLAGS`, ln of the likelihood ratio of one halo to none, averaged over halos.

    Every filter is equally likely, and the halo lies inside the field as likely as outside.
    The average is what pays for looking in many places.
    """
    by_filter = []
    for response in found:
        ratios = _e_modes(response) / (response.cosmic if cosmic else 1)
        inside = response.inside
        terms = ratios**2 / 2 - np.log(2 * np.where(inside, inside.sum(), (~inside).sum()))
        top = terms.max(axis=1)
        by_filter.append(top + np.log(np.exp(terms - top[:, None]).sum(axis=1)))
    return np.asarray(np.logaddexp.reduce(by_filter, axis=0) - np.log(len(found)))


def _mirror_score(x: Floats, y: Floats, epsilon: Complexes, weight: Floats) -> float:
    """By how many σ the mirrored field has more power in its E mode than the given one.

    A cluster of several clumps shows here and not as one halo. The E mode is
    e₁ cos 2φ + e₂ sin 2φ in Fourier space, so the two powers differ by the cross spectrum of e₁
    and e₂ times sin 4φ. The noise is its scatter under random turns of each galaxy.
    """
    x, y, _, weighted = centred(x, y, epsilon, weight)
    _, sums = binned(x, y, [weighted.real, weighted.imag, abs(weighted) ** 2 / 2], most_cells=63)
    side = max(sums.shape[1:])
    shape = (2 * side, 2 * side)
    first, second, variance = fft.fft2(sums, shape)
    waves = fft.fftfreq(2 * side) * side
    k = waves + 1j * waves[:, None]
    # Wiener weights for a spectrum ∝ 1/k², ended smoothly before the cells show.
    wiener = np.exp(-((2.5 * abs(k) / side) ** 4)) / (1 + abs(k / _WAVES) ** 2)
    weights = wiener * np.sin(4 * np.angle(k))
    noise = np.sum(fft.ifft2(weights).real ** 2 * fft.ifft2(abs(variance) ** 2).real)
    excess = -np.mean(weights * (first * second.conj()).real)
    # All galaxies in one cell or row leave nothing but rounding.
    return float(excess / np.sqrt(noise)) if min(sums.shape[1:]) > 2 and noise > 0 else 0.0
