"""What a rule is handed in place of parameters, capacities and levels."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, NoReturn

from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression
from pyomo.core.expr.numvalue import NumericValue

from matheur.errors import InputError
from matheur.model.coefficients import parameter_name
from matheur.model.fields import unknown

DATA = "data"


class Term(NamedTuple):
    """Something named in a row. `field` is the statement's field that holds it, or DATA."""

    field: str
    name: str
    stage: int = 0  # 0 in operation


class Symbol(NumericValue):
    """A leaf of Pyomo expressions that has no value, so nothing can be simplified on it.

    Pyomo takes every symbol for a parameter, which lets a capacity stand in a variable's bounds.
    """

    __slots__ = ("term",)

    def __init__(self, term: Term) -> None:
        self.term = term

    def getname(self, *args: Any, **kwargs: Any) -> str:
        return f"{self.term.field}[{self.term.name!r}]"

    def is_parameter_type(self) -> bool:
        return True

    def is_potentially_variable(self) -> bool:
        return False

    def __call__(self, exception: Any = True) -> NoReturn:
        raise InputError(
            f"{self.getname()} has no single value while the rule runs; use it in a constraint, "
            "in a variable's bounds or in a pyo.Expression"
        )


class Symbols(Mapping[str, Symbol]):
    """Symbols by name. `symbols["load", zone, hour]` is the one named `load[zone,hour]`."""

    def __init__(self, kind: str, field: str, names: Iterable[str], stage: int = 0) -> None:
        self._kind = kind
        self._symbols = {name: Symbol(Term(field, name, stage)) for name in names}

    def _name(self, key: Any) -> str:
        if not isinstance(key, tuple) or len(key) < 2:
            return str(key)
        index = tuple(i for part in key[1:] for i in (part if isinstance(part, tuple) else (part,)))
        name = parameter_name(str(key[0]), *index)
        # Pyomo quotes some indices in the names of variables: x['007'].
        if name in self._symbols:
            return name
        quoted = f"{key[0]}{index_repr(index[0] if len(index) == 1 else index)}"
        return quoted if quoted in self._symbols else name

    def __getitem__(self, key: Any) -> Symbol:
        name = self._name(key)
        if name not in self._symbols:
            raise InputError(unknown(self._kind, name, self._symbols))
        return self._symbols[name]

    def __contains__(self, key: object) -> bool:
        return self._name(key) in self._symbols

    def __iter__(self) -> Iterator[str]:
        return iter(self._symbols)

    def __len__(self) -> int:
        return len(self._symbols)

    def get(self, key: Any, default: Any = None) -> Any:
        return self._symbols.get(self._name(key), default)


class Data(Symbols):
    """The parameters that a rule may use."""

    def __init__(self, names: Iterable[str], stage: int = 0) -> None:
        super().__init__("parameter", DATA, names, stage)

    @staticmethod
    def min(*values: Any) -> Any:
        """The least of some numbers and expressions in parameters."""
        return _extreme(min, NPV_MinExpression, values)

    @staticmethod
    def max(*values: Any) -> Any:
        """The greatest of some numbers and expressions in parameters."""
        return _extreme(max, NPV_MaxExpression, values)


def _extreme(plain: Callable[..., Any], symbolic: type, values: tuple[Any, ...]) -> Any:
    if len(values) == 1 and not isinstance(values[0], NumericValue) and isinstance(values[0], Iterable):
        values = tuple(values[0])
    return symbolic(values) if any(isinstance(v, NumericValue) for v in values) else plain(values)
