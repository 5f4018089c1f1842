"""Units, years, technologies and places, from a problem's metadata."""

import math
import re
from collections.abc import Sequence
from itertools import accumulate

from matheur.model.discounting import quantities, undiscounted
from matheur.model.problem import Problem

MAX_GUESSED = 12  # technologies; with more, the names' later words are taken for places
# As in track[A,1-2], lineAB1 and line3to7.
_SUFFIX = re.compile(r"\[.*|(?<=[a-z\d])[A-Z]{1,2}(?![a-zA-Z])|(?<=\d)to(?=\d)", re.S)


def auxiliary(problem: Problem, kind: str) -> set[str]:
    """The "variables" or "parameters" that only serve a formulation, and that the user never stated."""
    return set(problem.metadata.names("auxiliary", kind))


def unit_of(problem: Problem, function: str) -> str:
    """A function's unit, or an empty text."""
    return problem.metadata.text("units", function) or _implied_unit(problem, function)


def assumed_units(problem: Problem) -> dict[str, str]:
    """An energy system that states no units is taken to be in MW and tonnes."""
    stated = problem.metadata.section("units")
    if not problem.metadata.section("energy") or stated.text("capacity") not in ("", "MW"):
        return {}
    return {key: unit for key, unit in (("capacity", "MW"), ("emissions", "t")) if not stated.text(key)}


def _implied_unit(problem: Problem, function: str) -> str:
    if function in ("capacity", "emissions"):
        return assumed_units(problem).get(function, "")
    if function.startswith(("unserved", "energy[")) and function in quantities(problem):
        return energy_unit(unit_of(problem, "capacity"))
    if function == "lost_sales" and function in quantities(problem):
        return unit_of(problem, "capacity") or "units"
    if function in ("lost_passengers", "transfers") and function in quantities(problem):
        return "changes" if function == "transfers" else "passengers"
    if kind := policy_functions(problem).get(function):
        return energy_unit(unit_of(problem, "capacity")) if kind == "share" else policy_unit(problem, kind)
    return unit_of(problem, "cost") if function in ("investment", "operating_cost") else ""


def policy_unit(problem: Problem, kind: str) -> str:
    """Of the limit of an energy system's policy. One on capacity may count power or a store's energy."""
    energy = energy_unit(unit_of(problem, "capacity"))
    return {
        "emissions": unit_of(problem, "emissions"),
        "unserved": energy,
        "loss_of_load_hours": "h at most",
    }.get(kind, "")


def policy_functions(problem: Problem) -> dict[str, str]:
    """The functions by which an energy system's policies are stated, each with its policy's type."""
    policies = problem.metadata.records("energy", "policies")
    return {f"policy {policy.text('policy')}": policy.text("type") for policy in policies}


def is_discounted(problem: Problem, function: str) -> bool:
    """Whether discounting changes the function, as the objective and the limits on risk see it."""
    by_tree = set(problem.tree.discount) != {1.0} and function not in undiscounted(problem)
    return by_tree or function in problem.metadata.names("discounted")


def limit_unit(problem: Problem, function: str) -> str:
    """What a limit on a function counts in, such as "t, discounted"."""
    basis = "discounted" if is_discounted(problem, function) else "undiscounted"
    return f"{unit_of(problem, function)}, {basis}".removeprefix(", ")


def with_unit(problem: Problem, function: str) -> str:
    return f"{function} ({unit})" if (unit := unit_of(problem, function)) else function


def element_units(problem: Problem) -> list[str]:
    usual = unit_of(problem, "capacity")
    stores = [problem.metadata.text("elements", e.name, "measure") == "energy" for e in problem.elements]
    return [
        problem.metadata.text("elements", element.name, "unit") or (energy_unit(usual) if store else usual)
        for element, store in zip(problem.elements, stores, strict=True)
    ]


def energy_unit(power: str) -> str:
    """GWh for GW, and nothing for a unit that is not in watts."""
    return f"{power}h" if power.endswith("W") else ""


def stage_starts(problem: Problem) -> list[int]:
    """The user's period in which each stage begins, and the one after the last."""
    stated, periods = problem.metadata.numbers("stage_lengths"), problem.tree.periods
    return list(accumulate(map(round, stated if len(stated) == len(periods) else periods), initial=1))


def year_of(problem: Problem, period: int) -> float | None:
    """The calendar year at which a period begins, if the first is given."""
    first, length = (problem.metadata.number(key) for key in ("first_year", "years_per_period"))
    return None if first is None else round(first + (length or 1.0) * (period - 1), 6)


def stage_years(problem: Problem) -> list[float]:
    """The calendar year at which each stage begins, and at which the last ends. Empty if none is given."""
    return [year for start in stage_starts(problem) if (year := year_of(problem, start)) is not None]


def start_name(problem: Problem, stage: int) -> str:
    """When a stage begins: "2030", or "period 6"."""
    start = stage_starts(problem)[stage - 1]
    return f"period {start}" if (year := year_of(problem, start)) is None else str(math.floor(year))


def stage_name(problem: Problem, stage: int, last: int | None = None) -> str:
    """A stage, or those from it to `last`: "2030-2034" where years are known, and else "stage 2"."""
    last, years = last or stage, stage_years(problem)
    numbered = f"stage {stage}" if last == stage else f"stages {stage}-{last}"
    if not years:
        return numbered
    named = "-".join(map(str, dict.fromkeys((math.floor(years[stage - 1]), math.ceil(years[last]) - 1))))
    return named if all(year.is_integer() for year in years) else f"{numbered} ({named})"


def retirements(problem: Problem) -> set[str]:
    """The elements whose level is capacity that is closed early, and not built."""
    return set(filter(None, (size.text("retired") for size in problem.metadata.records("energy", "sizes"))))


def places(problem: Problem) -> list[str]:
    return [problem.metadata.text("elements", element.name, "place") for element in problem.elements]


def standing(problem: Problem) -> list[float]:
    """Of each element's capacity, what is there already although the plan pays for it, as in PyPSA."""
    return [max(problem.metadata.number("elements", e.name, "standing") or 0, 0.0) for e in problem.elements]


def build_years(problem: Problem) -> list[int]:
    """For each element: the later year for which the root decides it, or 0."""
    return [round(problem.metadata.number("elements", e.name, "build_year") or 0) for e in problem.elements]


def technologies(problem: Problem) -> list[str]:
    """Each element's technology. Where none is stated, it is the element's name without its indices."""
    names = [element.name for element in problem.elements]
    stated = [problem.metadata.text("elements", name, "technology") for name in names]
    unstated = [(n, place) for n, place, own in zip(names, places(problem), stated, strict=True) if not own]
    guesses = iter(_stems(unstated))
    lines = {edge.text("element"): edge.text("line") for edge in problem.metadata.records("network", "edges")}
    return [
        own or f"{lines.get(name, '')} {next(guesses)}".lstrip()
        for name, own in zip(names, stated, strict=True)
    ]


def _stems(named: Sequence[tuple[str, str]]) -> list[str]:
    words = [
        [word for word in re.findall(r"[^\W\d_]+", _SUFFIX.sub(" ", name)) if word != place] or ["other"]
        for name, place in named
    ]
    whole = [" ".join(own) for own in words]
    return whole if len(set(whole)) <= MAX_GUESSED else [own[0] for own in words]
