"""Benders decomposition with a cut for each piece of each scenario. docs/long-chains.md describes it."""
