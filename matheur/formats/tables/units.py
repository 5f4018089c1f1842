"""Units as headings spell them: `MW`, `k€/MW/yr`, `gCO2/kWh`, `%`."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}  # a planner's mw is no milliwatt
_MASSES = {"g": 1e-6, "kg": 1e-3, "t": 1.0, "kt": 1e3, "mt": 1e6, "gt": 1e9, "lb": 0.45359237e-3}
_MASSES |= {"ton": 1.0, "tons": 1.0, "tonne": 1.0, "tonnes": 1.0, "lbs": _MASSES["lb"]}
_TIMES = {
    **dict.fromkeys(("s", "sec", "seconds"), 1 / 3600),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1.0),
    **dict.fromkeys(("d", "day", "days"), 24.0),
    **dict.fromkeys(("week", "weeks"), 168.0),
    **dict.fromkeys(("month", "months", "mo"), 730.0),
    **dict.fromkeys(("quarter", "quarters"), 2190.0),
    **dict.fromkeys(("a", "y", "yr", "yrs", "year", "years", "annum"), 8760.0),
}
_SIGNS = {"€": "eur", "euro": "eur", "euros": "eur", "us$": "usd", "£": "gbp", "r$": "brl", "₹": "inr"}
_CODES = "eur|usd|gbp|chf|jpy|cny|inr|brl|cad|aud|nzd|sek|nok|dkk|pln|czk|zar|mxn|krw"
_MULTIPLES = {
    **dict.fromkeys(("k", "thousand", "tsd", "000", "1000"), 1e3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "mln", "million", "millions"), 1e6),
    **dict.fromkeys(("b", "bn", "g", "mrd", "billion", "billions"), 1e9),
    **dict.fromkeys(("c", "ct", "cent", "cents"), 1e-2),
}
_TIMES_OVER = "|".join(_MULTIPLES)
_MONEY = re.compile(
    rf"(?:(?:19|20)\d\d ?)?(?:({_TIMES_OVER})\.? ?)?(euros?|us\$|r\$|[€$£¥₹]|{_CODES})"
    rf"(?:[ ']?({_TIMES_OVER})\.?)?(?:[ _]?(?:19|20)\d\d)?"
)
_POWER = re.compile(r"([kmgt]?)(?:w|va)(h?)(?:[ _]?(?:el?|p|th|ac|dc))?(?:[ *·.-]?(a|y|yr|year|month|h))?")


class Atom(NamedTuple):
    """One factor of a unit. `size` is in watts, watt hours, tonnes, hours or whole coins."""

    kind: str  # power, energy, money, mass, time, percent, share or foreign
    size: float
    label: str
    exponent: int = 1
    currency: str = ""

    @property
    def base(self) -> str:
        """Energy is counted in the unit of power times hours."""
        return "power" if self.kind == "energy" else self.kind


@dataclass(frozen=True)
class Unit:
    """A unit as it is written, and its factors."""

    text: str
    atoms: tuple[Atom, ...]

    @property
    def foreign(self) -> bool:
        return any(atom.kind == "foreign" for atom in self.atoms)

    @property
    def is_percent(self) -> bool:
        return self.atoms[0].kind == "percent"

    @property
    def is_time(self) -> bool:
        return [atom.kind for atom in self.atoms] == ["time"]

    def kind_at(self, exponent: int) -> str | None:
        """What stands above the stroke (1) or first below it (-1)."""
        return next((atom.kind for atom in self.atoms if atom.exponent == exponent), None)


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """The unit that a text spells, or None where no part of it is known."""
    plain = re.sub(r"^in |[()\[\]]", "", unicodedata.normalize("NFKC", text)).strip()
    atoms: list[Atom] = []
    for position, part in enumerate(re.split(r" ?/ ?|[ _]per[ _]", plain)):
        atoms += [atom._replace(exponent=-1 if position else 1) for atom in _atoms(part.strip())]
    return Unit(text, tuple(atoms)) if any(atom.kind != "foreign" for atom in atoms) else None


def _atoms(label: str) -> list[Atom]:
    word = label.casefold()
    if word in ("percent", "pct", "per cent") or word.startswith("%"):
        return [Atom("percent", 0.01, label)]
    if word in ("p.u.", "pu", "p.u", "-", "share", "fraction", "0-1"):
        return [Atom("share", 1.0, label)]
    if found := _POWER.fullmatch(word):
        kind = "energy" if found[2] or found[3] == "h" else "power"
        power = Atom(kind, _PREFIXES[found[1]], f"{found[1].upper().replace('K', 'k')}W")
        return [power] if found[3] in (None, "h") else [power, Atom("time", _TIMES[found[3]], found[3])]
    if found := _MONEY.fullmatch(word):
        size = _MULTIPLES.get(found[1], 1.0) * _MULTIPLES.get(found[3], 1.0)
        return [Atom("money", size, label, currency=_SIGNS.get(found[2], found[2]))]
    if word in ("c", "ct", "cent", "cents", "¢"):
        return [Atom("money", 0.01, label)]
    if (mass := re.sub(r"[ _]?co2[ -]?(e|eq)?$", "", word)) in _MASSES:
        return [Atom("mass", _MASSES[mass], label[: len(mass)])]
    return [Atom("time", _TIMES[word], label) if word in _TIMES else Atom("foreign", 1.0, label)]
