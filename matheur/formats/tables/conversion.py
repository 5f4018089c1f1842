"""Bringing the units that a case's headings state to one unit each of power, money, mass and time.

Where the headings agree nothing is converted, so a case in kW and k€ stays one. Where they do not, the
case's unit is the one that `[units]` sets, or else the one that its quantities are given in.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from matheur.errors import InputError, warn
from matheur.formats.tables.schema import Column
from matheur.formats.tables.units import Atom, Unit, parse_unit
from matheur.model.fields import some

# The key of `[units]` that sets each base.
SETTINGS = {"power": "capacity", "money": "cost", "mass": "emissions"}
_TONNE = Atom("mass", 1.0, "t")
_BASES = {"energy": "power", "duration": "time"}


@dataclass(frozen=True)
class Measured:
    """A column that holds values, and the unit that its heading or a parameter that it names gives it."""

    place: str
    column: Column
    unit: Unit | None


class Conversion:
    """The units of a case. `capacity` says what a capacity measures: "power", or an "amount" of anything."""

    def __init__(self, measured: Sequence[Measured], capacity: str, declared: Mapping[str, str]) -> None:
        self.capacity = capacity
        self.targets: dict[str, Atom] = {}
        for key in SETTINGS.values():
            if (unit := parse_unit(declared.get(key, ""))) and unit.atoms[0].base in SETTINGS:
                self.targets[unit.atoms[0].base] = unit.atoms[0]
        self.declared = set(self.targets)
        self.faults = [f"{m.place}: {fault}" for m in measured if (fault := self.misfit(m.column, m.unit))]
        self.stated = [(m, m.unit) for m in measured if m.unit and not self.misfit(m.column, m.unit)]
        for base in ("power", "money", "time", "mass"):
            if base not in self.targets and (atom := self._choose(base)):
                self.targets[base] = atom
        self.faults += self._unconvertible()
        if not self.faults:
            self._announce([m for m in measured if m.unit is None])

    def roles(self, column: Column) -> list[str]:
        """What a column measures, above the stroke and then below it."""
        roles = (column.unit or "").split("/")
        return [self.capacity if role == "capacity" else role for role in roles]

    def misfit(self, column: Column, unit: Unit | None) -> str | None:
        """Why a unit cannot be this column's. One that leaves out what is below the stroke is taken."""
        if unit is None or column.kind == "name":
            return None
        above, below = [*self.roles(column), ""][:2]
        top, bottom = unit.kind_at(1), unit.kind_at(-1)
        if unit.is_percent:
            fits = above in ("share", "")
        elif above == "share":
            fits = top in ("share", "foreign") or top == bottom or column.kind == "product"
        elif above in ("", "amount") or top in ("foreign", "share"):
            fits = True
        elif above == "power":  # energy in each step or hour is a mean power
            fits = top == "power" or (top == "energy" and (column.varies or bottom == "time"))
        else:
            fits = top == {"hours": "time", "periods": "time", "duration": "time"}.get(above, above)
            if top == "power" and above == "energy":  # MW-month
                fits = [(atom.kind, atom.exponent) for atom in unit.atoms[1:]] == [("time", 1)]
        if below == "power" and bottom == "energy":
            fits = False
        if below in ("power", "energy", "mass") and bottom in ("mass", "power", "energy", "foreign"):
            per_piece = any(
                a.label.casefold() in ("gj", "mmbtu", "btu", "l", "m3", "therm") for a in unit.atoms
            )
            fits &= not per_piece and (bottom == "foreign" or (bottom == "mass") == (below == "mass"))
        if fits:
            return None
        wanted = " per ".join(self.roles(column)).replace("share", "a share")
        return f"{unit.text!r} does not fit a column that holds {wanted}; convert the values, and the heading"

    def factor(self, column: Column, unit: Unit | None) -> float:
        """What a value in `unit` is multiplied by. Percentages are the cell's matter."""
        if unit is None or self.misfit(column, unit):
            return 1.0
        if column.unit == "hours" and unit.is_time:
            return unit.atoms[0].size
        factor = math.prod(
            (atom.size / self.targets[atom.base].size) ** atom.exponent
            for atom in self._convertible(column, unit)
            if atom.base in self.targets
        )
        if unit.kind_at(1) == "energy" and unit.kind_at(-1) == "time" and self.roles(column) == ["power"]:
            factor /= unit.atoms[-1].size
        return float(f"{factor:.14g}")

    def labels(self) -> dict[str, str]:
        """The case's units by the keys of `[units]`."""
        keys = SETTINGS if self.capacity == "power" else {"money": "cost", "mass": "capacity"}
        return {key: self.targets[base].label for base, key in keys.items() if base in self.targets}

    def _bases(self, column: Column) -> set[str]:
        bases = {_BASES.get(role, role) for role in self.roles(column)}
        return bases | {"mass", "power"} if "amount" in bases else bases

    def _convertible(self, column: Column, unit: Unit) -> list[Atom]:
        return [atom for atom in unit.atoms if atom.base in self._bases(column)]

    def _choose(self, base: str) -> Atom | None:
        atoms = [(m, a) for m, u in self.stated for a in self._convertible(m.column, u) if a.base == base]
        if not atoms:
            return None

        def untouched(candidate: Atom) -> int:
            self.targets[base] = candidate
            return sum(self.factor(m.column, m.unit) == 1 for m, _ in atoms)

        if base == "mass" and self.capacity == "power":
            # kg/kWh is t/MWh already. So take the mass that leaves the most columns as they are.
            return max([_TONNE, *(atom for _, atom in atoms)], key=untouched)
        if base == "money" and (agreed := [atom for _, atom in atoms if untouched(atom) == len(atoms)]):
            return agreed[0]  # €/MWh is k€/GWh already
        quantities = [atom for _, atom in atoms if atom.exponent > 0] or [atom for _, atom in atoms]
        counts = Counter(atom.size for atom in quantities)
        usual = 1e6 if base == "power" else 1.0
        if base == "money" and len(counts) > 1 and usual in counts:  # prices without a unit are seldom in M€
            return next(atom for atom in quantities if atom.size == usual)
        return max(quantities, key=lambda atom: (counts[atom.size], atom.size == usual))

    def _unconvertible(self) -> Iterator[str]:
        currencies: dict[str, str] = {}
        if "money" in self.declared and self.targets["money"].currency:
            currencies[self.targets["money"].currency] = f"[units] is in {self.targets['money'].label}"
        periods: dict[float, str] = {}
        for measured, unit in self.stated:
            where = f"{measured.place} is in {unit.text}"
            for atom in unit.atoms:
                if atom.currency:
                    currencies.setdefault(atom.currency, where)
                elif atom.kind == "time" and {"periods", "amount"} & set(self.roles(measured.column)):
                    periods.setdefault(atom.size, where)
        for sign, codes in (("$", {"usd", "cad", "aud", "nzd", "mxn"}), ("¥", {"jpy", "cny"})):
            if codes & currencies.keys():
                currencies.pop(sign, None)
        if len(currencies) > 1:
            yield f"{', but '.join(currencies.values())}; convert the values to one currency"
        if len(periods) > 1:
            yield f"{', but '.join(periods.values())}; both count by the period, so give them in its unit"

    def _announce(self, unlabelled: Sequence[Measured]) -> None:
        changed = [
            (m, unit)
            for m, unit in self.stated
            if self.factor(m.column, unit) != 1 and m.column.unit != "hours"
        ]
        bases = {
            atom.base
            for m, unit in changed
            for atom in self._convertible(m.column, unit)
            if atom.base in self.targets and atom.size != self.targets[atom.base].size
        }
        chosen = ", ".join(atom.label for atom in self.targets.values())
        assumed = [m for m in unlabelled if bases & self._bases(m.column)]
        prices = [m for m in assumed if "money" in self._bases(m.column)]
        if bases - self.declared:
            names = dict.fromkeys(m.column.name for m in assumed)
            warn(
                "; ".join(f"{m.place}: converted from {unit.text}" for m, unit in changed[:5])
                + f". The units disagree, so the case is read in {chosen}"
                + (f", as are the columns that state no unit: {some(names)}" if names else "")
                + '. To choose, set capacity = "MW" or cost = "EUR" under [units]'
            )
        elif "money" in bases and self.targets["money"].size > 1 and prices:  # seldom meant in M€
            warn(
                f"{'; '.join(m.place for m in prices[:5])}: no unit is stated, so the values are read in "
                f"{chosen} as under [units], while other prices are converted; put a unit in each heading"
            )


def check_declared(declared: Mapping[str, str]) -> None:
    """Refuse a unit in `[units]` that is known to measure something else."""
    for key, kind in (("cost", "money"), ("emissions", "mass")):
        if (unit := parse_unit(declared.get(key, ""))) and unit.kind_at(1) not in (kind, "foreign", "time"):
            raise InputError(f"{key} is {unit.text!r}; it must be a unit of {kind}")
