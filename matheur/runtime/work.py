"""Count work from iterations, nodes and nonzeros, so that a search can be steered without the clock.

A unit of work is about a second of one core. Equal computations are charged equally on every machine,
which is what lets one seed give one result.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_meter: ContextVar[Callable[[float], None] | None] = ContextVar("meter", default=None)


def charge(work: float) -> None:
    """Tell the scheduler of work just done. Solves by `solve_mip` and the search's own steps are counted.

    Other strategies may get a turn meanwhile. If one ends the search, this raises; let that pass.

    Parameters
    ----------
    work : float
        About the seconds that it takes, worked out from sizes and never from the clock.

    Examples
    --------
    >>> from matheur.extend import charge
    >>> entries = 5_000_000
    >>> charge(1e-8 * entries)
    """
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
