"""One executor for all ensembles: in this process, in local processes, or on a Dask cluster."""

import uuid
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, Self, TypeVar

from lensframe.errors import InputError
from lensframe.executor.tasks import Outcome, attempt, in_task, one_blas_thread, pack
from lensframe.executor.workers import DaskWorkers, LocalWorkers

__all__ = ["Executor", "Outcome"]

Item = TypeVar("Item")
Value = TypeVar("Value")


class Executor:
    """Runs the members of ensembles, each with one BLAS thread. Use it in a `with` block.

    `workers` is the number of local processes: None for all usable cores, 1 for this process
    alone. `scheduler` is the address of a Dask cluster, all of whose workers are used instead.
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"workers = {workers} is out of range. Give 1 or more.")
        # Within a member, the enclosing ensemble already fills the machine.
        self._asked = workers or (1 if in_task() else None)
        self.scheduler = scheduler

    @cached_property
    def workers(self) -> int:
        """The number of local processes. Counted late, since most runs have no ensemble."""
        if self._asked is not None:
            return self._asked
        from loky import cpu_count

        return int(cpu_count())

    @cached_property
    def _pool(self) -> DaskWorkers | LocalWorkers | None:
        if self.scheduler is not None:
            return DaskWorkers(self.scheduler)
        return LocalWorkers(self.workers) if self.workers > 1 else None

    def __enter__(self) -> Self:
        if self.scheduler is not None and isinstance(self._pool, DaskWorkers):
            self._pool.connect()  # a wrong address or version shows before any long work
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def prepare(self, *modules: str) -> None:
        """Have the local processes start and import these modules, while this one works on.

        For a caller that knows an ensemble will follow. Without it, `map` starts them.
        """
        if isinstance(self._pool, LocalWorkers):
            self._pool.prepare(modules)

    def close(self) -> None:
        """End the local processes, or leave the cluster."""
        if (pool := vars(self).get("_pool")) is not None:
            pool.close()

    def map(
        self,
        function: Callable[[Item], Value],
        items: Iterable[Item],
        *,
        on_done: Callable[[int, Outcome[Value]], None] | None = None,
    ) -> list[Outcome[Value]]:
        """The outcome of `function(item)` for each item, in their order.

        `on_done(index, outcome)` is called in this thread as members end. For results that
        do not depend on the workers, `function` must keep no state from one item to the next.
        """
        members = list(items)
        outcomes: dict[int, Outcome[Value]] = {}

        def record(index: int, outcome: Outcome[Any]) -> None:
            outcomes[index] = outcome
            if on_done is not None:
                on_done(index, outcome)

        if self._pool is None:
            with one_blas_thread():  # once, since setting the limit takes a millisecond
                for index, item in enumerate(members):
                    record(index, attempt(function, item))
        elif members:
            packed_function, packed_items = pack(function), [pack(item) for item in members]
            try:
                self._pool.run(uuid.uuid4().hex, packed_function, packed_items, record)
            except BaseException:
                self.close()  # Ctrl-C, or a fault in on_done: leave nothing running
                raise
        return [outcomes[index] for index in range(len(members))]
