"""Finding the halos: propose by the matched filter, and accept by the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lensframe.contracts.component import MassComponent
from lensframe.contracts.halos import halo_name, placed
from lensframe.contracts.parameter import flattened
from lensframe.fit.hybrid.candidates import Candidate, candidates, starting_values
from lensframe.fit.hybrid.model import Model
from lensframe.fit.hybrid.tuning import Tuned, tuned
from lensframe.fit.newton.solver import LOOSE, Solver
from lensframe.fit.objective.linearisation import LEAST_PRECISION
from lensframe.fit.strategy.near_exact import near_exact_links

ODDS = 4.0
"""A halo must make the data this many times as probable, averaged over all its positions. On a
blank field that happens at most once in `ODDS` tries (Markov's inequality), and in practice once
in fifty."""
_HOPELESS = 3.3
"""Below this S/N, a halo cannot pay for its position."""
_CERTAIN = 6.0
"""Independent trials above this S/N are fitted together, which spares a wide field many rounds."""
_AMPLITUDES = (0.1, 3.0)
"""A trial starts within these multiples of the halo at its start values."""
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

    def run(self, model: Model, count: int | None) -> tuple[Model, list[float]]:
        """With `count` halos in all, or else as many as the evidence supports.

        Also gives ln of the odds for each round, the rejected last one included.
        """
        best, odds = self._judged(model), []
        for _ in range(_MOST_ROUNDS if count is None else count):
            missing = None if count is None else count - len(best.model.halos)
            if missing is not None and missing <= 0:
                break
            trials = self._trials(best.model, missing)
            if not trials:
                break
            richer = self._judged(self.added(best.model, trials).minimised(self.solver, _SLACK))
            odds.append(best.cost - richer.cost - len(trials) * self._price_of_place(best.model))
            LOG(
                len(best.model.halos),
                trials,
                odds[-1],
                richer.model.halos[-1],
                np.exp(richer.model.hyperparameters),
            )
            if count is None and not odds[-1] > np.log(ODDS):
                break
            best = richer
        return best.model, odds

    def added(self, model: Model, trials: Sequence[Candidate]) -> Model:
        """With a new halo for each trial, not yet fitted."""
        parts = model.problem.components
        items, values = list(parts.items), [model.fit.unknowns[own] for own in parts.slices]
        radius = np.sqrt(_searched_area(model)) / 10
        for number, trial in enumerate(trials, len(model.halos) + 1):
            items.append(placed(self.halo, trial.place.real, trial.place.imag, halo_name(number)))
            amplitude = float(np.clip(trial.amplitude, *_AMPLITUDES))
            if near_exact_links(model.problem) and model.halos:
                amplitude = _AMPLITUDES[0]
            values.append(starting_values(items[-1], amplitude, radius))
        self.solver.forget()
        if not model.halos:  # the field's amplitude has stood in for the whole cluster
            model = model.under(flattened(model.problem.regularizer.hyperparameters, "start"))
        return model.with_components(items, values)

    def _judged(self, model: Model) -> Tuned:
        return tuned(model, 2 * self.tunes, AMPLITUDES)

    def _trials(self, model: Model, missing: int | None) -> list[Candidate]:
        found = candidates(model.fit, self.halo)
        # Among images a halo acts far from linearly, so its S/N only says where to try.
        if near_exact_links(model.problem):
            return found[:1]
        if not found or (missing is None and found[0].significance < _HOPELESS):
            return []
        return ([each for each in found if each.significance > _CERTAIN] or found[:1])[:missing]

    def _price_of_place(self, model: Model) -> float:
        """A trial's prior is centred where the filter peaks, but it could have lain anywhere.

        This is ln of the area searched for each halo so far, over the area of that prior.
        """
        widths = [
            min(float(self.halo.parameters[axis].sigma), LEAST_PRECISION**-0.5) for axis in "xy"
        ]
        area = _searched_area(model) / max(len(model.halos), 1)
        return float(np.log(area / (2 * np.pi * np.prod(widths)))) if min(widths) > 0 else 0.0


def _searched_area(model: Model) -> float:
    """In arcsec²: twice the box of the near-exact data if there are any, else that of all data."""
    exact = near_exact_links(model.problem)
    x, y = (
        np.concatenate([getattr(link.term, axis) for link in exact or model.problem.links])
        for axis in "xy"
    )
    return float(max(np.ptp(x), np.ptp(y)) ** 2 * 2 if exact else np.ptp(x) * np.ptp(y))


def LOG(*a):
    import os
    import time

    if os.environ.get("LF_LOG"):
        with np.printoptions(precision=3, suppress=True, legacy="1.25"):
            print(f"{time.process_time():.1f}", *a, flush=True)
