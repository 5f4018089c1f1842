"""A problem at a glance, for notebooks."""

import numpy as np
import pandas as pd

from matheur.model.problem import Problem
from matheur.presentation.labels import stage_name, stage_years
from matheur.presentation.summary import as_html


def problem_html(problem: Problem) -> str:
    tree, operation = problem.tree, problem.operation
    stages = [
        {
            "stage": stage,
            **({"years": stage_name(problem, stage)} if stage_years(problem) else {}),
            "first period": tree.periods_of(stage).start,
            "periods": length,
            "kind": "graph" if stage <= tree.graph_stages else "tree",
            "nodes": int((tree.stage == stage).sum()),
            "scenarios": sum(
                len(problem.scenarios_at(node)) for node in np.flatnonzero(tree.stage == stage).tolist()
            ),
        }
        for stage, length in enumerate(tree.periods, 1)
    ]
    keys = ("name", "type", "capacity", "units", "existing", "latency")
    elements = [{key: getattr(element, key) for key in keys} for element in problem.elements]
    facts = {
        "Objective": f"{problem.sense} {problem.objective}",
        "Functions": ", ".join(problem.functions),
        "Operation": f"{len(operation.activities):,} activities, {len(operation.constraints):,} constraints",
    }
    sections = {"Stages": pd.DataFrame(stages), "Elements": pd.DataFrame(elements)}
    if problem.risk:
        sections["Risk profiles"] = pd.DataFrame({"profile": [profile.label for profile in problem.risk]})
    return as_html(problem.name, facts, sections)
