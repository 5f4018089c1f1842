"""When a search must stop."""

import math
import threading
import time
from typing import Any


class Stop(Exception):
    """Unwinds a search whose time is up, or that was interrupted. What it had reported stands.

    Examples
    --------
    >>> from matheur.extend import Deadline, Stop
    >>> try:
    ...     Deadline(0).check()
    ... except Stop:
    ...     print("time is up")
    time is up
    """


class Deadline:
    """A time limit that can also be cut short. A copy sent to a worker keeps the time limit alone.

    Parameters
    ----------
    seconds : float, optional
        From now. By default there is no limit.

    Examples
    --------
    >>> deadline = Deadline()
    >>> deadline.cancel()
    >>> deadline.remaining
    0.0
    """

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._seconds = math.inf if seconds is None else seconds
        self._held_back = 0.0
        self._is_given_back = False
        self._cancelled = threading.Event()

    def __reduce__(self) -> tuple[Any, ...]:
        return Deadline, (self.remaining,)  # clocks differ between machines

    @property
    def remaining(self) -> float:
        return 0.0 if self._cancelled.is_set() else max(0.0, self._end - self._held_back - time.monotonic())

    def hold_back(self, share: float) -> None:
        """End this share of a time limit early, until a share of 0 gives it back for good."""
        self._is_given_back |= not share
        self._held_back = 0.0 if self._is_given_back or self._seconds == math.inf else share * self._seconds

    def has_used(self, share: float) -> bool:
        """Whether this share of a time limit has passed."""
        return self.remaining < (1 - share) * self._seconds

    def share(self, share: float) -> "Deadline":
        """A deadline after this share of the time that is left, and cut short with this one."""
        return self.within(share * self.remaining)

    def within(self, seconds: float) -> "Deadline":
        """A deadline after these seconds, and no later than this one."""
        part = Deadline(min(seconds, self.remaining))
        part._cancelled = self._cancelled
        return part

    def cancel(self) -> None:
        self._cancelled.set()

    def check(self) -> None:
        if self.remaining <= 0:
            raise Stop
