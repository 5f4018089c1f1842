"""The errors and warnings that matheur raises on purpose."""

import inspect
import warnings


class MatheurError(Exception):
    """Base of every error that matheur raises on purpose."""


class InputError(MatheurError, ValueError):
    """Bad input. Each message names a place, what is wrong there, and what would be right."""

    def __init__(self, *messages: str) -> None:
        super().__init__(*messages)
        self.messages = messages

    def __str__(self) -> str:
        return "\n".join(self.messages)

    def within(self, place: object) -> "InputError":
        """The same faults, prefixed with the file or section that holds them."""
        return InputError(*(f"{place}: {message}" for message in self.messages))


class SolverError(MatheurError, RuntimeError):
    """A solver failed, or gave an answer that does not stand up to checking."""


class MatheurWarning(UserWarning):
    """Something was adjusted or skipped, or looks like a slip, and the work went on."""


def warn(message: str) -> None:
    """Give a `MatheurWarning` at the user's line, however deep in the package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("matheur", "dataclasses"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MatheurWarning, stacklevel=level)
