"""Halos that are possible but not significant, in the map by their probability.

Leaving them out would smooth them away, and counting them in would invent most of them. The
posterior mean lies between: each trial's best amplitude times the probability that it is real.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from lensframe.arrays import Booleans, Floats
from lensframe.contracts.component import MassComponent
from lensframe.contracts.halos import placed
from lensframe.contracts.parameter import Parameter, Values, flattened, unpacked
from lensframe.fit.hybrid.candidates import Candidate
from lensframe.lens.profiles import Clumps

_STRENGTH = 4
"""The column of a halo's `Clumps` to which its lens is proportional."""


class TentativeHalos(MassComponent):
    """Trial halos of a fixed place and shape, each with an amplitude about 0."""

    name = "tentative"
    trials: Clumps
    probabilities: Floats

    @classmethod
    def of(cls, halo: MassComponent, found: Sequence[Candidate], odds: Floats) -> Self | None:
        """None for a profile without a closed form.

        A prior variance of `odds` times the data's shrinks an amplitude by odds / (1 + odds).
        """
        moved = [placed(halo, each.place.real, each.place.imag) for each in found]
        forms = [h.clumps(unpacked(h.parameters, flattened(h.parameters, "start"))) for h in moved]
        single = [form for form in forms if form is not None and len(form.centres) == 1]
        if len(single) < len(found):
            return None
        errors = np.array([each.amplitude / each.significance for each in found])
        return cls().replace(
            trials=Clumps(single[0].kind, np.vstack([form.parameters for form in single])),
            probabilities=odds / (1 + odds),
            parameters={"amplitudes": Parameter(0 * odds, sigma=errors * np.sqrt(odds))},
        )

    @property
    def listed(self) -> list[dict[str, float]]:
        """For the summary."""
        pairs = zip(self.trials.centres, self.probabilities, strict=True)
        return [{"x": x, "y": y, "probability": chance} for (x, y), chance in pairs]

    def clumps(self, p: Values) -> Clumps:
        rows = self.trials.parameters.copy()
        rows[:, _STRENGTH] *= p["amplitudes"]
        return Clumps(self.trials.kind, rows)

    def potential(self, x: Floats, y: Floats, p: Values) -> Floats:
        return np.asarray(self.evaluate(["psi"], x, y, p)[0])

    def evaluate(self, quantities: Sequence[str], x: Floats, y: Floats, p: Values) -> Floats:
        return self.clumps(p).evaluate(quantities, x, y)

    def derivatives(
        self, quantities: Sequence[str], x: Floats, y: Floats, p: Values, wanted: Booleans
    ) -> Floats:
        return np.moveaxis(self.trials.each(quantities, x, y)[:, wanted], 1, 2)

    def derived(self, p: Values) -> Mapping[str, Any]:
        return {}
