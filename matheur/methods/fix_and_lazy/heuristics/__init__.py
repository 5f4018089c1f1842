"""Heuristics: each proposes plans, and proves nothing."""
