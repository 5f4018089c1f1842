"""Print the gaps at which the decompositions end on the conformance problems, as a Markdown table.

python experiments/conformance_gaps.py tests/conformance
"""

import sys
from pathlib import Path

import matheur as mh

METHODS = [mh.Lagrangean(gap=1e-4, n_jobs=1), mh.Nested(gap=1e-4, n_jobs=1)]

if __name__ == "__main__":
    print("| problem |", " | ".join(f"`{method.name}`" for method in METHODS), "|")
    print("| --- |" + " ---: |" * len(METHODS))
    for path in sorted(Path(sys.argv[1]).glob("*.json")):
        results = [mh.solve(mh.read_problem(path), method) for method in METHODS]
        cells = [result.status if result.gap is None else f"{result.gap:.2%}" for result in results]
        print(f"| {path.stem} |", " | ".join(cells), "|", flush=True)
