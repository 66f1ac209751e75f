"""Which members go to a local process next, so that it never waits for the parent.

The parent shares the cores with its workers, so an exchange with it can take as long as a short
member. Short members therefore travel in batches, and a second batch waits behind the first.
Long ones go singly, to whichever process is free.
"""

from collections import deque
from collections.abc import Sequence

BATCH_SECONDS = 0.25
"""Far longer than an exchange, and short enough for a progress line to keep moving."""


class Batches:
    """The members that still wait, by index, and how many of them make a batch."""

    def __init__(self, members: int, workers: int) -> None:
        self.waiting = deque(range(members))
        self._workers = workers
        self._size = 1
        self._singly = False

    def take(self, held: int) -> list[int]:
        """The next batch for a process that holds `held` of them; empty if it needs none."""
        # Batches shrink towards the end, so that all processes finish together.
        size = min(1 if self._singly else self._size, len(self.waiting) // (2 * self._workers))
        if not self.waiting or held > (1 if size > 1 else 0):
            return []
        return [self.waiting.popleft() for _ in range(max(size, 1))]

    def timed(self, members: int, seconds: float) -> None:
        """Size the next batches by one that has ended."""
        self._size = max(int(BATCH_SECONDS * members / max(seconds, 1e-6)), 1)

    def put_back(self, indices: Sequence[int]) -> None:
        """Members that were sent but not run. They go next."""
        self.waiting.extendleft(reversed(indices))

    def go_singly(self) -> None:
        """After a process has died: only a member that runs alone can be blamed for that."""
        self._singly = True
