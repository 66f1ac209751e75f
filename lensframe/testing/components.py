"""The checks of a mass component."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.component import MassComponent
from lensframe.contracts.halos import is_halo
from lensframe.contracts.parameter import Parameter, Values, flattened, shape_of, unpacked
from lensframe.lens.profiles import Clumps
from lensframe.lens.quantities import QUANTITIES
from lensframe.run.config.composition import Composition
from lensframe.run.loading.context import RunContext
from lensframe.run.loading.inputs import Inputs
from lensframe.run.loading.loaded import Loaded
from lensframe.testing.common import check_pickling, check_purity
from lensframe.testing.findings import Findings, require, require_array

_POINTS = 60
_RADII = (2.0, 300.0)
_TOLERANCE = 2e-3
# A point may fall on a cusp or an edge, where differences say nothing.
_SPARED_POINTS = 2
_MOST_COLUMNS = 16
_PRIOR_REACH = 3.0


def check_component(given: MassComponent, settings: Mapping[str, Any], findings: Findings) -> None:
    """Try a component at its start and away from it, on points around its centre."""
    own = dict(settings)
    plugins = own.pop("plugins", ())
    inputs, component = Inputs(Composition.of(own, plugins).config), given.replace()
    if not (
        findings.run("setup", component.setup, RunContext(inputs, Loaded(), component))
        and findings.run("declarations", _check_declarations, component)
    ):
        return
    start = unpacked(component.parameters, flattened(component.parameters, "start"))
    # A start of 0 or 1 would hide a forgotten factor, and a round one a wrong angle.
    moved = _moved(component)
    x, y = _points(component, start)
    for findings.case, p in (("at the start", start), ("away from the start", moved)):
        if not findings.run("potential", _check_potential, component, x, y, p):
            return
        # Each step is compared with differences of the one before, so one fault is named once.
        sound = (
            findings.run("deflection", _check_deflection, component, x, y, p)
            and findings.run("convergence and shear", _check_curvatures, component, x, y, p)
            and findings.run("evaluate", _check_evaluate, component, x, y, p)
        )
        if sound:
            findings.run("derivatives", _check_derivatives, component, x, y, p)
            findings.run("clumps", _check_clumps, component, x, y, p)
        findings.run("derived", _check_derived, component, p, start)
    findings.case = ""
    if is_halo(component):
        findings.run("centre", _check_centre, component, x, y, moved)
    findings.run("priors", _check_priors, component, x, y)
    calls = {"evaluate": (QUANTITIES, x, y, start), "derived": (start,)}
    findings.run("purity", check_purity, component, calls)
    findings.run("pickling", check_pickling, component, lambda c: c.potential(x, y, moved))


def _check_declarations(component: MassComponent) -> None:
    require(
        isinstance(component.parameters, Mapping),
        "`parameters` must be a dict from names to lensframe.Parameter.",
    )
    for name, own in component.parameters.items():
        what = f"`parameters['{name}']`"
        require(isinstance(own, Parameter), f"{what} must be a lensframe.Parameter.")
        require(len(shape_of(own)) <= 1, f"{what} must be a number or an array with one axis.")
        require(
            np.all(np.isfinite(own.start) & (own.low <= own.start) & (own.start <= own.high)),
            f"{what} must start at a finite value between `low` and `high`.",
        )
        require(np.all(own.sigma > 0), f"{what} needs sigma > 0. To fix it, set low = high.")


def _fields(component: MassComponent) -> list[Floats]:
    return [flattened(component.parameters, name) for name in ("start", "low", "high", "sigma")]


def _moved(component: MassComponent) -> Values:
    start, low, high, sigma = _fields(component)
    shift = np.minimum(0.1 * np.where(start, abs(start), 1), np.minimum(sigma, 1))
    shift *= np.random.default_rng(0).uniform(0.5, 1, len(start))
    return unpacked(component.parameters, np.clip(start + shift, low, (high + start) / 2))


def _points(component: MassComponent, p: Values) -> tuple[Floats, Floats]:
    """A spiral, so that every radius and direction is tried."""
    z = np.geomspace(*_RADII, _POINTS) * np.exp(2.4j * np.arange(1, _POINTS + 1))
    if is_halo(component):
        z += complex(p["x"], p["y"])
    return z.real.copy(), z.imag.copy()


def _agree(found: Any, expected: Any, floor: float = 1e-7) -> bool:
    allowed = _TOLERANCE * (np.abs(expected) + np.median(np.abs(expected))) + floor
    return bool(np.sum(~(np.abs(found - expected) <= allowed)) <= _SPARED_POINTS)


def _check_potential(component: MassComponent, x: Floats, y: Floats, p: Values) -> None:
    psi = component.potential(x, y, p)
    require_array(psi, x.shape, "`potential`", "Return one value for each point.")
    require(np.isfinite(psi).all(), "`potential` is not finite. Guard its roots and logarithms.")
    require(
        np.allclose(component.potential(x[::3], y[::3], p), psi[::3], rtol=1e-9),
        "`potential` at one point depends on the other points. Use no mean or maximum over them.",
    )


def _check_deflection(component: MassComponent, x: Floats, y: Floats, p: Values) -> None:
    alpha = component.deflection(x, y, p)
    require(np.shape(alpha) == x.shape, "`deflection` must be α₁ + iα₂, one for each point.")
    require(
        _agree(alpha, MassComponent.deflection(component, x, y, p)),
        "`deflection` is not the gradient of `potential`. Mend it, or delete it.",
    )


def _check_curvatures(component: MassComponent, x: Floats, y: Floats, p: Values) -> None:
    kappa, gamma = component.convergence_and_shear(x, y, p)
    require_array(kappa, x.shape, "κ of `convergence_and_shear`", "Return κ, then γ₁ + iγ₂.")
    true_kappa, true_gamma = MassComponent.convergence_and_shear(component, x, y, p)
    cure = "Mend `convergence_and_shear`, or delete it to have it derived."
    require(_agree(kappa, true_kappa, 1e-6), f"κ is not (ψ_xx + ψ_yy)/2. {cure}")
    require(_agree(gamma, true_gamma, 1e-6), f"γ is not (ψ_xx − ψ_yy)/2 + iψ_xy. {cure}")


def _check_evaluate(component: MassComponent, x: Floats, y: Floats, p: Values) -> None:
    for names in (QUANTITIES[::-1], *([name] for name in QUANTITIES)):
        found = component.evaluate(names, x, y, p)
        require_array(found, (len(names), len(x)), "`evaluate`", "Give a row for each quantity.")
        expected = MassComponent.evaluate(component, names, x, y, p)
        for name, row, true_row in zip(names, found, expected, strict=True):
            require(
                _agree(row, true_row),
                f"`evaluate` gives another {name} than the other methods. Keep the given order.",
            )


def _check_derivatives(component: MassComponent, x: Floats, y: Floats, p: Values) -> None:
    if type(component).derivatives is MassComponent.derivatives:
        return
    sizes = [int(np.prod(shape_of(own))) for own in component.parameters.values()]
    names = np.repeat(list(component.parameters), sizes)
    _, low, high, _ = _fields(component)
    # The first few of each array, and then a selection with gaps.
    place = np.concatenate([np.empty(0), *map(np.arange, sizes)])
    free = (low < high) & (place < _MOST_COLUMNS)
    for wanted in (free, free & (np.arange(len(free)) % 2 == 1)):
        found = component.derivatives(QUANTITIES, x, y, p, wanted)
        shape = (len(QUANTITIES), len(x), int(wanted.sum()))
        require_array(found, shape, "`derivatives`", "Give a column for each wanted number.")
        expected = MassComponent.derivatives(component, QUANTITIES, x, y, p, wanted)
        for row, column in np.ndindex(shape[0], shape[2]):
            require(
                _agree(found[row, :, column], expected[row, :, column], 1e-5),
                f"the derivative of {QUANTITIES[row]} by '{names[wanted][column]}' differs from "
                "that of `evaluate`. Mend `derivatives`, or delete it to have it derived.",
            )


def _check_clumps(component: MassComponent, x: Floats, y: Floats, p: Values) -> None:
    clumps = component.clumps(p)
    if clumps is None:
        return
    require(isinstance(clumps, Clumps), "`clumps` must return lensframe.Clumps, or None.")
    rows = clumps.evaluate(QUANTITIES, x, y), component.evaluate(QUANTITIES, x, y, p)
    require(
        all(map(_agree, *rows)),
        "`clumps` is another lens than `potential`, so a saved result would differ from the fit. "
        "Mend it, or delete it to have the component tabulated.",
    )


def _check_derived(component: MassComponent, p: Values, start: Values) -> None:
    found = component.derived(p)
    require(isinstance(found, Mapping), "`derived` must return a dict of numbers by name.")
    for name, value in found.items():
        require(
            isinstance(name, str)
            and np.asarray(value).dtype.kind in "fiu"
            and np.isfinite(value).all(),
            f"`derived` gives {value!r} for {name!r}. Give finite, real numbers without units.",
        )
    shapes = [{k: np.shape(v) for k, v in d.items()} for d in (found, component.derived(start))]
    require(
        shapes[0] == shapes[1],
        "the names or shapes in `derived` change with the parameters. Samples need the same ones.",
    )


def _check_centre(component: MassComponent, x: Floats, y: Floats, p: Values) -> None:
    shifted = {**p, "x": p["x"] + 7.0, "y": p["y"] - 3.0}
    require(
        _agree(component.deflection(x + 7.0, y - 3.0, shifted), component.deflection(x, y, p)),
        "the parameters x and y do not move the lens by as many arcsec. They make a component a "
        "halo: use x − p['x'] and y − p['y'], or give them other names.",
    )
    require(
        np.isfinite(component.evaluate(QUANTITIES, np.r_[p["x"]], np.r_[p["y"]], p)).all(),
        "it is not finite at its own centre, where a datum may lie. Give it a tiny core.",
    )


def _check_priors(component: MassComponent, x: Floats, y: Floats) -> None:
    """The solver and the samples go wherever the priors and bounds allow."""
    parameters = component.parameters
    start = unpacked(parameters, flattened(parameters, "start"))
    for name, own in parameters.items():
        width = np.where(np.isfinite(own.sigma), own.sigma, np.maximum(np.abs(own.start), 1))
        for side in (-_PRIOR_REACH, _PRIOR_REACH):
            value = np.clip(start[name] + side * width, own.low, own.high)[()]
            require(
                np.isfinite(component.evaluate(QUANTITIES, x, y, {**start, name: value})).all(),
                f"it is not finite at {name} = {np.ravel(value)[0]:.3g}, which the prior allows. "
                "Give the parameter bounds, or fit its logarithm.",
            )
