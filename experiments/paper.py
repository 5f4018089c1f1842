"""The experiment of Escudero and Monge (2018): rapid transit without risk limits, under TSD, ECSD and both.

    python experiments/paper.py DATA [--nodes 7 40] [--out FOLDER]

It solves the nine-station case of transit.py at both of the paper's sizes, and the full MIP beside it. We do
not have the paper's data, so the limits are derived. A cautious plan minimises CVaR. Each limit
lies halfway between its figure and the neutral plan's, so the limits can be met together, and the neutral
plan breaks those on which the cautious one does better.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import transit

import matheur as mh

CAUTION = {"level": 0.8, "weight": 10}  # the worst fifth outweighs the mean
ECSD_STAGE = 2  # the first in which the nodes differ


def outcomes(result: mh.Result, function: str, stage: int | None = None, node: str | None = None) -> Any:
    """A function's values and probabilities over the paths to a stage, or over a node's scenarios."""
    problem, known = result.problem, result.outcomes
    if node is None:
        return known.over_paths(problem, function, stage)
    return known.over_scenarios(problem, function, problem.tree.index[node])


def halfway(neutral: mh.Result, cautious: mh.Result, function: str, **place: Any) -> dict[str, Any]:
    """Limits on the surplus over the lesser of the two means."""
    both = [outcomes(result, function, **place) for result in (neutral, cautious)]
    threshold = min(own.probabilities @ own.values for own in both)
    surpluses = [np.maximum(0, own.values - threshold) for own in both]
    expected = [own.probabilities @ surplus for own, surplus in zip(both, surpluses, strict=True)]
    worst = [surplus.max() for surplus in surpluses]
    return place | {
        "threshold": threshold,
        "max_surplus": max(np.mean(worst), worst[1]),
        "max_expected_surplus": max(np.mean(expected), expected[1]),
    }


def attitudes(neutral: mh.Result, method: mh.Method, function: str) -> dict[str, list[Any]]:
    """The risk profiles of each attitude."""
    problem, last = neutral.problem, len(neutral.problem.tree.periods)
    tails = [
        mh.CVaR(function, stage=last, **CAUTION),
        mh.CVaR(function, stage=ECSD_STAGE, over="scenarios", **CAUTION),
    ]
    cautious = mh.solve(problem.replace(risk=tails), method)
    if cautious.solution is None:
        raise SystemExit(f"no cautious plan was found: {cautious.reason}")
    tsd = [mh.TSD(function, **halfway(neutral, cautious, function, stage=last))]
    ecsd = [mh.ECSD(function, **halfway(neutral, cautious, function, node=n)) for n in limited_nodes(problem)]
    return {"neutral": [], "TSD": tsd, "ECSD": ecsd, "both": tsd + ecsd}


def limited_nodes(problem: mh.Problem) -> list[str]:
    return [
        name
        for name, path in zip(problem.tree.names, problem.tree.paths, strict=True)
        if len(path) == ECSD_STAGE
    ]


def risk_figures(result: mh.Result, profiles: list[Any]) -> dict[str, float]:
    """The worst path and scenario, and the expected surplus over the thresholds; of nodes, the largest."""
    figures: dict[str, float] = {}
    for profile in profiles:
        kind = "path" if isinstance(profile, mh.TSD) else "scenario"
        own = outcomes(result, profile.function, profile.stage, getattr(profile, "node", None))
        surplus = own.probabilities @ np.maximum(0, own.values - profile.threshold)
        for name, value in ((f"worst {kind}", own.values.max()), (f"{kind} surplus", surplus)):
            figures[name] = max(value, figures.get(name, value))
    return figures


def experiment(
    problem: mh.Problem, method: mh.Method, full: mh.Method | None, function: str, folder: Path
) -> Iterator[dict[str, Any]]:
    """A row for each attitude. Its network is drawn in `folder`."""
    size, neutral = len(problem.tree.nodes), mh.solve(problem, method)
    if neutral.solution is None:
        raise SystemExit(f"no neutral plan was found: {neutral.reason}")
    profiles = attitudes(neutral, method, function)
    for attitude, risk in profiles.items():
        result = mh.solve(problem.replace(risk=risk), method) if risk else neutral
        row = {"nodes": size, "attitude": attitude, "cost": result.objective, "gap": result.gap}
        row["seconds"] = result.seconds
        if result.solution is not None:
            row |= risk_figures(result, profiles["both"])
            mh.plot(result, "network").savefig(folder / f"network-{size}-{attitude}.svg")
        if full is not None:
            rival = mh.solve(result.problem, full)
            row |= {"full cost": rival.objective, "full gap": rival.gap, "full seconds": rival.seconds}
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds transit_nine_stations")
    parser.add_argument("--nodes", type=int, nargs="+", choices=[3, 7, 40], default=[7, 40])
    parser.add_argument(
        "--function", choices=["cost", "lost_passengers"], default="cost", help="to be limited"
    )
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--time-limit", type=float, default=900, metavar="SECONDS", help="of each solve")
    parser.add_argument(
        "--full-time", type=float, default=300, metavar="SECONDS", help="0 skips the full MIP"
    )
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/paper"), metavar="FOLDER")
    options = parser.parse_args()
    common = {"gap": options.gap, "n_jobs": options.jobs}
    method = mh.FixAndLazy(time_limit=options.time_limit, **common)
    full = mh.Full(time_limit=options.full_time, **common) if options.full_time else None
    options.out.mkdir(parents=True, exist_ok=True)
    rows = []
    for nodes in options.nodes:
        problem = transit.build(options.data, "nine", nodes)
        for row in experiment(problem, method, full, options.function, options.out):
            rows.append(row)
            pd.DataFrame(rows).to_csv(options.out / "paper.csv", index=False)
            print(f"{nodes} nodes, {row['attitude']}: {row['seconds']:.0f} s", flush=True)
    print(pd.DataFrame(rows).round(4).to_string(index=False))


if __name__ == "__main__":
    main()
