"""The scoreboard's tables in Markdown, with a verdict on the default against each other run."""

import re

import numpy as np
import pandas as pd

import matheur as mh
from matheur.report.words import figure, percent

ENDED = ("solved", "infeasible", "unbounded")
STOPPED = ("stopped", "no-plan")
SLACK = 0.005  # by which a plan or a bound may be worse than the full MIP's


def is_behind(ours, full):
    """If the full MIP ends in t seconds, we must in 2t + 2. Else our plan and bound must be as good."""
    if full["status"] in ENDED:
        return not (ours["status"] in ENDED and ours["seconds"] <= 2 * full["seconds"] + 2)
    if ours["status"] in ENDED:
        return False
    sense = -1 if any(end["bound"] > end["objective"] for end in (ours, full)) else 1
    for name, sign in (("objective", sense), ("bound", -sense)):
        if pd.notna(full[name]) and not sign * (ours[name] - full[name]) <= SLACK * abs(full[name]):
            return True
    return False


def ratio(ours, other):
    """How many times as long the other run takes to prove the gap, as far as the runs show it."""
    if ours["status"] not in ENDED or other["status"] not in ENDED + STOPPED:
        return ""
    times = other["seconds"] / ours["seconds"]
    return figure(times, 3) if other["status"] in ENDED else f"over {np.floor(10 * times) / 10:g}"


def _text(value):
    return value if isinstance(value, str) else ""


def _row(name, run, end, ours):
    notes = ["**wrong bound**"] * bool(end["wrong_bound"])
    notes += ["**the default is behind**"] * (run == "full" and ours is not None and is_behind(ours, end))
    notes += [end["status"]] * (end["status"] not in ("solved", "stopped"))
    return {
        "problem": name,
        "run": run,
        "first plan": figure(end["seconds_to_plan"], 2),
        "seconds": figure(end["seconds"], 3),
        "ratio": "" if ours is None or run == "default" else ratio(ours, end),
        "plan": figure(end["objective"], 7),
        "excess": percent(round(end["plan_excess"], 4)),
        "bound": figure(end["bound"], 7),
        "gap": percent(round(end["gap"], 4)),
        "integral": figure(end["primal_dual_integral"], 3),
        "CPU": figure(end.get("cpu_seconds", np.nan), 3),
        "GB": figure(end["peak_memory_mb"] / 1000, 2),
        "plan by": _text(end.get("plan_by")),
        "bound by": _text(end.get("bound_by")),
        "note": ", ".join(notes),
    }


def _means(run, means):
    return {
        "run": run,
        "solved": f"{means['solved']:.0f} of {means['problems']:.0f}",
        "first plan": figure(means["seconds_to_plan"], 3),
        "seconds": figure(means["seconds"], 3),
        "excess": percent(round(means["plan_excess"], 4)),
        "gap": percent(round(means["gap"], 4)),
        "integral": figure(means["primal_dual_integral"], 3),
        "CPU": figure(means["cpu_seconds"], 3),
        "GB": figure(means["peak_memory_mb"] / 1000, 2),
    }


def _table(rows):
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)] if rows else []
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _ends(board, run):
    return {name: end for (name, own), end in board.table.iterrows() if own == run}


def _pair_means(board, run):
    """Of the default and one other run, over the problems that both ran."""
    pair = board.table[board.table.index.get_level_values("method").isin(["default", run])]
    return _table([_means(*each) for each in mh.Scoreboard(pair).means.iterrows()])


def markdown(boards):
    """Every figure of every run."""
    parts = []
    for title, board in boards.items():
        ours, runs = _ends(board, "default"), board.table.index.unique("method")
        means = [_pair_means(board, run) for run in runs if run != "default" or len(runs) == 1]
        rows = [_row(name, run, end, ours.get(name)) for (name, run), end in board.table.iterrows()]
        parts += [f"### {title}\n", *means, _table(rows)]
    return "\n".join(parts)


def _outcome(end):
    if end is None:
        return "not run"
    seconds = f"{figure(end['seconds'], 3)} s"
    if end["status"] in ENDED:
        return seconds
    if end["status"] not in STOPPED:
        return end["status"].replace("-", " ")
    plan = "no plan" if pd.isna(end["objective"]) else figure(end["objective"], 6)
    return f"{plan}, {'no bound' if pd.isna(end['bound']) else figure(end['bound'], 6)} at {seconds}"


def _digest(board, runs):
    """The default beside other runs."""
    others, rows = {run: _ends(board, run) for run in runs}, []
    for name, end in _ends(board, "default").items():
        row = _row(name, "default", end, None)
        row = {key: row[key] for key in ("problem", "first plan", "gap", "GB", "plan by", "bound by")}
        row |= {"default": _outcome(end)} | {run: _outcome(own.get(name)) for run, own in others.items()}
        if (full := others.get("full", {}).get(name)) is not None and is_behind(end, full):
            row["full"] = f"**{row['full']}**"
        rows.append(row)
    return _table(rows)


def _ablation(boards):
    rows = [
        {
            "taken away": run.removeprefix("without-"),
            "problem": name,
            "with it": _outcome(ours),
            "without it": _outcome(end),
            "first plan with it": figure(ours["seconds_to_plan"], 2),
            "and without": figure(end["seconds_to_plan"], 2),
        }
        for board in boards.values()
        for (name, run), end in board.table.iterrows()
        if run.startswith("without-") and (ours := _ends(board, "default").get(name)) is not None
    ]
    return _table(sorted(rows, key=lambda row: row["taken away"]))


def filled(page, boards):
    """A page with new tables between `<!-- scoreboard: SET RUN... -->` and `<!-- end -->`.

    In place of a set there may be `ablation`, or `means`, a set and a run. A set without runs keeps
    its table.
    """

    def fill(found):
        title, *runs = found[2].split()
        if title == "ablation":
            table = _ablation(boards)
        elif title == "means":
            table = _pair_means(boards[runs[0]], runs[1]) if runs[0] in boards else ""
        else:
            table = _digest(boards[title], runs) if title in boards else ""
        return f"{found[1]}\n\n{table}\n<!-- end -->" if table else found[0]

    return re.sub(r"(<!-- scoreboard: (.*?) -->).*?<!-- end -->", fill, page, flags=re.S)
