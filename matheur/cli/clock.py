"""A solve ends within 5 seconds of a signal, and within 5 seconds or 5% of its time limit."""

import math
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Thread

START_SECONDS = 1.0  # of those 5, starting up may take this many
END_SECONDS = 3.8  # and all work is over after this many
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Clock:
    """When the command must end."""

    def __init__(self) -> None:
        self._started, self._end = time.monotonic(), math.inf
        self.protecting = False  # whether there is a result that a signal must not destroy

    @property
    def spare(self) -> float:
        return self._end - time.monotonic()

    def remaining(self, limit: float | None) -> float | None:
        """The share of the command's time limit that is left for the solve."""
        if limit is None:
            return None
        self._end = min(self._end, self._started + limit + END_SECONDS * max(1, limit / 100))
        return max(limit - max(time.monotonic() - self._started - START_SECONDS, 0), 0)

    @contextmanager
    def hearing_signals(self) -> Iterator[None]:
        """Note when a signal comes. The solve sets handlers of its own, but a wake-up socket hears all."""

        def handle(number: int, frame: object) -> None:
            if not self.protecting:
                raise KeyboardInterrupt

        heard, sent = socket.socketpair()
        sent.setblocking(False)
        Thread(target=self._listen, args=(heard,), daemon=True).start()
        handlers = {number: signal.signal(number, handle) for number in _SIGNALS}
        wakeup = signal.set_wakeup_fd(sent.fileno())
        try:
            yield
        finally:
            signal.set_wakeup_fd(wakeup)
            sent.close()
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def _listen(self, heard: socket.socket) -> None:
        with heard:
            while number := heard.recv(1):
                if number[0] in _SIGNALS:
                    self._end = min(self._end, time.monotonic() + END_SECONDS)
