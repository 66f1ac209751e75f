"""Fitting many mocks, and keeping count of those that give no answer."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from lensframe.errors import InputError
from lensframe.executor import Executor
from lensframe.reconstruction import Reconstruction
from lensframe.results.result import Result
from lensframe.run.progress import Progress
from lensframe.simulate import Mock

Value = TypeVar("Value")

_UNCONVERGED = "The fit did not converge."


def fitted(mock: Mock, **options: Any) -> Result:
    """A converged fit to the mock's catalogue, by default without errors."""
    result = Reconstruction(mock.table, **{"errors": "none", "b_mode": False, **options}).run()
    if not result.converged:
        raise InputError(_UNCONVERGED)
    return result


class Ensemble:
    """Runs each case of a study on the same seeds."""

    def __init__(
        self,
        seeds: Sequence[int],
        executor: Executor | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.seeds = seeds
        self.tally: dict[str, dict[str, Any]] = {}
        """By case: how many members are used, and the seeds of the others."""
        self.warnings: list[str] = []
        self._executor, self._progress = executor or Executor(workers=1), Progress(progress)

    def run(
        self, case: str, member: Callable[[int], Value], most: int | None = None
    ) -> list[Value]:
        """`member(seed)` for the first `most` seeds, without those that fail."""
        seeds = self.seeds[:most]
        tick = self._progress.counter(case, len(seeds))
        outcomes = self._executor.map(member, seeds, on_done=tick)
        errors = {seed: o.error for seed, o in zip(seeds, outcomes, strict=True) if not o.ok}
        unconverged = [seed for seed, error in errors.items() if error == _UNCONVERGED]
        failed = {str(seed): error for seed, error in errors.items() if error != _UNCONVERGED}
        used = len(seeds) - len(errors)
        self.tally[case] = {"used": used, "unconverged": unconverged, "failed": failed}
        if failed:
            self.tally[case]["traceback"] = outcomes[seeds.index(int(next(iter(failed))))].traceback
        if errors:
            first = min(errors)
            self.warnings.append(
                f"{case}: of {len(seeds)} realisations, {len(failed)} failed and "
                f"{len(unconverged)} did not converge. They are left out. "
                f"Seed {first}: {errors[first]}"
            )
        return [outcome.unwrap() for outcome in outcomes if outcome.ok]
