"""Every way to name a problem: files, folders, Python and the examples."""

import inspect
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

from matheur.errors import InputError, within
from matheur.formats.text import FilePath, read_bytes
from matheur.model.fields import unknown
from matheur.model.problem import Problem

if TYPE_CHECKING:
    from matheur.methods.base import Method

Source: TypeAlias = FilePath | Problem | Callable[..., Problem]

EXAMPLE = "example:"
_SMPS = (".cor", ".core", ".mps")
_KINDS = (
    "a problem file (.json), a case folder, a PyPSA network (.nc or a CSV folder), a Python file (.py), "
    "an SMPS core file (.cor) or example:NAME"
)


@dataclass(frozen=True)
class Loaded:
    """A problem, and the method settings that came with it, the method's `name` among them."""

    problem: Problem
    settings: Mapping[str, Any] = field(default_factory=dict)

    def method(self, name: str | None = None, **settings: Any) -> "Method":
        """A method with these settings over the source's own. Another method takes only those that it has."""
        from matheur.methods.registry import METHODS, method_named

        own = dict(self.settings)
        usual = own.pop("name", "fix-and-lazy")
        name = usual if name is None else str(name)
        if name != usual and name in METHODS:
            own = {f.name: own[f.name] for f in fields(METHODS[name]) if f.name in own}
        return method_named(name, **own | settings)


def load(source: Source, /, **arguments: Any) -> Problem:
    """Get a problem from any source that the command line takes.

    Parameters
    ----------
    source : str, path, callable or Problem
        A problem file, a case folder, a PyPSA network's file or folder, an SMPS core file, `example:NAME`,
        or a Python file. Only the last runs code. It defines `problem`: a `Problem`, or a function that
        returns one.
    **arguments
        They go to that function, or to `example`, `from_pypsa` or `read_smps`. For a case folder they
        replace values of `case.toml`, under dotted keys.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import matheur as mh
    >>> len(mh.load("example:supply", size="small", branching=[3]).tree.nodes)
    4
    """
    return read_source(source, arguments).problem


def read_source(source: Source, arguments: Mapping[str, Any] | None = None) -> Loaded:
    arguments = dict(arguments or {})
    if isinstance(source, Problem) or callable(source):
        return Loaded(_from_object(source, arguments))
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise InputError(f"the source is {source!r}; give {_KINDS}")
    if (name := os.fspath(source)).startswith(EXAMPLE):
        from matheur.domains.examples import example

        _require_arguments(example, arguments, skip=1)
        return Loaded(example(name.removeprefix(EXAMPLE), **arguments))
    path, suffix = Path(source), Path(source).suffix.lower()
    if not os.path.exists(path):
        raise InputError(f"{path}: there is no such file or folder; give {_KINDS}")
    if _is_network(path):
        from matheur.domains.pypsa import from_pypsa

        _require_arguments(from_pypsa, arguments, skip=1)
        return Loaded(from_pypsa(path, **arguments))
    if path.is_dir() or suffix == ".toml":
        from matheur.cases import read_case

        case = read_case(path, arguments=arguments)
        return Loaded(case.problem, case.method)
    if suffix == ".py":
        return Loaded(_from_python(path, arguments))
    with within(path):
        reader = _reader(suffix)
        _require_arguments(reader, arguments, skip=1)
    return Loaded(reader(path, **arguments))


def _is_network(path: Path) -> bool:
    """Whether this is PyPSA's netCDF file or CSV folder."""
    if not path.is_dir():
        return path.suffix.lower() in (".nc", ".nc4")
    return (path / "buses.csv").exists() and not (path / "case.toml").exists()


def _reader(suffix: str) -> Callable[..., Problem]:
    if suffix in _SMPS:
        from matheur.formats.smps import read_smps

        return read_smps
    if suffix in (".tim", ".sto", ".csv", ".xlsx"):
        raise InputError(f"this is only a part of a problem; give {_KINDS}")
    if suffix == ".h5":
        raise InputError("an HDF5 file may run code when it is read; save the network with export_to_netcdf")
    from matheur.formats.problem_file import read_problem

    return read_problem


def _require_arguments(function: Callable[..., Any], arguments: Mapping[str, Any], skip: int = 0) -> None:
    signature = inspect.signature(function)
    try:
        signature.bind(*[None] * skip, **arguments)
    except TypeError as error:
        known = list(signature.parameters)[skip:]
        strays = [unknown("argument", name, known) for name in arguments if name not in known]
        raise InputError(*strays or [str(error)]) from None


def _from_object(given: Any, arguments: Mapping[str, Any]) -> Problem:
    if callable(given):
        _require_arguments(given, arguments)
        given = given(**arguments)
    elif arguments:
        raise InputError(
            f"unknown argument {next(iter(arguments))!r}; only a `problem` that is a function takes any"
        )
    if not isinstance(given, Problem):
        raise InputError(f"`problem` gives a {type(given).__name__}; it must give a matheur.Problem")
    return given


def _from_python(path: Path, arguments: Mapping[str, Any]) -> Problem:
    """Run a file as a module that can import its neighbours, and is not `__main__`."""
    code, file = read_bytes(path), os.path.abspath(path)
    module = sys.modules["__matheur_source__"] = ModuleType("__matheur_source__")
    module.__file__ = file
    sys.path.insert(0, folder := os.path.dirname(file))
    try:
        exec(compile(code, file, "exec"), vars(module))
        if "problem" not in vars(module):
            raise InputError("it does not define `problem`, a Problem or a function that gives one")
        return _from_object(module.problem, arguments)
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
        ]
        place = f"{path}, line {lines[-1]}" if lines else path
        fault = error if isinstance(error, InputError) else InputError(f"{type(error).__name__}: {error}")
        raise fault.within(place) from error
    finally:
        sys.path.remove(folder)
