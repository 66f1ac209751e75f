"""The two places where an `Executor` sends members: local processes and a Dask cluster."""

import os
import queue
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from typing import Any, NamedTuple, TypeAlias

from lensframe.errors import InputError
from lensframe.executor.batches import BATCH_SECONDS, Batches
from lensframe.executor.tasks import (
    Outcome,
    failure,
    import_modules,
    prepare_worker,
    run_batch,
    run_packed,
    unpack_outcome,
)
from lensframe.executor.versions import check_cluster, own_version

Record: TypeAlias = Callable[[int, Outcome[Any]], None]

ATTEMPTS = 3
"""For a member whose local process dies."""
CONNECT_SECONDS = 10.0
PATIENCE_SECONDS = 300.0
"""With a cluster that has no worker."""
POLL_SECONDS = 1.0
DIED: Outcome[Any] = Outcome(
    error="The worker process died each time it ran this member. It may have run out of memory: "
    "try fewer workers or a coarser grid."
)
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
# Otherwise glibc hands each large temporary array back to the system, at a tenth of the time.
_KEEP_FREED = {"MALLOC_TRIM_THRESHOLD_": str(2**27), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
_ENVIRONMENT = _ONE_THREAD | {key: os.environ.get(key, size) for key, size in _KEEP_FREED.items()}


class _Sent(NamedTuple):
    """A batch on its way."""

    worker: int
    pool: Any
    indices: list[int]
    alone: bool
    """Whether it is one member with none ahead of it, and so to blame if the process dies."""


class LocalWorkers:
    """One loky pool for each process, since a death breaks a whole pool and hides the culprit."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pools: dict[int, Any] = {}

    def prepare(self, modules: Sequence[str]) -> None:
        """Start the processes, and have them import these modules. Does not wait for that."""
        for worker in range(self._count):
            self._submit(worker, import_modules, modules)

    def run(self, key: str, function: bytes, items: list[bytes], record: Record) -> None:
        """Record an outcome for each packed item. `key` names the function within the workers."""
        batches = Batches(len(items), self._count)
        running: dict[Future[Any], _Sent] = {}
        has_function: set[int] = set()
        deaths: Counter[int] = Counter()

        def feed() -> None:
            held = Counter(sent.worker for sent in running.values())
            for worker in sorted(range(self._count), key=held.__getitem__):
                while indices := batches.take(held[worker]):
                    needed = None if worker in has_function else function
                    task = (key, needed, [items[index] for index in indices], 2 * BATCH_SECONDS)
                    future = self._submit(worker, run_batch, *task)
                    alone = len(indices) == 1 and not held[worker]
                    running[future] = _Sent(worker, self._pools[worker], indices, alone)
                    has_function.add(worker)
                    held[worker] += 1

        def collect(future: Future[Any]) -> list[tuple[int, Outcome[Any]]]:
            worker, pool, indices, alone = running.pop(future)
            try:
                answer = future.result()
            except BrokenExecutor:
                if self._pools.get(worker) is pool:
                    self._pools.pop(worker).shutdown(kill_workers=True)
                batches.go_singly()
                deaths[indices[0]] += alone
                answer = None
            if answer is None:  # the process died, or loky renewed it to free memory
                has_function.discard(worker)
                if deaths[indices[0]] >= ATTEMPTS:
                    return [(indices[0], DIED)]
                batches.put_back(indices)
                return []
            packed, seconds = answer
            batches.timed(len(packed), seconds)
            batches.put_back(indices[len(packed) :])
            return list(zip(indices, map(unpack_outcome, packed), strict=False))

        feed()
        while running:
            ended = wait(running, POLL_SECONDS, FIRST_COMPLETED).done
            outcomes = [pair for future in ended for pair in collect(future)]
            feed()  # first, since recording may be slow: a batch of clusters saves its files
            for index, outcome in outcomes:
                record(index, outcome)

    def close(self) -> None:
        """End the processes at once."""
        while self._pools:
            self._pools.popitem()[1].shutdown(kill_workers=True)

    def _submit(self, worker: int, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        from loky import ProcessPoolExecutor

        if worker not in self._pools:
            self._pools[worker] = ProcessPoolExecutor(
                1, initializer=prepare_worker, initargs=(os.getpid(),), env=_ENVIRONMENT
            )
        future: Future[Any]
        try:
            future = self._pools[worker].submit(task, *arguments)
        except BrokenExecutor as error:  # it died while idle
            future = Future()
            future.set_exception(error)
        return future


class DaskWorkers:
    """A client of a cluster that someone else runs."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client: Any = None

    def connect(self) -> None:
        """Reach the scheduler, and check that the cluster runs this release of lensframe."""
        if self._client is not None:
            return
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "scheduler: Dask is not installed. Run pip install 'dask[distributed]'."
            ) from error
        try:
            self._client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"scheduler: no Dask scheduler answers at '{self._address}' ({error}). "
                "Check that it runs, and write its address like tcp://HOST:8786."
            ) from error
        try:
            check_cluster(self._client, self._address)
        except BaseException:
            self.close()
            raise

    def run(self, key: str, function: bytes, items: list[bytes], record: Record) -> None:
        """Record an outcome for each packed item. `key` names the function within the workers."""
        self.connect()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task and not scattered data, so that it outlives the worker that holds it.
            shared = self._client.submit(bytes, function, key=f"function-{key}")
        suspects = []
        for index, outcome in self._outcomes(key, shared, dict(enumerate(items))):
            if outcome is DIED:
                suspects.append(index)
            else:
                record(index, outcome)
        # Dask retries by itself, but blames all that a dying worker held: try those alone.
        for suspect in suspects:
            for index, outcome in self._outcomes(key, shared, {suspect: items[suspect]}):
                record(index, outcome)

    def close(self) -> None:
        """Leave the cluster, which cancels what still waits."""
        if self._client is not None:
            self._client.close()
            self._client = None

    def _outcomes(
        self, key: str, function: Any, items: dict[int, bytes]
    ) -> Iterator[tuple[int, Outcome[Any]]]:
        """In the order in which they end."""
        finished: queue.Queue[int] = queue.Queue()
        futures = {}
        last_alive = time.monotonic()
        for index, item in items.items() if self._client else ():
            task = (key, function, item, own_version())
            futures[index] = self._client.submit(run_packed, *task, pure=False)
            futures[index].add_done_callback(lambda _, index=index: finished.put(index))
        remaining = set(items)
        while remaining and self._client:
            try:
                index = finished.get(timeout=POLL_SECONDS)
            except queue.Empty:
                if self._has_workers():
                    last_alive = time.monotonic()
                elif time.monotonic() - last_alive > PATIENCE_SECONDS:
                    self.close()
                continue
            last_alive = time.monotonic()
            remaining.remove(index)
            yield index, _dask_outcome(futures.pop(index))
        lost = f"scheduler: the cluster at '{self._address}' has no worker. Start some."
        for index in sorted(remaining):
            yield index, Outcome(error=lost, is_input_error=True)

    def _has_workers(self) -> bool:
        try:
            return self._client.status == "running" and bool(self._client.nthreads())
        except OSError:
            return False


def _dask_outcome(future: Any) -> Outcome[Any]:
    from distributed import KilledWorker

    try:
        return unpack_outcome(future.result())
    except KilledWorker:
        return DIED
    except CancelledError:
        return Outcome(error="The Dask cluster dropped this member. Check that its scheduler runs.")
    except Exception as error:
        return failure(error)
    finally:
        future.release()
