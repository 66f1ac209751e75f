"""From the unknowns of a fit to a lens that needs none of its plugins."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.component import MassComponent
from lensframe.contracts.halos import is_halo
from lensframe.contracts.parameter import Parameter, flattened, unpacked
from lensframe.fit.objective.problem import Problem
from lensframe.grids.raster import Raster
from lensframe.lens.clump_sum import ClumpSum
from lensframe.lens.maps import Maps
from lensframe.lens.masses import ALPHA, Mass, mean_kappa_changes
from lensframe.lens.profiles import Clumps
from lensframe.lens.tabulated import Tabulated
from lensframe.results.measure.variations import without_tilt

_STEP = 1e-4
"""The fraction of the way to a sample at which its first-order effect is measured."""
_PROBES = 400
_LARGEST_MISS = 0.01
"""Arcsec: how far a table's deflection may lie from its component's without a warning."""
_BATCH_ELEMENTS = 2_000_000


class Draws(NamedTuple):
    """Samples of all the unknowns."""

    unknowns: Floats
    """(samples, unknowns)."""
    linear: bool
    """Whether they are Gaussian, and so describe the lens to first order only."""


@dataclass(frozen=True, eq=False)
class _Fitted:
    """A component with its parameters as vectors."""

    component: MassComponent
    best: Floats
    drawn: Floats | None
    linear: bool

    @cached_property
    def values(self) -> Callable[[Floats], dict[str, Any]]:
        return unpacker(self.component.parameters)

    def clipped(self, vector: Floats) -> Floats:
        bounds = (flattened(self.component.parameters, side) for side in ("low", "high"))
        return np.asarray(np.clip(vector, *bounds))


def unpacker(parameters: Mapping[str, Parameter]) -> Callable[[Floats], dict[str, Any]]:
    """`unpacked` for many vectors, with the layout worked out once."""
    numbers = unpacked(parameters, np.arange(len(flattened(parameters, "start"))) * 1.0)
    places = {name: np.asarray(number, int) for name, number in numbers.items()}
    return lambda vector: {
        name: vector[at] if at.ndim else float(vector[at]) for name, at in places.items()
    }


def lens_maps(problem: Problem, unknowns: Floats, draws: Draws | None = None) -> Maps:
    """The whole lens at these unknowns: the grid plus the components, with their samples."""
    grid = Raster(problem.geometry).maps(unknowns)
    merged: dict[tuple[str, bool], ClumpSum] = {}
    tables: list[Mass] = []
    for component, own in zip(problem.components.items, problem.components.slices, strict=True):
        drawn, linear = (None, True) if draws is None else (draws.unknowns[:, own], draws.linear)
        fitted = _Fitted(component, unknowns[own], drawn, linear)
        if (clumps := component.clumps(fitted.values(fitted.best))) is None:
            tables.append(_tabulated(fitted, grid))
        elif len(clumps):
            mass = _in_closed_form(fitted, clumps)
            key = (clumps.kind, mass.galaxies)
            merged[key] = _joined(merged[key], mass) if key in merged else mass
    return grid._plus([*merged.values(), *tables])


def lens_samples(
    problem: Problem, unknowns: Floats, draws: Draws, maps: Maps
) -> tuple[Floats, Floats]:
    """On the grid of `maps`: the samples of the whole lens's κ, and the changes of the grid's ψ."""
    geometry, raster = problem.geometry, Raster(problem.geometry)
    inside = maps.piece >= 0
    x, y = (axis[inside] for axis in np.meshgrid(maps.xs, maps.ys))
    to_psi, to_kappa = geometry.operator("psi", x, y), geometry.node_operator("kappa")
    kappa, psi = np.full((2, len(draws.unknowns), *inside.shape), np.nan, np.float32)
    step = max(1, _BATCH_ELEMENTS // inside.size)
    for rows in (slice(first, first + step) for first in range(0, len(kappa), step)):
        change = (draws.unknowns[rows] - unknowns)[:, : problem.psi_count].T.copy()
        kappa[rows] = maps.kappa + raster.image((to_kappa @ change).T)
        psi[rows, inside] = without_tilt(to_psi @ change, maps).T
    for mass in maps.components:
        kappa += mean_kappa_changes(mass, maps.xs, maps.ys)
    return kappa, psi


def table_warnings(problem: Problem, unknowns: Floats, maps: Maps) -> list[str]:
    """Name the components whose tables miss them at the data."""
    pairs = zip(problem.components.items, problem.components.values(unknowns), strict=True)
    plugins = [(component, p) for component, p in pairs if component.clumps(p) is None]
    tables = [mass for mass in maps.components if isinstance(mass, Tabulated)]
    places = np.hstack([_some(link.term.x + 1j * link.term.y) for link in problem.links])
    warnings = []
    for (component, p), table in zip(plugins, tables, strict=True):
        own = component.evaluate(ALPHA, places.real, places.imag, p)
        miss = np.hypot(*(own - table.evaluate(ALPHA, places.real, places.imag))).max()
        if not miss < _LARGEST_MISS:
            warnings.append(
                f"The result holds component '{component.name}' as a table of its potential, whose "
                f"deflection misses the component's by up to {miss:.2g} arcsec. Run "
                "lensframe.testing.check on it, make its potential smooth, or give it `clumps`."
            )
    return warnings


def _some(values: np.ndarray) -> np.ndarray:
    return values[:: 1 + len(values) // _PROBES]


def _in_closed_form(fitted: _Fitted, clumps: Clumps) -> ClumpSum:
    galaxies = len(clumps.centres) > 1 and not is_halo(fitted.component)
    if fitted.drawn is None:
        return ClumpSum(clumps, galaxies=galaxies)

    def numbers(vectors: Floats) -> Floats:
        drawn = (fitted.component.clumps(fitted.values(vector)) for vector in vectors)
        return np.array([(clumps if each is None else each).parameters for each in drawn])

    if fitted.linear or galaxies:
        # For refitted galaxies too: first order in the logarithms that are fitted keeps their
        # degeneracy of strength and size, at a hundredth of the cost.
        nearby = numbers(fitted.best + _STEP * (fitted.drawn - fitted.best))
        return ClumpSum(clumps, (nearby - clumps.parameters) / _STEP, True, galaxies)
    return ClumpSum(clumps, numbers(fitted.clipped(fitted.drawn)) - clumps.parameters, False)


def _joined(one: ClumpSum, other: ClumpSum) -> ClumpSum:
    clumps = Clumps(one.clumps.kind, np.vstack([one.clumps.parameters, other.clumps.parameters]))
    if one.offsets is None or other.offsets is None:
        return replace(one, clumps=clumps)
    return replace(one, clumps=clumps, offsets=np.hstack([one.offsets, other.offsets]))


def _tabulated(fitted: _Fitted, grid: Maps) -> Tabulated:
    component, best = fitted.component, fitted.best

    def potential(x: Floats, y: Floats, vector: Floats = best) -> Floats:
        return component.potential(x, y, fitted.values(vector))

    # Twice the field, for samples that move. Off centre, so that no node meets a cusp.
    side = float(max(np.ptp(grid.xs), np.ptp(grid.ys)))
    middle = complex(grid.xs[[0, -1]].mean(), grid.ys[[0, -1]].mean()) + side * (0.013 + 0.007j)
    table = Tabulated.of(potential, middle, side)
    table = replace(table, galaxies=len(table.centres) > 3 and not is_halo(component))
    if fitted.drawn is None or not (varied := np.any(fitted.drawn != best, axis=0)).any():
        return table
    if fitted.linear:

        def slopes(x: Floats, y: Floats) -> Floats:
            found = component.derivatives(("psi",), x, y, fitted.values(best), varied)
            return np.asarray(found[0].T)

        return table.with_samples(slopes, (fitted.drawn - best)[:, varied])
    drawn, shifts = fitted.clipped(fitted.drawn), None
    if (centre := _moving_centre(fitted, table)) is not None:
        # A moved cusp needs many modes, and a cusp that stays needs few.
        shifts = drawn[:, centre] - best[centre]
        drawn[:, centre] = best[centre]

    def changes(x: Floats, y: Floats) -> Floats:
        return np.array([potential(x, y, vector) for vector in drawn]) - potential(x, y)

    return table.with_samples(changes, shifts=shifts)


def _moving_centre(fitted: _Fitted, table: Tabulated) -> Sequence[int] | None:
    """Where x and y lie among the parameters, if changing them does no more than move the lens."""
    if not is_halo(component := fitted.component):
        return None
    p, numbers = fitted.values(fitted.best), fitted.values(np.arange(len(fitted.best), dtype=float))
    x, y = _some(table.squares.leaves)[:, :2].T
    moved = component.potential(x + 3, y - 2, {**p, "x": p["x"] + 3, "y": p["y"] - 2})
    same = np.allclose(moved, component.potential(x, y, p), rtol=1e-6, atol=1e-6)
    return [int(numbers["x"]), int(numbers["y"])] if same else None
