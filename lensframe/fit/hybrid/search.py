"""Finding the halos: propose by the matched filter, and accept by the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lensframe.contracts.component import MassComponent
from lensframe.contracts.halos import halo_name, placed
from lensframe.contracts.parameter import flattened
from lensframe.fit.hybrid.candidates import Candidate, candidates, starting_values
from lensframe.fit.hybrid.influence import with_bounded_influence
from lensframe.fit.hybrid.model import Model
from lensframe.fit.hybrid.tentative import TentativeHalos
from lensframe.fit.hybrid.tuning import Tuned, tuned
from lensframe.fit.newton.solver import LOOSE, Solver
from lensframe.fit.objective.linearisation import LEAST_PRECISION
from lensframe.fit.strategy.near_exact import near_exact_links

ODDS = 10.0
"""A halo must make the data this many times as probable, averaged over all its positions. On a
blank field that happens at most once in `ODDS` tries (Markov's inequality), and in practice far
more rarely."""
ODDS_AMONG_IMAGES = 20.0
"""Strong evidence (Kass & Raftery 1995). There the field can stand in for a doubtful halo, while a
false one, just beyond the images, would add much mass that nothing checks."""
_HOPELESS = 3.0
"""Below this S/N, a halo cannot pay for its position."""
_CERTAIN = 5.5
"""Independent trials above this S/N are fitted together, which spares a wide field many rounds."""
_AMPLITUDES = (0.1, 3.0)
"""A trial starts within these multiples of the halo at its start values."""
_CLUSTER_RADIUS = 100.0
"""Arcsec along each axis: about 500 kpc at the redshifts of lensing clusters."""
_POINTING = 1 / 8
"""The scatter of a target about the middle, in sides of the field: the central half holds 90%."""
_ABUNDANCE = 4 / 3600**2
"""Per arcsec²: roughly that of the clusters above 2 × 10¹⁴ M☉ that lens a survey's galaxies."""
_ABUNDANCE_WITH_GROUPS = 12 / 3600**2
"""Likewise above 10¹⁴ M☉. Those are never detected, but may be what a tentative halo is."""
_TRIAL_AREA = 55.0
"""Arcsec². The odds of a trial are about exp(S/N² / 2) times the halos expected in this area: that
matches the evidence of fitted halos of S/N 3 to 5, on mocks of ground-based data, to a factor 2."""
_LEAST_ODDS = 0.05
_TRIES_AMONG_IMAGES = 3
_MOST_ROUNDS = 40
AMPLITUDES = 2
"""While halos are sought, only the prior's first hyperparameters are tuned: its amplitudes."""
_SLACK = 3 * LOOSE


@dataclass(frozen=True)
class HaloSearch:
    """Adds halos of one profile to a model."""

    halo: MassComponent
    solver: Solver
    tunes: bool
    """Whether the field's amplitude follows the evidence, so that it competes with the halos."""

    def run(self, model: Model, count: int | None) -> Model:
        """With `count` halos in all, or else as many as the evidence supports."""
        best = self._judged(model)
        needed = np.log(ODDS_AMONG_IMAGES if near_exact_links(model.problem) else ODDS)
        for _ in range(_MOST_ROUNDS if count is None else count):
            missing = None if count is None else count - len(best.model.halos)
            if missing is not None and missing <= 0:
                break
            found, highest = None, -np.inf if count else needed
            for trials in self._proposals(best.model, missing):
                richer = self._judged(self._fitted(best.model, trials))
                odds = best.cost + _reweighting(best.model, richer.model) - richer.cost
                odds -= sum(self._price_of_place(best.model, trial) for trial in trials)
                if odds > highest:
                    found, highest = richer if count else _noted(richer, trials, odds), odds
                if odds > needed:
                    break
            if found is None:
                break
            best = found
        return best.model

    def with_tentative(self, model: Model) -> Model:
        """With the trials that the evidence does not support, each by its probability."""
        found = [each for each in candidates(model.fit, self.halo) if each.significance > 0]
        odds = np.array(
            [
                _expected_density(model, each.place, _ABUNDANCE_WITH_GROUPS)
                * np.exp(min(each.significance, 10) ** 2 / 2)
                for each in found
            ]
        )
        odds = np.minimum(odds * _TRIAL_AREA, ODDS)
        likely = np.flatnonzero(odds > _LEAST_ODDS)
        if not len(likely):
            return model
        tentative = TentativeHalos.of(self.halo, [found[i] for i in likely], odds[likely])
        if tentative is None:
            return model
        parts = model.problem.components
        values = [model.fit.unknowns[own] for own in parts.slices]
        self.solver.forget()
        return model.with_components([*parts.items, tentative], [*values, np.zeros(len(likely))])

    def added(self, model: Model, trials: Sequence[Candidate]) -> Model:
        """With a new halo for each trial, not yet fitted."""
        parts = model.problem.components
        items, values = list(parts.items), [model.fit.unknowns[own] for own in parts.slices]
        radius = np.sqrt(_searched_area(model)) / 10
        for number, trial in enumerate(trials, len(model.halos) + 1):
            items.append(placed(self.halo, trial.place.real, trial.place.imag, halo_name(number)))
            amplitude = float(np.clip(trial.amplitude, *_AMPLITUDES))
            if near_exact_links(model.problem) and model.halos:
                amplitude = min(amplitude / 2, 0.5)  # the others must first make room for it
            values.append(starting_values(items[-1], amplitude, radius))
        self.solver.forget()
        if not model.halos:  # the field's amplitude has stood in for the whole cluster
            model = model.under(flattened(model.problem.regularizer.hyperparameters, "start"))
        return model.with_components(items, values)

    def _fitted(self, model: Model, trials: Sequence[Candidate]) -> Model:
        """Among images, a halo that is still too light would leap; so it first grows in place."""
        richer = self.added(model, trials)
        if near_exact_links(model.problem):
            parts, held = richer.problem.components, richer.problem.components.varied.copy()
            names = [
                np.full(np.size(v), k in ("x", "y"))
                for k, v in parts.values(richer.fit.unknowns)[-1].items()
            ]
            held[parts.slices[-1].start - parts.first :] &= ~np.concatenate(names)
            richer = richer.posed(richer.problem.varying(held)).minimised(self.solver, 20 * _SLACK)
            richer = richer.posed(richer.problem.varying(parts.varied))
            return richer.minimised(self.solver, _SLACK)
        for slack in (10 * _SLACK, _SLACK):
            richer = richer.posed(with_bounded_influence(richer.fit)).minimised(self.solver, slack)
        return richer

    def _judged(self, model: Model) -> Tuned:
        return tuned(model, 2 * self.tunes, AMPLITUDES)

    def _proposals(self, model: Model, missing: int | None) -> list[list[Candidate]]:
        """Sets of halos to add, to be tried in turn until one is accepted."""
        found = candidates(model.fit, self.halo)
        found = [each for each in found if each.significance > 0] or found[:1]
        found.sort(key=lambda each: self._price_of_place(model, each) - each.significance**2 / 2)
        # Among images a halo acts far from linearly, so its S/N only says where to try.
        if near_exact_links(model.problem):
            return [[each] for each in found[:_TRIES_AMONG_IMAGES]]
        certain = [each for each in found if each.significance > _CERTAIN][:missing]
        hopeful = [each for each in found[:1] if missing or each.significance > _HOPELESS]
        return [trials for trials in ([certain] if len(certain) > 1 else []) + [hopeful] if trials]

    def _price_of_place(self, model: Model, trial: Candidate) -> float:
        """A trial's prior is centred where the filter peaks, but it could have lain anywhere.

        This is −ln of the number of further halos that are expected within the area of that prior.
        """
        parameters = self.halo.parameters
        widths = [min(float(parameters[axis].sigma), LEAST_PRECISION**-0.5) for axis in "xy"]
        return -float(np.log(_expected_density(model, trial.place) * 2 * np.pi * np.prod(widths)))


def _reweighting(model: Model, other: Model) -> float:
    """The change of a model's cost under the other's weights, which makes the two comparable."""
    return sum(
        float((theirs.site_weights - ours.site_weights) @ ours.likelihood.nll(values))
        for ours, theirs in zip(model.problem.links, other.problem.links, strict=True)
        for values in [ours.values(model.fit.unknowns)]
    )


def _noted(richer: Tuned, trials: Sequence[Candidate], odds: float) -> Tuned:
    seen = (odds / len(trials),) * len(trials)
    model = replace(richer.model, detections=richer.model.detections + seen)
    return Tuned(model, richer.cost)


def _expected_density(model: Model, place: complex, abundance: float = _ABUNDANCE) -> float:
    """Further halos per arcsec²: as many as have been found, and at first one.

    Half of them may lie anywhere. The others lie near the halos so far, as clumps of a cluster
    do, or at first near the middle of the field, where observers point. A wide field
    holds at least the cosmic abundance.
    """
    area, centres = _searched_area(model), np.array(model.halos)
    if not len(centres):
        xs, ys = model.problem.geometry.axes
        centres = np.array([xs[0] + xs[-1] + 1j * (ys[0] + ys[-1])]) / 2
    width = _CLUSTER_RADIUS if model.halos else _POINTING * np.sqrt(area)
    near = np.exp(-(abs(place - centres) ** 2) / (2 * width**2)) / (2 * np.pi * width**2)
    return max(len(centres) / area / 2, abundance) + float(near.sum()) / 2


def _searched_area(model: Model) -> float:
    """In arcsec²: twice the box of the near-exact data if there are any, else that of all data."""
    exact = near_exact_links(model.problem)
    x, y = (
        np.concatenate([getattr(link.term, axis) for link in exact or model.problem.links])
        for axis in "xy"
    )
    return float(max(np.ptp(x), np.ptp(y)) ** 2 * 2 if exact else np.ptp(x) * np.ptp(y))
