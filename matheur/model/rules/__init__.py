"""Pyomo rules, called with symbols in place of numbers and traced to statements."""

from matheur.model.rules.operation import trace_operation
from matheur.model.rules.strategy import trace_strategy

__all__ = ["trace_operation", "trace_strategy"]
