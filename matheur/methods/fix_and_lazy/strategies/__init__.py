"""Strategies: each finds bounds and plans by a loop of its own, and can pause."""
