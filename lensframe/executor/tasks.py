"""One member of an ensemble: how it travels to a worker, runs there, and reports back."""

import gc
import os
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any, Generic, TypeVar, cast

from lensframe.errors import InputError
from lensframe.executor.versions import own_version, require_version

Value = TypeVar("Value")

_lock = threading.Lock()
_running = 0
_thread_limit = ExitStack()
_functions: dict[str, Callable[[Any], Any]] = {}
"""In a worker: the function of the latest map, by that map's key."""


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """The value of one member, or why there is none."""

    value: Value | None = None
    error: str | None = None
    is_input_error: bool = False
    traceback: str = ""

    @property
    def ok(self) -> bool:
        """Whether the member gave a value."""
        return self.error is None

    def unwrap(self) -> Value:
        """The value. A failure is raised, as `InputError` if it was one, else `RuntimeError`."""
        if self.error is None:
            return cast(Value, self.value)
        if self.is_input_error:
            raise InputError(self.error)
        raise RuntimeError(f"{self.error}\n{self.traceback}".strip())


def failure(error: BaseException) -> Outcome[Any]:
    """The outcome of a member that raised this."""
    is_input_error = isinstance(error, InputError)
    text = str(error) if is_input_error else f"{type(error).__name__}: {error}"
    return Outcome(None, text, is_input_error, "".join(traceback.format_exception(error)))


def attempt(function: Callable[[Any], Value], item: Any) -> Outcome[Value]:
    """Run one member here, and catch whatever it raises short of Ctrl-C."""
    try:
        with one_blas_thread():
            return Outcome(function(item))
    except (Exception, SystemExit) as error:
        return failure(error)


def in_task() -> bool:
    """Whether this process is running a member."""
    return _running > 0


def pack(content: Any) -> bytes:
    """Serialise for another process, closures and a script's own classes included."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(content))
    except Exception as error:
        raise InputError(
            f"A {type(content).__name__} cannot be sent between processes: {error}. "
            "Keep open files and locks out of it, or use workers = 1."
        ) from error


def unpack_outcome(packed: bytes) -> Outcome[Any]:
    """What a worker sent; a failure if it cannot be rebuilt here."""
    try:
        return cast(Outcome[Any], pickle.loads(packed))
    except Exception as error:
        return failure(error)


def run_batch(
    key: str, function: bytes | None, items: list[bytes], most_seconds: float
) -> tuple[list[bytes], float] | None:
    """In a local process: the packed outcomes of the first items, and the seconds they took.

    It starts no item after `most_seconds`, so that long members never wait for each other.
    None asks for a function that the process does not hold.
    """
    if function is None and key not in _functions:
        return None
    try:
        loaded = _loaded(key, function)
    except Exception as error:
        return [pack(failure(error))] * len(items), 0.0
    outcomes = []
    with one_blas_thread():
        _freeze_libraries()
        started = time.perf_counter()
        for item in items:
            outcomes.append(_run(loaded, item))
            if time.perf_counter() - started > most_seconds:
                break
        return outcomes, time.perf_counter() - started


@cache
def _freeze_libraries() -> None:
    """Once. loky may collect garbage every second, and walking all imports costs 4% of that."""
    gc.freeze()


def run_packed(key: str, function: bytes, item: bytes, version: str | None) -> bytes:
    """On a Dask worker, which may have joined since the cluster was checked: the packed outcome."""
    try:
        require_version(version, {"a worker": own_version()})
        return _run(_loaded(key, function), item)
    except Exception as error:
        return pack(failure(error))


def _loaded(key: str, function: bytes | None) -> Callable[[Any], Any]:
    with _lock:
        if key not in _functions and function is not None:
            _functions.clear()
            _functions[key] = pickle.loads(function)
        return _functions[key]


def _run(function: Callable[[Any], Any], item: bytes) -> bytes:
    try:
        return pack(attempt(function, pickle.loads(item)))
    except Exception as error:
        return pack(failure(error))


def import_modules(names: Sequence[str]) -> None:
    """In a local process, while the parent is still busy with what comes before the ensemble."""
    for name in names:
        import_module(name)


def prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, which ends its workers, and do not outlive a killed parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Counted, since the limit holds for a whole process and a Dask worker runs many threads."""
    global _running
    import scipy.linalg  # noqa: F401  (only libraries already loaded can be limited)
    from threadpoolctl import threadpool_limits

    with _lock:
        if not _running:
            _thread_limit.enter_context(threadpool_limits(1))
        _running += 1
    try:
        yield
    finally:
        with _lock:
            _running -= 1
            if not _running:
                _thread_limit.close()
