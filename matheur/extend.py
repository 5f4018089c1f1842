"""What the author of a method or a plug-in needs. These names are kept from release to release.

A method subclasses `Method`, and reports plans and bounds for a `Program` to a `Run`. A plug-in
subclasses `Heuristic`, `Separator` or `SearchStrategy`, works through a `Search`, and is added to
`FixAndLazy.tactics` in a subclass. Values are in the program's own units, in which lower is better.

Examples
--------
A method that solves the full MIP, whatever its size:

>>> import matheur as mh
>>> from matheur.extend import Method, Plan, assemble, polished, solve_mip
>>> class Whole(Method):
...     name = "whole"
...
...     def search(self, program, run):
...         model = assemble(program)
...         answer = solve_mip(model, run.deadline)
...         run.prove(answer.bound)
...         if answer.values is None:
...             return
...         if (values := polished(model, answer.values, run.deadline)) is not None:
...             run.offer(Plan(model.value(values), model.strategic(values), model.operation(values)))
...         run.log("whole")
>>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
>>> result = mh.solve(mh.Problem(mh.tree_from_branching([]), [plant]), Whole())
>>> result.status, result.objective
('solved', -3.0)
"""

from matheur.engine.highs import Answer
from matheur.engine.mip import polished, solve_mip
from matheur.methods.base import Method
from matheur.methods.fix_and_lazy.search import Search
from matheur.methods.fix_and_lazy.tactic import Heuristic, SearchStrategy, Separator, Tactic
from matheur.program.assemble import Assembly, assemble
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Deadline, Stop
from matheur.runtime.run import Plan, Run
from matheur.runtime.work import charge

__all__ = [
    "Answer",
    "Assembly",
    "Deadline",
    "Heuristic",
    "LinearModel",
    "Method",
    "Plan",
    "Program",
    "Role",
    "Rows",
    "Run",
    "Search",
    "SearchStrategy",
    "Separator",
    "Stop",
    "Tactic",
    "assemble",
    "charge",
    "polished",
    "solve_mip",
]
