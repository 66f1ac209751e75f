"""Lenses by name, sized for the paper's field of 300″."""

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
