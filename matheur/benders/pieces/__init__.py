"""Benders decomposition in time, with a cut for each piece of each scenario. `search` describes it."""
