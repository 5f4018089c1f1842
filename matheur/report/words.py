"""How figures, names and verdicts are put into words, alike in the terminal, in plots and in the report."""

import re

from matheur.presentation.layout import figure, percent
from matheur.result import FIXED, Result

__all__ = ["figure", "percent", "shorten", "verdict"]


def shorten(name: object, width: int) -> str:
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", str(name))
    return text if len(text) <= width else text[: width - 1] + "…"


def verdict(result: Result) -> str:
    """The outcome of a solve, in a sentence or two."""
    proof = "no bound is proved" if result.gap is None else f"the proved gap is {percent(result.gap)}"
    if result.gap is not None and result.settings.get(FIXED):
        proof += " among plans with the given decisions"
    sentence = {
        "solved": f"Solved: the plan is verified on every scenario, and {proof}",
        "stopped": f"Stopped: the plan is verified on every scenario, and {proof}",
        "no-plan": "Stopped without a plan",
        "infeasible": "Infeasible: no plan meets all the constraints",
        "unbounded": "Unbounded: the objective can improve without limit",
    }[result.status]
    reason = result.reason.strip().removesuffix(".")
    return f"{sentence}. {reason[0].upper()}{reason[1:]}." if reason else f"{sentence}."
