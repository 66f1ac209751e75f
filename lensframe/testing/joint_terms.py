"""The checks of a `joint` term, of whose `nll` only the sum has a meaning."""

import numpy as np

from lensframe.arrays import Floats
from lensframe.lens.quantities import sheet_values
from lensframe.testing.common import check_pickling, check_purity
from lensframe.testing.findings import Findings, require, require_array
from lensframe.testing.trial import Trial, seen_by

_STEPS = (1e-4, 1e-5, 1e-6)
"""Such an `nll` is often rough, so the gradient need only agree with one of these differences."""
_TOLERANCE = 0.02
_SHEET_CHANGE = 0.2


def check_joint(trial: Trial, pivot: float, findings: Findings) -> None:
    """Try the term as it is set up. Its later stages need a lens that fits, so they are not."""
    calls = {method: (trial.lens(),) for method in ("nll", "derivatives", "goodness_of_fit")}
    findings.run("purity", check_purity, trial.term, calls)
    findings.run("pickling", check_pickling, trial.term, trial.nll_of)
    if findings.run("derivatives", _check_shapes, trial):
        findings.run("gradient", _check_gradient, trial)
        findings.run("curvature", _check_curvature, trial)
    findings.run("mass sheet", _check_sheet_claim, trial, pivot)


def _directions(trial: Trial) -> Floats:
    """(variables, points, 3): the lens itself, and two random multiples of its values."""
    factors = np.random.default_rng(0).standard_normal((*trial.values.shape, 3))
    factors[..., 0] = 1
    return np.asarray(trial.values[..., None] * factors)


def _check_shapes(trial: Trial) -> None:
    found = trial.term.derivatives(trial.lens())
    require(
        isinstance(found, tuple) and len(found) == 2 and callable(found[1]),
        "`derivatives` of a joint term must return the gradient, and a function that multiplies "
        "by the curvature.",
    )
    gradient, product = trial.joint_derivatives()
    steps, order = _directions(trial), f"The variables are {', '.join(trial.names)}."
    require_array(gradient, trial.values.shape, "the gradient from `derivatives`", order)
    require_array(product(steps), steps.shape, "the product with the curvature", order)


def _check_gradient(trial: Trial) -> None:
    gradient = trial.joint_derivatives()[0]
    for direction in np.moveaxis(_directions(trial), -1, 0):
        parts = gradient * direction
        true = np.array([_change(trial, h * direction) / (2 * h) for h in _STEPS])
        true = true[np.argmin(abs(true - parts.sum()))]
        require(
            abs(true - parts.sum()) <= _TOLERANCE * (abs(true) + np.linalg.norm(parts)) + 1e-6,
            f"`derivatives` gives a slope of {parts.sum():.6g} where the sum of `nll` has "
            f"{true:.6g}. Correct the gradient.",
        )


def _change(trial: Trial, step: Floats) -> float:
    return float(trial.nll(trial.values + step).sum() - trial.nll(trial.values - step).sum())


def _check_curvature(trial: Trial) -> None:
    steps = _directions(trial)
    matrix = np.einsum("vni,vnj->ij", steps, trial.joint_derivatives()[1](steps.copy()))
    rounding = 1e-6 * abs(matrix).max()
    require(
        abs(matrix - matrix.T).max() <= rounding,
        "the product with the curvature is not symmetric. Write it as Jᵀ W J.",
    )
    require(
        np.linalg.eigvalsh(matrix)[0] >= -rounding,
        "the curvature is not positive semi-definite. Give the expected (Fisher) one.",
    )


def _check_sheet_claim(trial: Trial, pivot: float) -> None:
    """Only a false claim to fix the sheet is caught: a prior on a source may see it in vain."""
    bump = trial.bump
    sheet = pivot * seen_by(trial.term, lambda x, y: sheet_values(x - bump.x, y - bump.y))
    here = trial.nll().sum()
    moved = trial.nll(trial.values + _SHEET_CHANGE * (trial.values - sheet)).sum()
    require(
        not trial.term.fixes_sheet or abs(moved - here) > 1e-4 + 1e-10 * abs(here),
        "`fixes_sheet` is True, but a mass sheet leaves `nll` as it is. Set it to False.",
    )
