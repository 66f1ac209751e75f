"""The checks of a likelihood term."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.functional import Functional
from lensframe.contracts.parameter import flattened, unpacked
from lensframe.contracts.term import MOST_TIGHTENINGS, LikelihoodTerm, Parameter, Report
from lensframe.fit.objective.likelihood import Likelihood, check_declarations
from lensframe.lens.quantities import QUANTITIES
from lensframe.testing.common import check_pickling, check_purity, context_for
from lensframe.testing.findings import Findings, require, require_array
from lensframe.testing.joint_terms import check_joint
from lensframe.testing.redshifts import check_redshifts
from lensframe.testing.sheet_claim import check_sheet_claim
from lensframe.testing.specimens import Bump
from lensframe.testing.term_derivatives import (
    check_curvature_form,
    check_curvature_size,
    check_derivative_shapes,
    check_gradient,
)
from lensframe.testing.trial import Trial

_VARIABLES = ("quantities", "functionals", "parameters")
_WEAK, _BLANK, _CRITICAL = "a weak lens", "no lens", "a lens with critical curves"
_PEAKS = {_WEAK: 0.3, _BLANK: 0.0, _CRITICAL: 1.6}


def check_term(given: LikelihoodTerm, settings: Mapping[str, Any], findings: Findings) -> None:
    """Try a term, in all its stages, under no lens, a weak one and one with critical curves."""
    term = given.replace()
    context = context_for(term, {**settings, "terms": [given]})
    if not (
        findings.run("setup", term.setup, context)
        and findings.run("declarations", _check_declarations, term)
    ):
        return
    pivot = context.loaded.pivot()
    if term.joint:
        trial = Trial.of(term, Bump.amid(term.x, term.y, _PEAKS[_WEAK] * pivot))
        if findings.run("nll", _check_nll, trial, True):
            check_joint(trial, pivot, findings)
        return
    for name, peak in _PEAKS.items():
        findings.case = f"with {name}"
        # The run's pivot is the κ that is critical for these sources.
        trial = Trial.of(term, Bump.amid(term.x, term.y, peak * pivot))
        if name == _WEAK:
            findings.run("purity", _check_purity, trial)
        # On and beyond critical curves a term may leave its domain; the solver then steps back.
        if not findings.run("nll", _check_nll, trial, name != _CRITICAL):
            if name == _WEAK:
                return
            continue
        stages = [trial]
        findings.run("stages", _follow_stages, stages)
        sound = True
        for number, stage in enumerate(stages):
            if len(stages) > 1:
                findings.case = f"with {name}, after {number} calls of `tightened`"
            ends = name == _WEAK and number in (0, len(stages) - 1)
            sound &= _check_stage(stage, findings, name != _CRITICAL, ends)
        if name == _WEAK:
            last = stages[-1]
            findings.case = ""
            findings.run("pickling", check_pickling, last.term, last.nll_of)
            findings.run("reporting", _check_reporting, last)
            findings.run("redshifts", check_redshifts, given, settings)
            if sound:  # refitting the parameters relies on the derivatives
                findings.run("mass sheet", check_sheet_claim, last, pivot)


def _check_stage(trial: Trial, findings: Findings, finite: bool, with_size: bool) -> bool:
    if not (
        findings.run("nll", _check_nll, trial, finite)
        and findings.run("independence", _check_independence, trial)
        and findings.run("derivatives", check_derivative_shapes, trial, finite)
    ):
        return False
    if trial.derivatives() is None:
        return True
    sound = findings.run("gradient", check_gradient, trial)
    if findings.run("curvature", check_curvature_form, trial) and with_size:
        findings.run("curvature size", check_curvature_size, trial)
    return sound or not trial.term.parameters


def _check_declarations(term: LikelihoodTerm) -> None:
    require(
        not isinstance(term.quantities, str) and len(set(term.quantities)) == len(term.quantities),
        "`quantities` must be a tuple of different names, like ('kappa',).",
    )
    if hasattr(term, "x") and np.ndim(term.efficiency):
        require_array(term.efficiency, np.shape(term.x), "`efficiency`", "Give one for each point.")
    for name, functional in term.functionals.items():
        require(
            isinstance(functional, Functional) and functional.weights,
            f"`functionals['{name}']` must be a lensframe.Functional with some weights.",
        )
    check_declarations(term)
    for name, functional in term.functionals.items():
        _check_functional(name, functional)
    points = np.shape(term.x)
    for name in ("x", "y", *(["groups"] if term.groups is not None else [])):
        require_array(getattr(term, name), points, f"`{name}`", "Set one value for each point.")
    require(
        isinstance(term.fixes_sheet, bool | np.bool_),
        "`fixes_sheet` must be True or False. Make it a class attribute or a property.",
    )
    require(term.count >= 1, "`count` must be the number of data, at least 1.")
    for name, own in term.parameters.items():
        what = f"`parameters['{name}']`"
        require(isinstance(own, Parameter), f"{what} must be a lensframe.Parameter.")
        require(
            name not in (*term.quantities, *term.functionals),
            f"{what} has the name of a quantity or a functional. Rename it.",
        )
        require(
            np.all(np.isfinite(own.start) & (own.low <= own.start) & (own.start <= own.high)),
            f"{what} must start at a finite value between `low` and `high`.",
        )
        require(np.all(own.sigma > 0), f"{what} needs sigma > 0. To fix it, set low = high.")
        size = np.broadcast(own.start, own.low, own.high, own.sigma).size
        if own.index is None:
            require(size == 1, f"{what} has {size} values. Say with `index` which a point uses.")
        else:
            require_array(own.index, points, f"The `index` of {what}", "Give one for each point.")
            require(
                own.index.dtype.kind in "iu" and own.index.min() >= 0 and own.index.max() < size,
                f"The `index` of {what} must hold integers from 0 to {size - 1}.",
            )


def _check_functional(name: str, functional: Functional) -> None:
    what, shape = f"`functionals['{name}']`", np.shape(functional.x)
    require(name not in QUANTITIES, f"{what} has a quantity's name. Rename it.")
    for quantity, weights in functional.weights.items():
        sizes = zip(np.shape(weights)[::-1], shape[::-1], strict=False)
        require(
            np.ndim(weights) <= 2 and all(own in (1, wanted) for own, wanted in sizes),
            f"{what}: the weights of {quantity} have shape {np.shape(weights)}. Let them broadcast "
            f"to (points, probes) = {shape}.",
        )
        require(
            np.isrealobj(weights) and np.isfinite(functional.x + functional.y + weights).all(),
            f"{what} must have finite probes and finite, real weights.",
        )


def _check_nll(trial: Trial, finite: bool) -> None:
    nll = trial.nll()
    require_array(nll, trial.term.x.shape, "the result of `nll`", "Leave out the sum over points.")
    require(
        not finite or np.isfinite(nll).all(),
        f"`nll` is not finite at {np.sum(~np.isfinite(nll))} points. Look for errors of 0 in the "
        "data, and for a division by κ or γ: every fit starts from a flat map.",
    )
    require(
        np.array_equal(nll, trial.nll(), equal_nan=True),
        "`nll` gives another result each time. Draw random numbers only in `resimulated`.",
    )


def _check_independence(trial: Trial) -> None:
    """Any two sites differ in some bit of their numbers, so these splits part them all."""
    site, before = Likelihood(trial.term).site, trial.nll()
    nudge: Floats = 0.01 * np.random.default_rng(0).uniform(0.5, 1, trial.values.shape)
    complaint = (
        "`nll` at a point depends on the lens in other groups. Give all such points one label in "
        "`groups`."
        if trial.term.coupled
        else "`nll` at a point depends on the lens or the parameters at other points. Use whole "
        "arrays, never a mean or one element; or set `groups` and `coupled = True`."
    )
    for bit in range(int(site.max()).bit_length()):
        for side in (0, 1):
            moved = (site >> bit) % 2 == side
            after = trial.nll(trial.values + nudge * moved)
            require(np.allclose(after[~moved], before[~moved], 1e-10, 1e-12, True), complaint)


def _follow_stages(stages: list[Trial]) -> None:
    """Append every later version of the term."""
    while (tighter := stages[-1].term.tightened(stages[-1].lens())) is not None:
        _require_version(tighter, stages[0].term, "tightened")
        if len(stages) == MOST_TIGHTENINGS:
            del stages[2:]
            require(False, f"`tightened` goes on for {MOST_TIGHTENINGS} stages. End with None.")
        stages.append(stages[-1].with_term(tighter))


def _require_version(other: Any, term: LikelihoodTerm, method: str) -> None:
    require(
        isinstance(other, LikelihoodTerm)
        and all(np.array_equal(getattr(other, a), getattr(term, a)) for a in ("x", "y"))
        and np.array_equal(other.efficiency, term.efficiency)
        and all([*getattr(other, a)] == [*getattr(term, a)] for a in _VARIABLES),
        f"`{method}` must return None, or a term with the same points, efficiencies, quantities, "
        "functionals and parameters. Use self.replace(…).",
    )


def _check_purity(trial: Trial) -> None:
    methods = ("nll", "derivatives", "tightened", "goodness_of_fit")
    calls: dict[str, tuple[Any, ...]] = {method: (trial.lens(),) for method in methods}
    calls |= {"null": (trial.lens(),), "resimulated": (trial.lens(), np.random.default_rng(0))}
    check_purity(trial.term, calls | {"report": (trial.lens(), trial.bump.maps())})


def _check_reporting(trial: Trial) -> None:
    term = trial.term
    goodness = term.goodness_of_fit(trial.lens())
    require(
        np.ndim(goodness) == 0 and np.isfinite(goodness),
        "`goodness_of_fit` must return one finite number.",
    )
    drawn = [term.resimulated(trial.lens(), np.random.default_rng(0)) for _ in range(2)]
    for method, other in (("null", term.null(trial.lens())), ("resimulated", drawn[0])):
        if other is not None:
            _require_version(other, term, method)
    require(
        drawn[0] is None or np.array_equal(trial.nll_of(drawn[0]), trial.nll_of(drawn[1])),
        "`resimulated` gives other data for the same seed. Draw from its `rng` alone.",
    )
    derived = term.derived(unpacked(term.parameters, flattened(term.parameters, "start")))
    require(
        isinstance(derived, Mapping)
        and all(np.asarray(v).dtype.kind in "fiu" for v in derived.values()),
        "`derived` must return a dict of real numbers, or arrays of them, by name.",
    )
    report = term.report(trial.lens(), trial.bump.maps())
    require(isinstance(report, Report), "`report` must return a lensframe.Report.")
    require(
        set(report.roles) <= set(report.tables),
        "the keys of `roles` from `report` must be names of its tables.",
    )
    for name, table in report.tables.items():
        require(
            len({len(column) for column in table.values()}) <= 1,
            f"the columns of the table '{name}' from `report` must be equally long.",
        )
