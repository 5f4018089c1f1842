"""The errors and warnings that matheur raises on purpose."""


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
    """Something was adjusted or skipped, and the work went on."""
