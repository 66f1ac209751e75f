"""The two places where an `Executor` sends members: local processes and a Dask cluster."""

import os
import queue
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from typing import Any, TypeAlias

from lensframe.errors import InputError
from lensframe.executor.tasks import Outcome, failure, prepare_worker, run_packed, unpack_outcome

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


class LocalWorkers:
    """One loky pool for each process, since a death breaks a whole pool and hides the culprit."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pools: dict[int, Any] = {}

    def run(self, key: str, function: bytes, items: list[bytes], record: Record) -> None:
        waiting, idle = deque(range(len(items))), deque(range(self._count))
        running: dict[Future[bytes | None], tuple[int, int]] = {}
        has_function: set[int] = set()
        deaths: Counter[int] = Counter()
        while waiting or running:
            while waiting and idle:
                worker, index = idle.popleft(), waiting.popleft()
                task = (key, None if worker in has_function else function, items[index])
                running[self._submit(worker, task)] = worker, index
                has_function.add(worker)
            for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                worker, index = running.pop(future)
                idle.appendleft(worker)
                try:
                    packed = future.result()
                except BrokenExecutor:
                    self._pools.pop(worker).shutdown(kill_workers=True)
                    deaths[index] += 1
                    packed = None
                if packed is not None:
                    record(index, unpack_outcome(packed))
                    continue
                # The process died, or loky renewed it to free memory.
                has_function.discard(worker)
                if deaths[index] < ATTEMPTS:
                    waiting.appendleft(index)
                else:
                    record(index, DIED)

    def close(self) -> None:
        while self._pools:
            self._pools.popitem()[1].shutdown(kill_workers=True)

    def _submit(self, worker: int, task: tuple[str, bytes | None, bytes]) -> Future[bytes | None]:
        from loky import ProcessPoolExecutor

        if worker not in self._pools:
            self._pools[worker] = ProcessPoolExecutor(
                1, initializer=prepare_worker, initargs=(os.getpid(),), env=_ONE_THREAD
            )
        future: Future[bytes | None]
        try:
            future = self._pools[worker].submit(run_packed, *task)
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

    def run(self, key: str, function: bytes, items: list[bytes], record: Record) -> None:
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
            futures[index] = self._client.submit(run_packed, key, function, item, pure=False)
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
