"""Count work from iterations, nodes and nonzeros, so that a search can be steered without the clock.

A unit of work is about a second of one core. Equal computations are charged equally on every machine,
which is what lets one seed give one result.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_meter: ContextVar[Callable[[float], None] | None] = ContextVar("meter", default=None)


def charge(work: float) -> None:
    """Tell this thread's meter of work just done. The meter may pause the caller, or raise `Stop`."""
    if meter := _meter.get():
        meter(work)


@contextmanager
def metered(meter: Callable[[float], None] | None) -> Iterator[None]:
    """While it lasts, this thread's work goes to `meter` alone."""
    token = _meter.set(meter)
    try:
        yield
    finally:
        _meter.reset(token)
