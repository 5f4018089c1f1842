"""The errors and warnings that matheur raises on purpose."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class MatheurError(Exception):
    """Base of every error that matheur raises on purpose.

    Examples
    --------
    >>> import matheur as mh
    >>> try:
    ...     mh.Full(gap=-1)
    ... except mh.MatheurError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(MatheurError, ValueError):
    """Bad input. It is also a `ValueError`.

    Parameters
    ----------
    *messages : str
        One for each fault. Each names a place, what is wrong there, and what would be right.

    Examples
    --------
    >>> import matheur as mh
    >>> try:
    ...     mh.Full(n_jobs=0)
    ... except mh.InputError as error:
    ...     print(error.messages)
    ('n_jobs is 0; give a number of workers, or -1 for all cores',)
    """

    def __init__(self, *messages: str) -> None:
        super().__init__(*messages)
        self.messages = messages

    def __str__(self) -> str:
        return "\n".join(self.messages)

    def within(self, place: object) -> "InputError":
        """The same faults, prefixed with the file or section that holds them."""
        return InputError(*(f"{place}: {message}" for message in self.messages))


class SolverError(MatheurError, RuntimeError):
    """A solver failed, or gave an answer that does not stand up to checking. It is also a `RuntimeError`.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant])
    >>> try:
    ...     mh.solve(problem, mh.Full(options={"no_such_option": 1}))
    ... except mh.SolverError as error:
    ...     print("no_such_option" in str(error))
    True
    """


class MatheurWarning(UserWarning):
    """Something was adjusted or skipped, or looks like a slip, and the work went on.

    Notes
    -----
    A model of your own gives one in these cases, and a problem file in none of them.

    - A rule's variable is in no constraint and has constant bounds, while it has a value or the rule has no
      constraint. The usual cause is `balance = pyo.Constraint(...)`, without `m.`.
    - A function's name is nearly the objective's, as "Cost" is, or nothing has a value in the objective.
    - A parameter varies between nodes, and the scenarios hide it at all of them. Rename one, and multiply
      the two.
    - A rule uses `previous` over several periods, and the tree was given no `graph_stages`.
      `graph_stages=0` says that you mean it.
    - An element's latency is too long for it ever to serve. It counts periods, and a tree stage has the
      capacity of its first period.
    - Sorting changes the order of a table's periods, as of months numbered 11, 12, 1.

    Examples
    --------
    To make each of them an error:

    >>> import warnings
    >>> import matheur as mh
    >>> with warnings.catch_warnings(action="error", category=mh.MatheurWarning):
    ...     mh.Full(gap=5)
    Traceback (most recent call last):
    matheur.errors.MatheurWarning: gap is 5, which is 500%; for 5%, give 0.05
    """


@contextmanager
def within(place: object) -> Iterator[None]:
    """Prefix the faults that are raised inside with their place, unless that is None."""
    try:
        yield
    except InputError as error:
        raise (error if place is None else error.within(place)) from None


def warn(message: str) -> None:
    """Give a `MatheurWarning` at the user's line, however deep in the package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("matheur", "dataclasses"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MatheurWarning, stacklevel=level)
