"""Mocks by name: smooth lenses for the paper's field of 300″, and surveys of lumpy clusters."""

from typing import Any, NamedTuple

from lensframe.simulate.halos import NFW, SoftenedIsothermal
from lensframe.simulate.lenses import Lens, LensSum

PRESETS: dict[str, Lens] = {
    # The paper's figure 1. It gives no positions; these make the mean κ 0.2, as there.
    "twin": SoftenedIsothermal(-54, -42, 0.4, 36) + SoftenedIsothermal(48, 36, 0.5, 48),
    "clumps": (
        SoftenedIsothermal(18, -12, 0.7, 21)
        + SoftenedIsothermal(-84, 72, 0.4, 10.8)
        + SoftenedIsothermal(90, 84, 0.3, 15)
    ),
    "critical": SoftenedIsothermal(0, 0, 1.5, 30),
    # Off the centre, so that the cusp falls on no point of the usual grids.
    "nfw": NFW(4.3, -3.4, 0.15, 70),
    "elongated": SoftenedIsothermal(0, 0, 0.6, 30, axis_ratio=0.4, angle=30),
    "blank": LensSum(),
}


class Survey(NamedTuple):
    """A random cluster for each seed, seen as a real survey would see it."""

    masses: tuple[float, ...]
    """M200c of the host halos in M☉, the main one first."""
    options: dict[str, Any]
    """Defaults for the mock's other options."""


_REAL = {"z_lens": 0.3, "z_source": 1.0, "shape_noise": 0.26, "line_of_sight": 1.0}

SURVEYS = {
    "ground": Survey((1e15,), _REAL | {"side": 1500.0, "density": 20.0}),
    "space": Survey((7e14, 2.5e14), _REAL | {"side": 400.0, "density": 80.0}),
    "faint": Survey((3e14,), _REAL | {"side": 1500.0, "density": 10.0}),
    "core": Survey(
        (1.2e15, 4e14),
        _REAL | {"side": 200.0, "density": 80.0, "z_source": 1.5, "members": 100, "systems": 15},
    ),
}
