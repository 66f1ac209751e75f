"""Flexion against the shear's gradient, which shows a catalogue's wrong signs."""

import numpy as np
import scipy

from lensframe import Catalog

_NEIGHBOURS = 24
_MOST_GALAXIES = 20_000
_CLEAR = 4.0
"""In standard deviations of shape noise."""


def disagreement(flexion: Catalog, role: str, shapes: Catalog) -> str | None:
    """A warning if a component of F (role `f`) or G (`g_flex`) runs against the shapes.

    Around each galaxy, γ ≈ γ₀ + (F d + G d*)/2 at the offset d. So the product of the measured
    flexion with that estimate is linear in the shapes, and its noise is known.
    """
    some = slice(None, None, 1 + len(flexion) // _MOST_GALAXIES)
    tree = scipy.spatial.KDTree(np.c_[shapes.x, shapes.y])
    near = tree.query(np.c_[flexion.x, flexion.y][some], min(_NEIGHBOURS, len(shapes)))[1]
    offset = (shapes.x + 1j * shapes.y)[near]
    offset -= offset.mean(axis=1, keepdims=True)
    kernel = offset.conj() if role == "f" else offset
    kernel = kernel / (np.sum(abs(offset) ** 2, axis=1, keepdims=True) + 1e-30)
    wrong = []
    for column, turn in ((f"{role}1", 1), (f"{role}2", -1j)):
        factors = np.zeros(len(shapes), complex)
        np.add.at(factors, near, turn * flexion[column][some, None] * kernel)
        noise = np.linalg.norm(factors) * shapes.epsilon.std() / np.sqrt(2)
        if (factors @ shapes.epsilon).real < -_CLEAR * noise:
            wrong.append(column)
    if not wrong:
        return None
    return (
        f"the sign of {' and '.join(wrong)} is opposite to what the shapes imply, so the map will "
        "be wrong. Flexion must lie on the axes of e1 and e2, with F pointing towards the mass. "
        "Negate the column, unless the shapes' own signs are in doubt."
    )
