"""What can be drawn of a result, with its label and its colour scale."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LogNorm, Normalize, PowerNorm

from lensframe.arrays import Floats
from lensframe.errors import InputError, suggest
from lensframe.results.findings import sources
from lensframe.results.measure.contours import (
    Contour,
    contour_lines,
    mass_contours,
    mass_levels,
    significance_levels,
)
from lensframe.results.notation import decade_steps, even_steps
from lensframe.results.plots.drawing import Sampler, sampler
from lensframe.results.record import (
    Record,
    efficiency_at,
    kappa_error,
    normalisation_assumed,
)

MASSES = ("kappa", "surface_density")
_LARGEST_MAGNIFICATION = 100.0


class Quantity(NamedTuple):
    """A map, ready to draw."""

    sample: Sampler
    contours: Callable[[Sequence[float]], list[Contour]]
    """Its lines at any levels."""
    symbol: str
    label: str
    cmap: str
    norm: Normalize
    levels: list[float]
    """For its contours, unless others are asked for."""
    saturates: bool = False
    """Whether cusps or poles rise above the colour scale."""

    @property
    def ticks(self) -> list[float]:
        """For its colour bar."""
        low, high = float(self.norm.vmin or 0), float(self.norm.vmax or 0)
        if type(self.norm) is Normalize or high <= 0:
            return even_steps(low, high, 7)
        # A stretched scale spreads the values just above its low end.
        start = max(low, 0) + (0 if isinstance(self.norm, LogNorm) else (high - low) / 40)
        return [0.0] * (low <= 0) + decade_steps(min(start, high / 2), high, 8)


def quantity_of(record: Record, name: str, z: float | None = None) -> Quantity:
    """A map by its name, for sources at z where that matters."""
    maps, efficiency = record.maps, efficiency_at(record, z)
    density = record.distances.critical_density if record.distances else 0.0
    plane = f" for {sources(record, z)}"
    level = " (level assumed)" if normalisation_assumed(record) else ""
    known = {
        "kappa": (maps.kappa, efficiency, "κ", plane + level),
        "surface_density": (maps.kappa if density else None, density, "Σ", f" in M☉/pc²{level}"),
        "sigma": (kappa_error(record), efficiency, "σ(κ)", ""),
        "significance": (record.significance, 1.0, "S/N", ""),
        "b_mode": (record.b_mode, efficiency, "B mode", ""),
        "gamma1": (maps.gamma1, efficiency, "γ₁", ""),
        "gamma2": (maps.gamma2, efficiency, "γ₂", ""),
        "psi": (maps.psi, efficiency, "ψ", " in arcsec²"),
        "magnification": (maps.kappa, 1.0, "|μ|", plane + level),
    }
    if name not in known:
        raise InputError(f"There is no quantity '{name}'. {suggest(name, known)}")
    unscaled, factor, symbol, remark = known[name]
    if unscaled is None:
        held = ", ".join(key for key, (values, *_) in known.items() if values is not None)
        raise InputError(f"This result has no {name} map. Choose from: {held}.")
    values, label = factor * unscaled, symbol + remark
    if name == "magnification":
        values = np.minimum(abs(maps.magnification(efficiency)), 10 * _LARGEST_MAGNIFICATION)
        top = float(np.clip(np.nanmax(values), 1.01, _LARGEST_MAGNIFICATION))
        sample: Sampler = partial(_magnification, record, efficiency)
        lines = partial(contour_lines, maps, values)
        levels = [v for v in decade_steps(1, top, 7) if v > 1]
        return Quantity(
            sample,
            lines,
            symbol,
            label,
            "cividis",
            LogNorm(1, top),
            levels,
            top == _LARGEST_MAGNIFICATION,
        )

    field = "kappa" if name in MASSES else name
    exact = maps.components and field in ("kappa", "gamma1", "gamma2", "psi")
    sample = partial(_exact, record, field, factor) if exact else sampler(maps, values)
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = float(finite.min()), max(float(finite.max()), float(finite.min()) + 1e-6)
    levels, cmap, norm = even_steps(low, high, 8), "viridis", Normalize(low, high)
    lines = partial(contour_lines, maps, values)
    if name in MASSES:
        lines = partial(mass_contours, record, factor=factor)
        levels, cmap = [factor * level for level in mass_levels(record)], "magma"
        # A square root for a peak so sharp that a linear scale would leave the field black.
        if maps.area[values > low + 0.25 * (high - low)].sum() < 0.05 * maps.area.sum():
            norm = PowerNorm(0.5, low, high)
    elif name not in ("sigma", "psi"):
        limit = max(-low, high)
        cmap, norm = "RdBu_r", Normalize(-limit, limit)
        levels = significance_levels(values) if name == "significance" else levels
    return Quantity(
        sample, lines, symbol, label, cmap, norm, levels, bool(exact) and name in MASSES
    )


def _exact(record: Record, field: str, factor: float, x: Floats, y: Floats) -> Floats:
    return factor * record.maps.at(field, x, y)


def _magnification(record: Record, efficiency: float, x: Floats, y: Floats) -> Floats:
    """From κ and γ at each point, since μ itself has poles."""
    kappa, *gamma = (efficiency * record.maps.at(n, x, y) for n in ("kappa", "gamma1", "gamma2"))
    return np.asarray(1 / np.maximum(abs((1 - kappa) ** 2 - gamma[0] ** 2 - gamma[1] ** 2), 1e-6))
