"""The checks of a regularizer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lensframe.arrays import Floats
from lensframe.contracts.geometry import Geometry
from lensframe.contracts.regularizer import Regularizer
from lensframe.fit.newton.solver import Solver
from lensframe.fit.objective.problem import Problem
from lensframe.fit.strategy.first_look import PilotFacts
from lensframe.fit.strategy.pilot import Pilot
from lensframe.fit.strategy.stages import solve
from lensframe.frame import Frame
from lensframe.run.config.composition import Composition
from lensframe.testing.common import check_pickling, check_purity
from lensframe.testing.findings import Fault, Findings, require, require_array
from lensframe.testing.grid_properties import require_separate
from lensframe.testing.specimens import HALF_SIDE, WEAK_LENS, Shapes, grids

_STEP = 1e-6
_EXACT = 0.02
_FACTOR_IF_APPROXIMATE = 5.0


@dataclass(frozen=True)
class _Case:
    regularizer: Regularizer
    kappa: Floats
    steps: Floats
    """Rough and smooth changes of κ, in columns. Like the solver's, they keep each mean."""

    @property
    def current(self) -> Regularizer:
        return self.regularizer.updated(self.kappa.copy())

    def true_response(self) -> Floats:
        up, down = (
            np.transpose([self.regularizer.updated(k).gradient(k) for k in moved.T])
            for moved in (self.kappa[:, None] + sign * _STEP * self.steps for sign in (1, -1))
        )
        return np.asarray((up - down) / (2 * _STEP))


def check_regularizer(given: Regularizer, settings: Mapping[str, Any], findings: Findings) -> None:
    """Try a regularizer on an even, a masked and a graded grid."""
    given_settings = {**settings, "regularizer": given}
    config = Composition.of(given_settings, given_settings.pop("plugins", ())).config
    for name, grid in grids(Frame(config.center)).items():
        findings.case = f"on {name}"
        regularizer = given.replace()
        if not (
            findings.run("setup", regularizer.setup, grid)
            and findings.run("declarations", _check_declarations, regularizer)
        ):
            continue
        case = _case(regularizer, grid)
        if not findings.run("updated", _check_updated, case):
            continue
        if not findings.run("values", _check_values, case):
            continue
        sound = findings.run("purity", _check_purity, case)
        sound &= findings.run("pieces", _check_pieces, case, grid)
        sound &= findings.run("needs_positive", _check_domain, case)
        sound &= findings.run("gradient", _check_gradient, case)
        definite = findings.run("curvature", _check_curvature_form, case)
        if sound:  # both are judged by the gradient
            sound &= findings.run("response", _check_response, case)
            sound &= definite and findings.run("curvature size", _check_curvature_size, case)
        findings.run(
            "pickling",
            check_pickling,
            regularizer,
            lambda copy, kappa=case.kappa: copy.updated(kappa.copy()).gradient(kappa.copy()),
        )
        if sound and findings.run("after_pilot", _check_after_pilot, regularizer, grid):
            findings.run("fit", _check_fit, regularizer, grid)


def _case(regularizer: Regularizer, grid: Geometry) -> _Case:
    def centred(values: Floats) -> Floats:
        means = np.bincount(grid.piece, grid.area * values) / np.bincount(grid.piece, grid.area)
        return np.asarray(values - means[grid.piece])

    rng = np.random.default_rng(0)
    relief = centred(WEAK_LENS(grid.x, grid.y)["kappa"] * rng.uniform(0.97, 1.03, len(grid.x)))
    depth = -relief.min()
    mean = regularizer.working_mean(depth)
    kappa = mean + relief * min(1, 0.7 * mean / depth)
    noise = rng.standard_normal((len(kappa), 6))
    noise[:, 3:] = grid.smooth(noise[:, 3:], 1.0)
    return _Case(regularizer, kappa, mean * np.transpose([centred(step) for step in noise.T]))


def _check_declarations(regularizer: Regularizer) -> None:
    require(
        0 < regularizer.working_mean(0.1) < 1,
        "`working_mean(0.1)` must lie between 0 and 1. Correct it, or `headroom`.",
    )
    require(
        regularizer.weight is None or regularizer.weight > 0, "`weight` must be None or positive."
    )
    require(
        all(isinstance(other, Regularizer) for other in regularizer.alternatives()),
        "`alternatives` must return regularizers. Make them with self.replace(…).",
    )


def _check_updated(case: _Case) -> None:
    check_purity(case.regularizer, {"updated": (case.kappa.copy(),)})
    require(
        isinstance(case.current, Regularizer),
        "`updated` must return a regularizer: self, or a copy from self.replace(…).",
    )


def _check_purity(case: _Case) -> None:
    calls: dict[str, tuple[Any, ...]] = {
        method: (case.kappa.copy(),) for method in ("value", "gradient", "curvature")
    }
    check_purity(case.current, calls | {"response": (case.kappa.copy(), case.steps.copy())})


def _check_values(case: _Case) -> None:
    count = len(case.kappa)
    for name, kappa in (("a cluster", case.kappa), ("a flat map", np.full(count, 0.1))):
        current = case.regularizer.updated(kappa.copy())
        require(np.ndim(current.value(kappa.copy())) == 0, "`value` must return one number.")
        gradient, curvature = current.gradient(kappa.copy()), current.curvature(kappa.copy())
        require_array(gradient, (count,), "the result of `gradient`", "Give one for each node.")
        require(
            (sparse.issparse(curvature) or isinstance(curvature, LinearOperator))
            and curvature.shape == (count, count),
            "`curvature` must return a scipy.sparse array or a LinearOperator, with a row and a "
            "column for each node. Or delete it, to have it made from `response`.",
        )
        if method := _not_finite(case.regularizer, kappa):
            raise Fault(f"`{method}` is not finite for {name}. Soften any root or division.")


def _check_pieces(case: _Case, grid: Geometry) -> None:
    if sparse.issparse(curvature := case.current.curvature(case.kappa.copy())):
        row, column = curvature.nonzero()
        require_separate("curvature", grid.piece[row], grid.piece[column], grid.x[row], grid.y[row])


def _check_domain(case: _Case) -> None:
    if case.regularizer.needs_positive:
        kappa, where = case.kappa.copy(), "for a tiny positive κ"
        kappa[len(kappa) // 2] *= 1e-6
        cure = "The solver keeps κ above 0, and no higher."
    else:
        kappa, where = case.kappa - np.sort(case.kappa)[len(case.kappa) // 2], "where κ ≤ 0"
        cure = "Set `needs_positive = True`."
    if method := _not_finite(case.regularizer, kappa):
        raise Fault(f"`{method}` is not finite {where}. {cure}")


def _not_finite(regularizer: Regularizer, kappa: Floats) -> str | None:
    current = regularizer.updated(kappa.copy())
    sums = {
        method: np.sum(getattr(current, method)(kappa.copy())) for method in ("value", "gradient")
    }
    sums["curvature"] = np.sum(current.curvature(kappa.copy()) @ np.cos(np.arange(len(kappa))))
    return next((method for method, total in sums.items() if not np.isfinite(total)), None)


def _check_gradient(case: _Case) -> None:
    current, kappa = case.current, case.kappa
    own = current.gradient(kappa.copy()) @ case.steps
    changes = [current.value(kappa + s) - current.value(kappa - s) for s in _STEP * case.steps.T]
    true = np.array(changes) / (2 * _STEP)
    at = np.argmax(abs(own - true))
    rounding = 1e-14 * abs(current.value(kappa.copy())) / _STEP
    require(
        abs(own - true)[at] <= 1e-4 * abs(true).max() + rounding,
        f"`gradient` gives a slope of {own[at]:.6g} where `value` has {true[at]:.6g}. Make it the "
        "derivative of `value`, with whatever `updated` sets held fixed.",
    )


def _check_curvature_form(case: _Case) -> None:
    curvature = case.current.curvature(case.kappa.copy())
    matrix = curvature @ np.eye(len(case.kappa))
    # An operator may come from differences of the gradient.
    rounding = (1e-9 if sparse.issparse(curvature) else 1e-3) * abs(matrix).max()
    if type(case.current).curvature is Regularizer.curvature:
        require(
            np.linalg.eigvalsh(matrix + matrix.T)[0] >= -2 * rounding,
            "R is not convex, so its `response` cannot serve as `curvature`. Write a `curvature` "
            "that leaves out the part that can be negative.",
        )
        return
    require(
        abs(matrix - matrix.T).max() <= rounding,
        "`curvature` is not symmetric. Write it as Dᵀ W D, with W diagonal.",
    )
    require(
        np.linalg.eigvalsh(matrix)[0] >= -rounding,
        "`curvature` is not positive semi-definite. Leave out the part that can be negative, and "
        "give the whole derivative in `response`.",
    )


def _check_response(case: _Case) -> None:
    response = case.current.response(case.kappa.copy(), case.steps.copy())
    if response is None:
        return
    require_array(response, case.steps.shape, "the result of `response`", "Answer each column.")
    error = _mismatch(case, response)
    require(
        error <= _EXACT,
        f"`response` is {error:.0%} off the change of `gradient`, with `updated` applied. Correct "
        "it; the choice of the weight depends on it.",
    )


def _check_curvature_size(case: _Case) -> None:
    own = case.current.curvature(case.kappa.copy()) @ case.steps
    if case.current.response(case.kappa.copy(), case.steps.copy()) is None:
        error = _mismatch(case, own)
        require(
            error <= _EXACT,
            f"`curvature` is {error:.0%} off the derivative of `gradient`. Correct it or, if it "
            "is meant as an approximation, give the true derivative in `response`.",
        )
        return
    true_response = case.true_response()
    factor = np.sum(case.steps * own) / (np.sum(case.steps * true_response) or 1)
    require(
        abs(factor - 1) <= _EXACT or factor == 0 or _mismatch(case, own / factor) > 1e-4,
        f"`curvature` is exactly {factor:.3g} times the derivative of `gradient`. Mend the factor.",
    )
    for name, part in (("rough", np.s_[:, :3]), ("smooth", np.s_[:, 3:])):
        given, true = (np.sum((case.steps * pull)[part]) for pull in (own, true_response))
        require(
            max(given, abs(true)) <= _FACTOR_IF_APPROXIMATE * min(given, abs(true)),
            f"`curvature` gives {given:.3g} along {name} changes of κ, and the derivative of "
            f"`gradient` {true:.3g}. Bring it within a factor of {_FACTOR_IF_APPROXIMATE:g}, or "
            "fits will be slow and error bars wrong.",
        )


def _mismatch(case: _Case, response: Floats) -> float:
    own, true = case.steps.T @ response, case.steps.T @ case.true_response()
    scale = np.sqrt(np.maximum(abs(np.diag(true)), abs(np.diag(own)))) + 1e-100
    return float(np.max(abs(own - true) / np.outer(scale, scale)))


def _small_problem(regularizer: Regularizer, grid: Geometry) -> Problem:
    x, y = np.random.default_rng(0).uniform(-HALF_SIDE, HALF_SIDE, (2, 700))
    inside = grid.contains(x, y)
    return Problem.of(grid, [Shapes().at(x[inside], y[inside])], regularizer)


def _check_after_pilot(regularizer: Regularizer, grid: Geometry) -> None:
    if type(regularizer).after_pilot is Regularizer.after_pilot:
        return
    problem = _small_problem(regularizer, grid)
    pilot = PilotFacts(problem, Pilot(problem, Solver()).unknowns)
    check_purity(regularizer, {"after_pilot": (pilot,)})
    scaled = regularizer.after_pilot(pilot)
    require(
        isinstance(scaled, Regularizer),
        "`after_pilot` must return a regularizer: self, or a copy from self.replace(…).",
    )
    _check_declarations(scaled)
    _check_gradient(case := _case(scaled, grid))
    _check_response(case)


def _check_fit(regularizer: Regularizer, grid: Geometry) -> None:
    problem = _small_problem(regularizer, grid)
    require(
        solve(problem, "cv", None, Solver()).fit.converged,
        "a small fit to shear does not converge. Make `value` smoother, or `curvature` closer to "
        "the derivative of `gradient`.",
    )
