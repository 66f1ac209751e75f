"""Whether a term that asks for its sources' redshifts goes on to use them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lensframe.contracts.term import LikelihoodTerm
from lensframe.errors import InputError
from lensframe.testing.common import context_for
from lensframe.testing.findings import require
from lensframe.testing.specimens import Bump
from lensframe.testing.trial import Trial

_STAND_INS = {"z_lens": 0.3, "z_source": 1.0}


def check_redshifts(given: LikelihoodTerm, settings: Mapping[str, Any]) -> None:
    """Refer the map to two source planes. That scales every efficiency, so `nll` must change."""
    if settings.get("z_lens") is None:
        settings = {**settings, **_STAND_INS}
    found = []
    for z_map in (None, float(settings["z_lens"]) + 1):
        term = given.replace()
        try:
            context = context_for(term, {**settings, "z_map": z_map, "terms": [given]})
            term.setup(context)
        except InputError:  # these data are not meant for a run with redshifts
            return
        if not context.loaded.efficiency_sums:
            return
        found.append([Trial.of(term, Bump.amid(term.x, term.y, peak)).nll() for peak in (0.3, 0.2)])
    (weak, weaker), (other_plane, _) = found
    require(
        np.allclose(weak, weaker, rtol=1e-9) or not np.allclose(weak, other_plane, rtol=1e-9),
        "`setup` asks for the sources' redshifts, but `nll` does not depend on them, so masses "
        "would be wrong. Assign `context.efficiency(z)` to `self.efficiency`, or predict through "
        "`sources.average`; in a subclass of Shear, use `model_ellipticity` or override `loss`.",
    )
