"""A term's `derivatives`, against differences of its `nll`."""

from dataclasses import replace

import numpy as np

from lensframe.arrays import Floats
from lensframe.fit.objective.likelihood import Likelihood
from lensframe.lens.quantities import CURVATURES
from lensframe.linalg.differentiate import pointwise_derivatives
from lensframe.testing.findings import require, require_array
from lensframe.testing.trial import Trial, seen_by

_STEP = 1e-6
_GRADIENT_TOLERANCE = 1e-4
_FISHER_TOLERANCE = 0.2
_FACTOR_WITHOUT_RESIMULATION = 4.0
_MOST_VARIABLES = 8
_OR_LEAVE_IT = "or remove `derivatives` to have it computed."
# The power of an angle that each quantity carries.
_DIMENSIONS = {"psi": 2, "alpha1": 1, "alpha2": 1}


def check_derivative_shapes(trial: Trial, finite: bool) -> None:
    """The term's own derivatives have the right shapes; without any, numerical ones exist."""
    if (found := trial.derivatives()) is None:
        likelihood = Likelihood(trial.term)
        numerical = pointwise_derivatives(likelihood.nll, likelihood.seated(trial.values))
        require(
            not finite or all(np.isfinite(part).all() for part in numerical),
            "`nll` is not finite next to the lens, so it has no numerical derivatives. Soften it, "
            "or keep the parameters' starts inside its domain.",
        )
        return
    require(
        isinstance(found, tuple) and len(found) == 2,
        "`derivatives` must return (gradient, curvature) or None.",
    )
    count, points = trial.values.shape
    order = f"The variables are {', '.join(trial.names)}; the points come last."
    require_array(found[0], (count, points), "the gradient from `derivatives`", order)
    require_array(found[1], (count, count, points), "the curvature from `derivatives`", order)
    inside = np.isfinite(trial.nll())
    require(
        all(np.isfinite(part[..., inside]).all() for part in found),
        "`derivatives` is not finite where `nll` is. Look for a division by κ or |γ|.",
    )


def check_gradient(trial: Trial) -> None:
    """The term's gradient agrees with central differences of its `nll`."""
    gradient, rounding = _own(trial)[0], _rounding(trial)
    for row, name in enumerate(trial.names):
        step = np.zeros_like(trial.values)
        step[row] = _STEP * np.maximum(1, abs(trial.values[row]))
        fine, coarse = (
            (trial.nll(trial.values + k * step) - trial.nll(trial.values - k * step))
            / (2 * k * step[row])
            for k in (1, 2)
        )
        if not (usable := np.isfinite(fine + coarse)).any():
            continue
        # The last two summands are the differences' own errors: truncation and rounding.
        allowed = _GRADIENT_TOLERANCE * (abs(fine) + np.median(abs(fine[usable])))
        allowed += 2 * abs(fine - coarse) + rounding / step[row]
        excess = np.where(usable, abs(gradient[row] - fine) / allowed, 0)
        at = np.argmax(excess)
        require(
            excess[at] <= 1,
            f"`derivatives` gives ∂nll/∂{name} = {gradient[row, at]:.6g} at point {at}, but `nll` "
            f"changes by {fine[at]:.6g}. Correct the gradient, {_OR_LEAVE_IT}",
        )


def check_curvature_form(trial: Trial) -> None:
    """The term's curvature is symmetric and positive semi-definite."""
    matrices = np.moveaxis(_own(trial)[1][..., np.isfinite(trial.nll())], -1, 0).astype(float)
    # To a unit diagonal, so that the variables' units do not matter.
    scale = np.sqrt(abs(np.einsum("nii->ni", matrices)))
    scale += 1e-6 * scale.max(axis=1, keepdims=True) + 1e-100
    matrices /= scale[:, :, None] * scale[:, None, :]
    require(
        np.allclose(matrices, matrices.transpose(0, 2, 1), atol=1e-8),
        "the curvature from `derivatives` is not symmetric. Fill [i, j] and [j, i] alike.",
    )
    require(
        np.all(np.linalg.eigvalsh(matrices) > -1e-8),
        "the curvature from `derivatives` is not positive semi-definite. Give the expected "
        "(Fisher) one: for a χ², the product of the model's slopes, without the residual's term.",
    )


def check_curvature_size(trial: Trial) -> None:
    """The curvature has its expected size: over resimulated data, or else roughly."""
    rng = np.random.default_rng(0)
    draws = int(np.clip(4000 / len(trial.term.x), 12, 40))
    terms = (trial.term.resimulated(trial.lens(), rng) for _ in range(draws))
    if trials := [trial.with_term(term) for term in terms if term is not None]:
        _compare_with_expectation(trials)
    else:
        _compare_roughly(trial)


def _compare_with_expectation(trials: list[Trial]) -> None:
    first = trials[0]
    rows = _some_rows(first)
    names = [first.names[row] for row in rows]
    own = np.array([_own(trial)[1][np.ix_(rows, rows)] for trial in trials])
    true = np.array([_hessian(trial, rows) for trial in trials])
    # With these signs, the mixed entries do not cancel in the sum around a round lens.
    signs = np.where(own.mean(axis=0) < 0, -1, 1)
    own, true = (own * signs).sum(axis=-1), (true * signs).sum(axis=-1)
    noise = (own - true).std(axis=0, ddof=1) / np.sqrt(len(trials))
    own, true = own.mean(axis=0), true.mean(axis=0)

    # What a term learns from α or ψ can dwarf, for any real lens, what it learns from κ and γ.
    size = np.maximum(abs(np.diag(true)), np.diag(own))
    angles = _angles(first)[rows]
    quantity = [_quantity(first, name) for name in names]
    dwarfing = np.max(size * angles**2 * np.isin(quantity, list(_DIMENSIONS)))
    size += dwarfing * np.isin(quantity, CURVATURES)
    rounding = 1e7 * _rounding(first).sum()
    allowed = _FISHER_TOLERANCE * np.sqrt(np.outer(size, size)) + 5 * noise + rounding
    i, j = np.unravel_index(np.argmax(abs(own - true) / allowed), own.shape)
    require(
        abs(own - true)[i, j] <= allowed[i, j],
        f"the curvature from `derivatives` in ({names[i]}, {names[j]}) sums to "
        f"{own[i, j]:.4g}, but that of `nll`, averaged over `resimulated` data, to "
        f"{true[i, j]:.4g}. Error bars would be wrong. See that `resimulated` draws from the "
        f"likelihood, then correct the curvature, {_OR_LEAVE_IT}",
    )


def _compare_roughly(trial: Trial) -> None:
    """The real data do not fit the trial lens, so their Hessian is only near the expected one."""
    own = np.einsum("iin->i", _own(trial)[1])
    true = np.array([_hessian(trial, [row]).sum() for row in range(len(own))])
    count, weights = trial.lens_rows, _angles(trial) ** 2
    rounding = 1e7 * _rounding(trial).sum()
    blocks = {"the lens": slice(count)}
    blocks |= {name: slice(count + k, count + k + 1) for k, name in enumerate(trial.names[count:])}
    for name, rows in blocks.items():
        given, found = weights[rows] @ own[rows], weights[rows] @ abs(true[rows])
        require(
            max(given, found) <= _FACTOR_WITHOUT_RESIMULATION * min(given, found) + rounding,
            f"the curvature from `derivatives` for {name} sums to {given:.4g}, but that of `nll` "
            f"to {found:.4g}. Error bars would be wrong. Write `resimulated` for an exact "
            f"comparison; correct the curvature, {_OR_LEAVE_IT}",
        )


def _rounding(trial: Trial) -> Floats:
    """How far rounding moves `nll` at each point. An ill-conditioned solve makes that far more
    than the machine's precision, so it is measured, by second differences over tiny steps."""
    nll = trial.nll()
    steps = 1e-11 * np.random.default_rng(0).standard_normal((6, *trial.values.shape))
    steps *= np.maximum(1, abs(trial.values))
    bends = [trial.nll(trial.values + s) + trial.nll(trial.values - s) - 2 * nll for s in steps]
    return np.asarray(np.fmax(1e-13 * (1 + abs(nll)), 5 * np.abs(bends).max(axis=0)))


def _some_rows(trial: Trial) -> list[int]:
    """All variables or, since a Hessian costs their number squared, the first few and the last."""
    rows = list(range(len(trial.names)))
    return rows if len(rows) <= _MOST_VARIABLES else [*rows[: _MOST_VARIABLES - 1], rows[-1]]


def _hessian(trial: Trial, rows: list[int]) -> Floats:
    """Of `nll` in these variables, by differences."""

    def nll(some: Floats) -> Floats:
        values = trial.values.copy()
        values[rows] = some
        return trial.nll(values)

    return pointwise_derivatives(nll, trial.values[rows])[1]


def _quantity(trial: Trial, name: str) -> str:
    """What a variable is; for a functional that only picks one quantity at a probe, that one."""
    functional = trial.term.functionals.get(name)
    if functional is None or len(functional.weights) > 1 or np.shape(functional.x)[1] > 1:
        return name
    return next(iter(functional.weights))


def _angles(trial: Trial) -> Floats:
    """How much each variable changes when κ changes by 1."""
    angles = np.array([trial.bump.core ** _DIMENSIONS.get(name, 0) for name in trial.names])
    own = slice(len(trial.term.quantities), trial.lens_rows)
    angles[own] = abs(seen_by(trial.term, replace(trial.bump, peak=1.0))[own]).max(axis=1)
    return angles


def _own(trial: Trial) -> tuple[Floats, Floats]:
    found = trial.derivatives()
    assert found is not None, "`derivatives` returns None for some data only"
    return found
