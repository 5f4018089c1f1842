"""Share calls out among threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Executor
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


def mapped(threads: Executor | None, function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """Like `map`. A failure is raised only once all calls have ended, so that none outlives it."""
    if threads is None:
        return list(map(function, *arguments))
    futures = [threads.submit(function, *given) for given in zip(*arguments, strict=True)]
    for future in futures:
        with suppress(CancelledError):
            future.exception()
    return [future.result() for future in futures]
