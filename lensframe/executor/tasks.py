"""One member of an ensemble: how it travels to a worker, runs there, and reports back."""

import os
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from lensframe.errors import InputError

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
        return self.error is None

    def unwrap(self) -> Value:
        """The value. A failure is raised, as `InputError` if it was one, else `RuntimeError`."""
        if self.error is None:
            return cast(Value, self.value)
        if self.is_input_error:
            raise InputError(self.error)
        raise RuntimeError(f"{self.error}\n{self.traceback}".strip())


def failure(error: BaseException) -> Outcome[Any]:
    is_input_error = isinstance(error, InputError)
    text = str(error) if is_input_error else f"{type(error).__name__}: {error}"
    return Outcome(None, text, is_input_error, "".join(traceback.format_exception(error)))


def attempt(function: Callable[[Any], Value], item: Any) -> Outcome[Value]:
    try:
        with _one_blas_thread():
            return Outcome(function(item))
    except (Exception, SystemExit) as error:
        return failure(error)


def in_task() -> bool:
    return _running > 0


def pack(content: Any) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(content))
    except Exception as error:
        raise InputError(
            f"A {type(content).__name__} cannot be sent between processes: {error}. "
            "Keep open files and locks out of it, or use workers = 1."
        ) from error


def unpack_outcome(packed: bytes) -> Outcome[Any]:
    try:
        return cast(Outcome[Any], pickle.loads(packed))
    except Exception as error:
        return failure(error)


def run_packed(key: str, function: bytes | None, item: bytes) -> bytes | None:
    """In a worker: the packed outcome, or None to ask for a function that it does not hold."""
    try:
        with _lock:
            if key not in _functions:
                if function is None:
                    return None
                _functions.clear()
                _functions[key] = pickle.loads(function)
            loaded = _functions[key]
        return pack(attempt(loaded, pickle.loads(item)))
    except Exception as error:
        return pack(failure(error))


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
def _one_blas_thread() -> Iterator[None]:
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
