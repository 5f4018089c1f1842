"""How figures, names and verdicts are put into words, alike in the terminal, in plots and in the report."""

import math
import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matheur.result import Result

ABSENT = "-"


def figure(value: float | None, digits: int = 7) -> str:
    """A number with thousands separators and about `digits` significant digits."""
    if value is None or not math.isfinite(value):
        return ABSENT
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return ABSENT
    return f"{share:,.0%}" if share >= 0.9995 else f"{round(100 * share, 4):.3g}%"


def shorten(name: object, width: int) -> str:
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", str(name))
    return text if len(text) <= width else text[: width - 1] + "…"


def verdict(result: "Result") -> str:
    """The outcome of a solve, in a sentence or two."""
    proof = "no bound is proved" if result.gap is None else f"the proved gap is {percent(result.gap)}"
    sentence = {
        "solved": f"Solved: the plan is verified on every scenario, and {proof}",
        "stopped": f"Stopped: the plan is verified on every scenario, and {proof}",
        "no-plan": "Stopped without a plan",
        "infeasible": "Infeasible: no plan meets all the constraints",
        "unbounded": "Unbounded: the objective can improve without limit",
    }[result.status]
    reason = result.reason.strip().removesuffix(".")
    return f"{sentence}. {reason[0].upper()}{reason[1:]}." if reason else f"{sentence}."
