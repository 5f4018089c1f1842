"""Calling a user's rule, and saying where and why it failed."""

import ast
import inspect
import linecache
import logging
import re
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyomo.core.base.component import Component
from pyomo.core.base.component_namer import index_repr

from matheur.errors import InputError

PREVIOUS = "previous() takes one variable of m, such as previous(m.stock[depot])"
# Pyomo and NumPy raise errors of general types, which only their words tell apart.
REMEDIES = {
    r"Cannot convert non-constant Pyomo": (
        "a Python `if`, `min`, `max` or chained comparison cannot test a parameter or a variable, because "
        "the rule runs once for all scenarios. Use data.min(a, b) or data.max(a, b), multiply by a parameter "
        "that is 0 or 1, or write a range as (lower, expression, upper)"
    ),
    r"Implicit conversion of Pyomo|loop of ufunc does not support|\bSymbol\b|\bNPV_\w+Expression\b": (
        "a parameter or a variable is not a Python number, because the rule runs once for all scenarios. "
        "Drop float(), int() and round(), and use pyo.exp, pyo.log and pyo.sqrt, not those of math or NumPy"
    ),
    r"'(Data|Symbols)' object (has no attribute|is not callable)": (
        'give the name in brackets, as in data["demand"] or capacity["plant"]'
    ),
    r"'Previous' object": PREVIOUS,
    r"resolved to a trivial Boolean": (
        "it compares plain numbers, as after a sum over nothing; return pyo.Constraint.Skip in that case"
    ),
}
LOGGERS = [logging.getLogger(name) for name in ("pyomo.core", "pyomo.common.numeric_types")]
LIBRARIES = re.compile(r"(pyomo|numpy|pandas|matheur\.model)\b")


def call_rule(rule: Callable[..., Any], positional: Mapping[str, Any], named: Mapping[str, Any]) -> Any:
    """Call a rule with as many `positional` arguments as it takes, and the `named` ones that it names."""
    signature = inspect.signature(rule)
    keywords = {name: value for name, value in named.items() if name in signature.parameters}
    for count in range(len(positional), 0, -1):
        arguments = list(positional.values())[:count]
        with suppress(TypeError):
            signature.bind(*arguments, **keywords)
            break
    else:
        optional = f", and then any of {' and '.join(map(repr, named))} under these names" if named else ""
        raise InputError(f"it takes {signature}; it must take ({', '.join(positional)}){optional}")

    def below_error(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR  # Pyomo logs each error that it then raises

    for logger in LOGGERS:
        logger.addFilter(below_error)
    try:
        return rule(*arguments, **keywords)
    except InputError as error:
        raise error.within(_place(error)) from None
    except Exception as error:
        for words, remedy in REMEDIES.items():
            if re.search(words, str(error)):
                raise InputError(f"{_place(error)}: {remedy}") from None
        error.add_note(f"Raised at {_place(error)}.")
        raise
    finally:
        for logger in LOGGERS:
            logger.removeFilter(below_error)


def _place(error: Exception) -> str:
    """The component that was being stated, and the user's line."""
    component, file, line = "", "", 0
    for frame, number in traceback.walk_tb(error.__traceback__):
        owner = frame.f_locals.get("self")
        if not LIBRARIES.match(frame.f_globals.get("__name__", "")):
            file, line = frame.f_code.co_filename, number
            component = _assigned_at(file, line) or component
        elif frame.f_code.co_name == "construct" and isinstance(owner, Component):
            index = frame.f_locals.get("index")
            name = owner.name + ("" if index is None else index_repr(index))
            component = f"{owner.ctype.__name__.lower()} {name!r}"
    source = f"{Path(file).name}, line {line}"
    if component:
        return f"{component} ({source})"
    return f"{source} (`{code}`)" if (code := linecache.getline(file, line).strip()) else source


def _assigned_at(file: str, line: int) -> str:
    """The name in `m.name = pyo.Constraint(expr=...)`, whose expression fails before Pyomo learns it."""
    with suppress(SyntaxError):
        for node in ast.walk(ast.parse("".join(linecache.getlines(file)))):
            match node:
                case ast.Assign(targets=[ast.Attribute(attr=name)], value=ast.Call(func=maker)):
                    kind = ast.unparse(maker).rpartition(".")[2]
                    if kind.istitle() and node.lineno <= line <= (node.end_lineno or 0):
                        return f"{kind.lower()} {name!r}"
    return ""
