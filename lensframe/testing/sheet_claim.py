"""A term's `fixes_sheet`, against what a mass sheet does to its likelihood.

The transformation scales the lens and adds a sheet. For a term that is blind to it, the effects
of these two parts cancel. Sources at several redshifts leave a small remainder, which is of no
use with noisy shapes and decisive with multiple images. There, either claim passes.
"""

import numpy as np

from lensframe.arrays import Floats
from lensframe.fit.objective.likelihood import Likelihood
from lensframe.lens.quantities import sheet_values
from lensframe.testing.findings import require
from lensframe.testing.trial import Trial, seen_by

_CHANGE = 0.2
"""Of λ. Data that cannot tell this much at 1σ may call themselves blind."""
_LARGEST_REMAINDER = 0.25
"""Of the squared effect of the two parts. Broad redshift distributions leave less than 0.1."""


def check_sheet_claim(trial: Trial, pivot: float) -> None:
    """`fixes_sheet` agrees with how the term responds to a mass-sheet transformation."""
    term, likelihood = trial.term, Likelihood(trial.term)
    lens = trial.values[: trial.lens_rows]
    sheet = pivot * seen_by(term, lambda x, y: sheet_values(x - trial.bump.x, y - trial.bump.y))
    start = likelihood.best_parameters(lens, likelihood.parameters.start)

    def costs(quantities: Floats) -> Floats:
        """Of each site and, last, of the priors, with the parameters refitted."""
        best = likelihood.best_parameters(quantities, start)
        nll = likelihood.nll(likelihood.with_parameters(quantities, best))
        return np.append(nll, likelihood.parameters.prior(best))

    here = costs(lens)
    scaling, adding, both = (
        np.array([costs(lens + step * direction) - here for step in (_CHANGE, -_CHANGE)])
        for direction in (lens, -sheet, lens - sheet)
    )
    change = both.sum(axis=1)
    if term.fixes_sheet:
        require(
            not np.all(abs(change) < 1e-4 + 1e-10 * abs(here).sum()),
            "`fixes_sheet` is True, but with the parameters refitted a mass sheet leaves `nll` as "
            "it is, so the total mass would drift. Set it to False, or give the parameter that "
            "absorbs the sheet a prior (`sigma`).",
        )
        return
    remainder = np.sum(both**2) / (np.sum(scaling**2) + np.sum(adding**2) + 1e-300)
    require(
        not (remainder > _LARGEST_REMAINDER and abs(change.sum()) > 1),
        f"`fixes_sheet` is False, but a mass sheet with λ = 1 ± {_CHANGE} changes `nll` by up to "
        f"{abs(change).max():.3g}. Set it to True, so that the run fits the mass to these data.",
    )
